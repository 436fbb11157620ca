"""A PSS/E file as a grid. Every section is used, known to be harmless, or reported.

powerio converts the transformers' units. It gets them in one plain version, with every default filled in.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from goc3solve.converters.grid import NO_END_SHUNTS, Grid, named
from goc3solve.converters.notes import Notes, listed
from goc3solve.converters.psse_layout import fields, sections
from goc3solve.converters.psse_records import RawFile, read_records
from goc3solve.data.document import Item
from goc3solve.data.errors import InputError

_PLAIN_VERSION = 33
_STAR_VOLTAGE = 0.5, 1.5  # a star point is no real bus, so its limits should never bind
_ISOLATED, _LOCKED, _CONTINUOUS, _IN_KV, _BY_CURRENT = 4, 0, 2, 2, 2
_SHIFTING = 3, 5  # a winding's control modes
_FINE_STEPS = 1000  # for each step of a continuous shunt
# What a case cannot hold, with the field that is 0 while it is idle.
_UNREPRESENTABLE = {
    "VSC DC": "MDC",
    "multi-terminal DC": "MDC",
    "FACTS": "MODE",
    "induction machine": "STAT",
    "GNE": "line",
}


def psse_grid(text: str, notes: Notes) -> Grid:
    raw = read_records(text, notes)
    _check_buses(raw)
    _report_the_rest(raw, notes)
    buses, (transformers, stars) = {bus["I"]: bus for bus in raw["bus"]}, _transformers(raw, notes)
    fixed = [bus | {"STATUS": 1} for bus in raw["bus"] if bus.get("GL") or bus.get("BL")] + raw["fixed shunt"]
    shunts = [{"bus": item["I"], "g": item["GL"], "b": item["BL"], "in_service": item["STATUS"] > 0} for item in fixed]
    grid = Grid(
        raw.base, [_bus(bus) for bus in raw["bus"]],
        named("load", [_load(load, buses[load["I"]]["VM"] or 1.0) for load in raw["load"]]),
        named("shunt", shunts + [_switched_shunt(shunt) for shunt in raw["switched shunt"]]),
        named("gen", [_generator(generator) for generator in raw["generator"]]),
        named("branch", [_line(branch) for branch in raw["branch"]] + transformers),
        named("dc", [_dc_line(line) for line in raw["two-terminal DC"]]),
    )  # fmt: skip
    grid.branches += named(
        "switch", [_line(switch | {"ST": switch["STAT"] == 1}) for switch in raw["switching device"]]
    )
    for star in named("star", stars):
        _add_star(grid, star, notes)
    return grid


def _check_buses(raw: RawFile) -> None:
    """Also makes whole numbers of them. A minus sign only marks a branch's metered end."""
    known = {bus["I"] for bus in raw["bus"]}
    kinds = "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "switched shunt"
    converters = [converter for line in raw["two-terminal DC"] for converter in line["converters"]]
    for record in [record for kind in kinds for record in raw[kind]] + converters:
        for key in (key for key in ("I", "J", "K") if key in record) if "I" in record else ("IP",):
            two_windings = key == "K" and not record[key]
            if not (two_windings or (abs(record[key]) in known and record[key].is_integer())):
                raise InputError(f"line {record['line']}: there is no bus {abs(record[key]):g}")
            record[key] = int(abs(record[key]))


def _report_the_rest(raw: RawFile, notes: Notes) -> None:
    """Zones and owners are only labels."""
    for section, status in _UNREPRESENTABLE.items():
        if working := [str(record["line"]) for record in raw[section] if record[status]]:
            raise InputError(f"line {listed(working)}: cannot be represented: {section} equipment that is in service")
        if raw[section]:
            notes.dropped(f"idle {section} equipment", *(f"line {record['line']}" for record in raw[section]))
    for text, records in (
        (
            "scheduled interchanges between areas",
            [area for area in raw["area"] if area["PDES"]] + raw["inter-area transfer"],
        ),
        ("the grouping of a line's sections, which are branches of their own", raw["multi-section line"]),
        ("the nodes and breakers within substations; each bus stays whole", raw["substation"]),
    ):
        if records:
            notes.dropped(text, *(f"line {record['line']}" for record in records))


def _bus(bus: Item) -> Item:
    limits = {"vmax": bus.get("NVHI", 1.1), "vmin": bus.get("NVLO", 0.9)}
    labels = {"name": bus["NAME"].strip(), "area": f"{bus['AREA']:g}", "zone": f"{bus['ZONE']:g}"}
    return (
        {"id": bus["I"], "kind": "ISOLATED" if bus["IDE"] == _ISOLATED else "PQ", "base_kv": bus["BASKV"]}
        | limits
        | labels
    )


