"""A grid's own loads and generators in a case."""

from typing import Any

import numpy as np

from goc3solve.converters.chords import Chords
from goc3solve.converters.costs import ASSUMED_PRICE, corners, cost_at, is_curved, offer
from goc3solve.converters.grid import Grid, bus_uid
from goc3solve.converters.network import limited
from goc3solve.converters.notes import Notes
from goc3solve.data.document import CaseBuilder, Item
from goc3solve.data.errors import InputError
from goc3solve.data.labels import description


def add_loads(
    case: CaseBuilder, grid: Grid, common: list[float], notes: Notes, own: dict[str, list[float]] | None = None
) -> None:
    """The factors by period are `common`, but for the loads that have their `own`, by uid."""
    notes.assumed("loads are fixed and worth nothing, so -z is the cost of serving them")
    for load in grid.loads:
        uid, bus, drawn = load["uid"], bus_uid(load["bus"]), complex(load["p"], load["q"])
        factors = (own or {}).get(uid, common)
        if "admittance" in load and set(factors) == {1.0}:
            notes.approximated("a load's constant admittance, and half of its constant current, by a shunt", uid)
            drawn, admittance = load["constant"], load["admittance"] / case.base
            case.shunt(f"{uid}_admittance", bus, step=1, step_lb=1, gs=admittance.real, bs=-admittance.imag)
        elif "admittance" in load:
            notes.approximated("a load that depends on its voltage is scaled from what it draws at the file's", uid)
        case.fixed_draw(
            uid, bus, *([part / case.base * factor for factor in factors] for part in (drawn.real, drawn.imag))
        )
        if drawn.real < 0:
            notes.assumed("a negative load is a producer that costs nothing", uid)


def add_generators(case: CaseBuilder, grid: Grid, chords: Chords, notes: Notes) -> None:
    """In a single period all run, as in an optimal power flow."""
    if case.periods > 1:
        notes.assumed("generators start on, and may stop and start at the file's costs with no limit on ramps or times")
    for generator in grid.generators:
        curve, fields = generator["cost"] or {}, {}
        if case.periods > 1 and generator["pmin"] >= 0:
            fields = {"on_status_lb": 0} | {f"{event}_cost": curve.get(event, 0.0) for event in ("startup", "shutdown")}
        add_generator(case, generator, chords, notes, **fields)


def add_generator(case: CaseBuilder, generator: Item, chords: Chords, notes: Notes, **fields: Any) -> Item:
    uid, bus, base = generator["uid"], bus_uid(generator["bus"]), case.base
    lower, upper, q_lb, q_ub = (limited(generator[name], base) for name in ("pmin", "pmax", "qmin", "qmax"))
    if not (lower <= upper and q_lb <= q_ub):
        raise InputError(f"'{uid}' at {bus} needs a minimum output that is at most its maximum")
    offset = max(-lower, 0.0)
    if offset:
        notes.assumed("a negative minimum output is a fixed load beside a generator that is so much larger", uid)
        case.fixed_draw(f"{uid}_offset", bus, [offset] * case.periods, [0.0] * case.periods)
    if not generator["cost"]:
        notes.assumed(f"no cost is given, so power costs {ASSUMED_PRICE:g} $/MWh", uid)
    power = corners(generator, lower * base, upper * base)
    if is_curved(generator) and upper > lower:
        notes.approximated(f"a polynomial cost, by {chords.count} chords where the unit can run", uid)
        power = chords.ends(generator, lower * base, upper * base)
    on_cost, blocks = offer(uid, np.maximum(power / base + offset, 0), cost_at(generator, power), notes)
    if ratio := generator.get("q_per_p"):
        fields |= {"q_linear_cap": 1, "q_0": -ratio * offset, "beta": ratio}
    initial = min(max(generator["pg"] / base, lower), upper) + offset
    fields = {"on_cost": on_cost, "p": initial, "q_lb": q_lb, "q_ub": q_ub} | fields
    if label := description(generator.get("name", ""), generator.get("fuel", "")):
        fields["description"] = label
    return case.committed(uid, bus, "producer", blocks, lower + offset, upper + offset, **fields)
