"""A grid's buses, branches, shunts and DC lines in a case."""

import math

from goc3solve.converters.grid import Grid, bus_uid
from goc3solve.converters.notes import Notes
from goc3solve.data.document import CaseBuilder, Item
from goc3solve.data.errors import InputError

UNLIMITED = 1e3  # pu: more than any equipment carries, yet small enough to leave the solvers their digits
_JUMPER_REACTANCE = 1e-5  # pu
_NO_IMPEDANCE = 1e-9  # pu: what rounding leaves of the leg of a star
_LEAST_VOLTAGE, _MOST_VOLTAGE = 0.1, 10.0  # pu
_LABELS = {"name": "city"} | {key: key for key in ("area", "zone", "latitude", "longitude")}
_END_SHUNTS = "g_fr", "b_fr", "g_to", "b_to"


def limited(value: float, base: float) -> float:
    """In per unit, with a finite number for "no limit"."""
    return math.copysign(UNLIMITED, value) if math.isinf(value) else value / base


def add_network(case: CaseBuilder, grid: Grid, notes: Notes) -> None:
    for bus in grid.buses:
        uid, lowest = bus_uid(bus["id"]), max(bus["vmin"], _LEAST_VOLTAGE)
        if lowest > bus["vmin"]:
            notes.assumed(f"a voltage of at least {_LEAST_VOLTAGE} pu", uid)
        labels = {key: bus[own] for own, key in _LABELS.items() if bus.get(own, "") != ""}
        case.bus(
            uid, vm_lb=lowest, vm_ub=min(bus["vmax"], _MOST_VOLTAGE), base_nom_volt=bus["base_kv"] or 1.0, **labels
        )
    for branch in grid.branches:
        _add_branch(case, branch, notes)
    for shunt in grid.shunts:
        _add_shunt(case, shunt, notes)
    for line in grid.dc_lines:
        _add_dc_line(case, line, notes)


def _add_branch(case: CaseBuilder, branch: Item, notes: Notes) -> None:
    uid = branch["uid"]
    fields = {name: branch[name] for name in ("r", "x", "b")} | _ratings(branch, case.base, notes)
    if math.hypot(branch["r"], branch["x"]) < _NO_IMPEDANCE:
        notes.approximated(f"no impedance, by a reactance of {_JUMPER_REACTANCE:g} pu", uid)
        fields |= {"r": 0.0, "x": _JUMPER_REACTANCE}
    if math.isinf(branch["r"] + branch["x"]) or branch["from_id"] == branch["to_id"]:
        raise InputError(f"'{uid}' needs two different buses and a finite impedance")
    if branch["g_fr"] or branch["g_to"] or branch["b_fr"] != branch["b_to"]:
        fields |= {"b": 0.0, "additional_shunt": 1} | {name: branch[name] for name in _END_SHUNTS}
    if any(0 < abs(branch.get(side, 0)) < 180 for side in ("angmin", "angmax")):
        notes.dropped("limits on angle differences", uid)
    ends, settings = (uid, bus_uid(branch["from_id"]), bus_uid(branch["to_id"])), _settings(branch, notes)
    if all(value == (1.0 if name.startswith("tm") else 0.0) for name, value in settings.items()):
        case.line(*ends, **fields)
    else:
        case.transformer(*ends, **fields | settings)


def _ratings(branch: Item, base: float, notes: Notes) -> Item:
    if branch["rate_a"] in (0, math.inf):
        notes.assumed(f"a rating of 0 means no limit, written as {UNLIMITED:g} pu", branch["uid"])
    normal = limited(branch["rate_a"], base) or UNLIMITED
    return {"mva_ub_nom": normal, "mva_ub_em": max(normal, limited(branch["rate_c"] or branch["rate_b"], base))}


def _settings(branch: Item, notes: Notes) -> Item:
    """The tap and the phase shift. One that the file controls automatically may move within its range."""
    tap, shift, control = branch["tap"] or 1.0, math.radians(branch["shift"]), branch.get("control")
    settings = {"tm": tap, "tm_lb": tap, "tm_ub": tap, "ta": shift, "ta_lb": shift, "ta_ub": shift}
    if control and control["enabled"]:
        name = "ta" if control["mode"].startswith(("active", "asymmetric")) else "tm"
        lower, upper = (math.radians(control[k]) if name == "ta" else control[k] for k in ("tap_min", "tap_max"))
        if lower <= settings[name] <= upper:
            notes.approximated("a controlled tap or shift moves smoothly, with no set point", branch["uid"])
            return settings | {f"{name}_lb": lower, f"{name}_ub": upper}
        notes.dropped("control of a tap or shift that lies outside its range", branch["uid"])
    return settings


def _add_shunt(case: CaseBuilder, shunt: Item, notes: Notes) -> None:
    uid, bus = shunt["uid"], bus_uid(shunt["bus"])
    if not shunt.get("blocks"):
        case.shunt(uid, bus, step=1, step_lb=1, gs=shunt["g"] / case.base, bs=shunt["b"] / case.base)
        return
    notes.approximated("each block of a switched shunt moves alone, in whole steps and with no set point", uid)
    unplaced = shunt["b"]
    for number, block in enumerate(shunt["blocks"], 1):
        step = min(max(round(unplaced / block["b"]), 0), block["steps"]) if block["b"] else 0
        unplaced -= step * block["b"]
        case.shunt(f"{uid}_{number}", bus, step=step, step_ub=block["steps"], bs=block["b"] / case.base)


def _add_dc_line(case: CaseBuilder, line: Item, notes: Notes) -> None:
    """A case's DC line has a range round 0 and no losses. Fixed loads at its ends carry the rest."""
    uid, base = line["uid"], case.base
    lower, upper = limited(line["pmin"], base), limited(line["pmax"], base)
    middle, loss = (lower + upper) / 2, (line["loss0"] + line["loss1"] * abs(line["pf"])) / base
    if line["loss1"]:
        notes.approximated("a DC line's losses stay at those of its scheduled flow", uid)
    if line.get("converters"):
        notes.dropped("the reactive power that a DC line's converters draw", uid)
    if middle:
        notes.approximated("a DC line's outage loses only its flow's distance from the middle of its range", uid)
    if line["cost"]:
        notes.dropped("costs of DC lines", uid)
    reactive: Item = {}
    for end, bus, side, draw in (("fr", line["from"], "f", middle), ("to", line["to"], "t", loss - middle)):
        least, most = -limited(line[f"qmax{side}"], base), -limited(line[f"qmin{side}"], base)  # drawn, not injected
        offset = min(max(0.0, least), most)
        reactive |= {f"qdc_{end}_lb": least - offset, f"qdc_{end}_ub": most - offset}
        if draw or offset:
            case.fixed_draw(f"{uid}_{end}", bus_uid(bus), [draw] * case.periods, [offset] * case.periods)
    case.dc_line(uid, bus_uid(line["from"]), bus_uid(line["to"]), (upper - lower) / 2, **reactive)