def _load(load: Item, voltage: float) -> Item:
    """At the file's voltage. Near that, a constant current is half a constant power and half a constant admittance."""
    power, current = complex(load["PL"], load["QL"]), complex(load["IP"], load["IQ"])
    power -= complex(load["DGENP"], load["DGENQ"]) if load.get("DGENF") else 0
    admittance = complex(load["YP"], -load["YQ"]) + current / voltage / 2
    constant = power + current * voltage / 2
    drawn, by_voltage = constant + admittance * voltage**2, {"constant": constant, "admittance": admittance}
    return {"bus": load["I"], "p": drawn.real, "q": drawn.imag, "in_service": load["STATUS"] > 0} | (
        by_voltage if admittance else {}
    )


def _generator(unit: Item) -> Item:
    """A wind machine's reactive range may follow from its power factor."""
    q_min, q_max = unit["QB"], unit["QT"]
    if unit["WMOD"] in (2, 3) and 0 < abs(unit["WPF"]) <= 1:
        at_factor = unit["PG"] * math.sqrt(1 - unit["WPF"] ** 2) / unit["WPF"]
        q_min, q_max = (-abs(at_factor), abs(at_factor)) if unit["WMOD"] == 2 else (at_factor, at_factor)
    limits = {"pmin": unit["PB"], "pmax": unit["PT"], "qmin": q_min, "qmax": q_max}
    return {"bus": unit["I"], "pg": unit["PG"], "cost": None, "in_service": unit["STAT"] > 0} | limits


def _line(line: Item) -> Item:
    half, ends = line.get("B", 0.0) / 2, [line.get(key, 0.0) for key in ("GI", "BI", "GJ", "BJ")]
    return {
        "from_id": line["I"], "to_id": line["J"], "r": line.get("R", 0.0), "x": line["X"], "tap": 0.0, "shift": 0.0,
        "b": 2 * half + ends[1] + ends[3], "g_fr": ends[0], "b_fr": half + ends[1], "g_to": ends[2],
        "b_to": half + ends[3], "rate_a": line["RATEA"], "rate_b": line["RATEB"], "rate_c": line["RATEC"],
        "in_service": line["ST"] > 0,
    }  # fmt: skip


def _switched_shunt(shunt: Item) -> Item:
    blocks, split = [], _FINE_STEPS if shunt["MODSW"] == _CONTINUOUS else 1
    for k in range(1, 9):
        if not (shunt[f"N{k}"] and shunt[f"B{k}"]):
            break
        if shunt.get(f"S{k}", 1):
            blocks.append({"steps": int(shunt[f"N{k}"]) * split, "b": shunt[f"B{k}"] / split})
    state = {"bus": shunt["I"], "g": 0.0, "b": shunt["BINIT"], "in_service": shunt.get("STAT", 1) > 0}
    return state | {"blocks": blocks if shunt["MODSW"] != _LOCKED else []}


def _dc_line(line: Item) -> Item:
    """It may carry up to its schedule, which is in amperes, or in MW at the rectifier or, if negative, the inverter."""
    order, kv, ohms, compounding = line["SETVL"], line["VSCHD"], line["RDC"], line["RCOMP"]
    if line["MDC"] and not kv > 0:
        raise InputError(f"line {line['line']}: a DC line needs a scheduled voltage above 0")
    # The inverter holds kV less `compounding` times the current, in kA.
    rising = -compounding + ohms * (order > 0)
    square = max(kv**2 + 4 * rising * abs(order), 0.0)
    current = abs(order) / 1000 if line["MDC"] == _BY_CURRENT else 2 * abs(order) / max(kv + math.sqrt(square), 1e-9)
    sent, ends = current * (kv + (ohms - compounding) * current), [converter["IP"] for converter in line["converters"]]
    return {
        "from": ends[0], "to": ends[1], "in_service": line["MDC"] > 0, "pf": sent, "pmin": 0.0, "pmax": sent,
        "loss0": 0.0, "loss1": ohms * current**2 / sent if sent else 0.0, "cost": None, "converters": True,
    } | dict.fromkeys(("qminf", "qmaxf", "qmint", "qmaxt"), 0.0)  # fmt: skip


def _transformers(raw: RawFile, notes: Notes) -> tuple[list[Item], list[Item]]:
    """Those with two windings and those with three, each in the file's order, with a `correction` for each winding."""
    if not raw["transformer"]:
        return [], []
    network = _parsed(_plain_text(raw), notes)
    kv = {bus["I"]: bus["BASKV"] for bus in raw["bus"]}
    tables = {table["I"]: table["points"] for table in raw["impedance correction"]}
    two, three = ([record for record in raw["transformer"] if bool(record["K"]) == kind] for kind in (False, True))
    branches, stars = network.branches, network.transformers_3w
    for branch, record in zip(branches, two, strict=True):
        impedance = complex(branch["r"], branch["x"]) * _correction(record, 0, kv, tables, notes)
        branch |= {"r": impedance.real, "x": impedance.imag}
    for star, record in zip(stars, three, strict=True):
        star |= {
            "corrections": [_correction(record, k, kv, tables, notes) for k in range(3)],
            "between": record.get("ZCOD") == 1,
        }
        star["working"] = [record["STAT"] not in (0, idle) for idle in (4, 2, 3)]
    return branches, stars


