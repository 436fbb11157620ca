"""Reserve products as zones. A zone is a set of buses, and every unit there serves all of its requirements."""

import copy
from itertools import combinations
from typing import Any

import numpy as np

from goc3solve.converters.notes import Notes
from goc3solve.converters.rts.reserves import Product
from goc3solve.converters.rts.tables import BASE
from goc3solve.data.document import DEVICES, CaseBuilder
from goc3solve.data.errors import InputError

Held = dict[str, frozenset[Product]]  # by the uid of a unit or of a bus
_FIELDS = {"up": "RAMPING_RESERVE_UP", "down": "RAMPING_RESERVE_DOWN"}
_TIE: dict[str, Any] = {"x": 1e-4, "mva_ub_nom": 1000.0}  # pu


def add_reserve_zones(case: CaseBuilder, products: list[Product], by_unit: Held, price: float, notes: Notes) -> None:
    """A zone's requirement includes those of the zones within it, so that no MW counts twice."""
    for product in products:
        if any(product.required) and not any(product in held for held in by_unit.values()):
            cause = "no unit in its areas has a 'Category' or a 'Unit Type' among its eligible ones"
            raise InputError(f"reserves.csv: nothing may hold '{product.name}': {cause}")
    by_bus, buses = _part_units(case, by_unit, notes), case.network["bus"]
    areas = {bus["uid"]: bus.get("area", "") for bus in buses}
    reach = {
        product: frozenset(
            uid for uid in areas if areas[uid] in product.areas and product in by_bus.get(uid, [product])
        )
        for product in products
    }
    named = {_name(zone, areas, reach): zone for zone in _with_unions(set(reach.values())) | {frozenset(areas)}}
    for uid, zone in sorted(named.items()):
        needs = {field: np.zeros(case.periods) for field in _FIELDS.values()}
        for product in (product for product in products if reach[product] <= zone):
            needs[_FIELDS[product.direction]] += np.divide(product.required, BASE)
        members = [bus for bus in buses if bus["uid"] in zone]
        case.zone(uid, members, price, False, **{field: need.tolist() for field, need in needs.items()})
    case.zone("system_reactive", buses, price, reactive=True)


def _part_units(case: CaseBuilder, by_unit: Held, notes: Notes) -> Held:
    """Units at one bus that may hold different products get buses of their own. Returns what each bus may hold."""
    buses, places = {bus["uid"]: bus for bus in case.network["bus"]}, dict[str, dict[frozenset[Product], str]]()
    for unit in (unit for unit in case.network[DEVICES] if by_unit.get(unit["uid"])):
        home, held = unit["bus"], by_unit[unit["uid"]]
        known = places.setdefault(home, {held: home})
        if held not in known:
            known[held] = uid = f"{home}_{unit['uid']}"
            case.network["bus"].append(copy.deepcopy(buses[home]) | {"uid": uid})
            case.line(f"tie_{unit['uid']}", home, uid, **_TIE)
        if (own := known[held]) != home:
            unit["bus"] = own
            notes.assumed("a unit that may hold other reserves than those beside it has a bus of its own", unit["uid"])
    return {uid: held for known in places.values() for held, uid in known.items()}


def _with_unions(zones: set[frozenset[str]]) -> set[frozenset[str]]:
    """Two zones that overlap must also meet their requirements together."""
    while unions := {one | other for one, other in combinations(zones, 2) if one & other} - zones:
        zones = zones | unions
    return zones


def _name(zone: frozenset[str], areas: dict[str, str], reach: dict[Product, frozenset[str]]) -> str:
    own = {areas[uid] for uid in zone}
    if len(zone) == len(areas):
        return "system"
    if len(zone) == sum(area in own for area in areas.values()):
        return "_".join(["area", *sorted(own)])
    return "_".join(["holders", *sorted(product.name for product, buses in reach.items() if buses <= zone)])
