"""The buses, shunts, branches, DC lines and contingencies of a case file."""

import numpy as np

from goc3solve.arrays import Array, Ints
from goc3solve.data.case import Branches, Buses, Contingencies, DcLines, Shunts
from goc3solve.data.graph import bridges, islands
from goc3solve.data.labels import bus_labels
from goc3solve.data.table import Table

_BRANCH_NUMBERS = {
    "r": "r", "x": "x", "b": "b", "rating": "mva_ub_nom", "emergency_rating": "mva_ub_em",
    "connection_cost": "connection_cost", "disconnection_cost": "disconnection_cost",
}  # fmt: skip
_ZERO_RATING = (
    'is 0, which here means that any flow is an overload, and not "unlimited" as in MATPOWER and PSS/E; '
    "write a large number for that. The official checker refuses 0"
)


def index_of(*tables: Table) -> dict[str, int]:
    return {uid: row for row, uid in enumerate(uid for table in tables for uid in table.labels)}


def read_buses(table: Table) -> Buses:
    table.ignore("initial_status", "base_nom_volt", "type", "area", "zone", "city", "county", "state", "country")
    table.ignore("longitude", "latitude", "con_loss_factor")
    buses = Buses(np.array(table.labels, object), *_range(table, "vm"), **bus_labels(table))
    table.require(buses.vm_lb > 0, "vm_lb", "must be positive")
    return buses


def read_shunts(table: Table, bus_index: dict[str, int]) -> Shunts:
    lower, upper = _range(table, "step", int)
    initial = np.clip(table.nested("initial_status").number("step", int), lower, upper)
    bus = table.references("bus", bus_index, "bus")
    return Shunts(np.array(table.labels, object), bus, table.number("gs"), table.number("bs"), lower, upper, initial)


def read_branches(lines: Table, transformers: Table, bus_index: dict[str, int]) -> Branches:
    first, second = _branch_columns(lines, bus_index, False), _branch_columns(transformers, bus_index, True)
    return Branches(line_count=len(lines), **{name: np.concatenate([first[name], second[name]]) for name in first})


def read_dc_lines(table: Table, bus_index: dict[str, int]) -> DcLines:
    table.ignore("initial_status")
    limit = table.number("pdc_ub")
    table.require(limit >= 0, "pdc_ub", "is negative")
    uid = np.array(table.labels, object)
    return DcLines(uid, *_ends(table, bus_index), limit, *_range(table, "qdc_fr"), *_range(table, "qdc_to"))


def read_contingencies(table: Table, lines: Table, transformers: Table, dc_lines: Table) -> Contingencies:
    index, branch_count = index_of(lines, transformers, dc_lines), len(lines) + len(transformers)
    lost = np.zeros(len(table), int)
    for row, components in enumerate(table.values("components", list, None)):
        if components is not None and len(components) != 1:
            table.fault(row, "components", f"must hold exactly one uid, not {len(components)}")
        elif components is not None:
            lost[row] = table.reference(row, "components", components[0], index, "line, transformer or DC line")
    is_dc = lost >= branch_count
    uid = np.array(table.labels, object)
    return Contingencies(uid, np.where(is_dc, -1, lost), np.where(is_dc, lost - branch_count, -1))


def check_connected(buses: Table, outages: Table, branches: Branches, contingencies: Contingencies) -> None:
    closed = branches.initially_closed
    island = islands(len(buses), branches.fr[closed], branches.to[closed])
    sizes = np.bincount(island)
    for row in np.unique(island, return_index=True)[1]:
        if island[row] != sizes.argmax():
            cause = f"the grid is disconnected: no closed branch joins this island of {sizes[island[row]]} to the rest"
            buses.fault(row, "uid", cause)
    splits = np.append(bridges(len(buses), branches.fr, branches.to, closed), False)[contingencies.branch]
    for row in np.flatnonzero(splits).tolist():
        if row not in outages.faulty:
            lost = branches.uid[contingencies.branch[row]]
            outages.fault(row, "components", f"the grid is disconnected once '{lost}' is lost")


def _range(table: Table, name: str, kind: type = float) -> tuple[Array, Array]:
    lower, upper = table.number(f"{name}_lb", kind), table.number(f"{name}_ub", kind)
    table.require(lower <= upper, f"{name}_lb", f"exceeds {name}_ub")
    return lower, upper


def _ends(table: Table, bus_index: dict[str, int]) -> tuple[Ints, Ints]:
    fr, to = (table.references(key, bus_index, "bus") for key in ("fr_bus", "to_bus"))
    table.require(fr != to, "to_bus", "is the same bus as fr_bus")
    return fr, to


def _branch_columns(table: Table, bus_index: dict[str, int], has_taps: bool) -> dict[str, Array]:
    table.ignore("mva_ub_sht")
    initial, has_shunt = table.nested("initial_status"), table.number("additional_shunt", bool)
    columns = {name: table.number(key) for name, key in _BRANCH_NUMBERS.items()}
    columns |= {key: table.number(key, where=has_shunt) for key in ("g_fr", "b_fr", "g_to", "b_to")}
    columns |= {"uid": np.array(table.labels, object), "initially_closed": initial.number("on_status", bool)}
    columns["fr"], columns["to"] = _ends(table, bus_index)
    for name, neutral in (("tm", 1.0), ("ta", 0.0)):
        fixed = np.full(len(table), neutral)
        lower, upper = _range(table, name) if has_taps else (fixed, fixed)
        start = np.clip(initial.number(name), lower, upper) if has_taps else fixed
        columns |= {f"{name}_lb": lower, f"{name}_ub": upper, f"initial_{name}": start}
    table.require(columns["tm_lb"] > 0, "tm_lb", "must be positive")
    table.require(np.hypot(columns["r"], columns["x"]) > 1e-50, "x", "r and x are both 0")
    for name in ("rating", "emergency_rating"):
        table.require(columns[name] >= 0, _BRANCH_NUMBERS[name], "is negative")
        table.require(columns[name] != 0, _BRANCH_NUMBERS[name], _ZERO_RATING, fatal=False)
    return columns