def _correction(record: Item, k: int, kv: dict[int, float], tables: dict[float, list], notes: Notes) -> complex:
    """The factor on a winding's impedance, at its present ratio or angle."""
    winding = record["windings"][k]
    if not winding["TAB"]:
        return 1.0
    if not tables.get(winding["TAB"]):
        raise InputError(f"line {winding['line']}: there is no impedance correction table {winding['TAB']:g}")
    if winding["COD"] > 0:
        notes.approximated(
            "a corrected impedance stays as it is while its tap or shift moves", f"line {winding['line']}"
        )
    ratio = winding["WINDV"] / ((winding["NOMV"] or kv[record["IJK"[k]]] or 1.0) if record["CW"] == _IN_KV else 1.0)
    settings, factors = zip(*sorted(tables[winding["TAB"]], key=lambda point: point[0]))
    by_angle = abs(winding["COD"]) in _SHIFTING or settings[0] < 0.5 or settings[-1] > 1.5
    return complex(np.interp(winding["ANG"] if by_angle else ratio, settings, factors))


def _plain_text(raw: RawFile) -> str:
    layout, kv = fields(_PLAIN_VERSION), {bus["I"]: bus["BASKV"] for bus in raw["bus"]}

    def written(kind: str, record: Item, count: int | None = None) -> str:
        entries = [entry.partition("=") for entry in layout[kind].split()[:count]]
        values = ["'1'" if name[0] == "'" else record.get(name, default) for name, _, default in entries]
        return ",".join(str(raw.base if value is None else value).removesuffix(".0") for value in values)

    lines = {"bus": [written("bus", bus) for bus in raw["bus"]], "transformer": []}
    for record in raw["transformer"]:
        lines["transformer"] += [
            written("transformer", record),
            written("impedances", record, None if record["K"] else 3),
        ]
        for k, winding in enumerate(record["windings"]):
            if winding["WINDV"] is None:
                winding["WINDV"] = kv[record["IJK"[k]]] if record["CW"] == _IN_KV else 1.0
            plain = winding | {"CONT": 0, "TAB": 0}
            lines["transformer"].append(written("winding", plain, None if record["K"] or not k else 2))
    names = sections(_PLAIN_VERSION)
    ends = [f"0 / END OF {name} DATA, BEGIN {following} DATA".upper() for name, following in pairwise(names)]
    body = [line for name, end in zip(names, ends) for line in (*lines.get(name, ()), end)]
    return "\n".join([f"0,{raw.base},{_PLAIN_VERSION},0,0,60", "", "", *body, "Q", ""])


def _parsed(text: str, notes: Notes) -> Any:
    try:
        import powerio
    except ImportError:
        raise InputError("reading PSS/E transformers needs powerio: pip install 'goc3solve[convert]'") from None
    try:
        module = powerio.parse(text.encode(), format="psse", name="network.raw")
    except powerio.PowerIOError as error:
        raise InputError(
            f"its buses or transformers cannot be read: {str(error).partition(': ')[2] or error}"
        ) from None
    for finding in module.diagnostics:
        if finding.severity == "error":
            raise InputError(f"cannot be represented: {finding.message}")
        notes.dropped(finding.message.partition(": preserved")[0])
    return module.value


def _add_star(grid: Grid, transformer: Item, notes: Notes) -> None:
    """A three-winding transformer is three branches that meet at a new bus."""
    star, corrections = transformer["uid"], np.array(transformer["corrections"])
    if not any(transformer["working"]):
        notes.dropped("equipment out of service", star)
        return
    notes.assumed("a three-winding transformer is three branches to a star point, whose voltage is free", star)
    grid.buses.append({"id": star, "kind": "PQ", "vmin": _STAR_VOLTAGE[0], "vmax": _STAR_VOLTAGE[1], "base_kv": 0.0})
    # Between windings 1 and 2, 2 and 3, 3 and 1. The tables correct either those or the windings' own.
    between = np.array([complex(z["r"], z["x"]) for z in transformer["z"]]) * corrections ** transformer["between"]
    for k, winding in enumerate(transformer["windings"]):
        own = complex((between.sum() / 2 - between[(k + 1) % 3]) * corrections[k] ** (not transformer["between"]))
        ends = {
            "uid": f"{star}_{k + 1}",
            "from_id": winding["bus"],
            "to_id": star,
            "in_service": transformer["working"][k],
        }
        leg = {key: winding[key] for key in winding if key != "bus"} | ends | NO_END_SHUNTS
        grid.branches.append(leg | {"r": own.real, "x": own.imag, "b": 0.0})
    if transformer["mag_g"] or transformer["mag_b"]:
        core = {"g": transformer["mag_g"] * grid.base, "b": transformer["mag_b"] * grid.base}
        grid.shunts.append({"uid": f"{star}_core", "bus": star, "in_service": True} | core)
