"""A folder's buses and branches as a grid, and the loads that its series put there."""

import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from goc3solve.converters.grid import NO_END_SHUNTS, Grid, bus_uid
from goc3solve.converters.notes import Notes
from goc3solve.converters.records import Record, column_key, locate, read_records, unread_columns
from goc3solve.converters.rts.series import DayAheadSeries
from goc3solve.converters.table_file import plain
from goc3solve.data.document import CaseBuilder, Item
from goc3solve.data.errors import InputError

BASE = 100.0  # MVA
_VOLTAGES = 0.95, 1.05
_PLACES = "", "SourceData", "RTS_Data/SourceData"
_REGIONS = "Bus", "Zone", "Area"  # a bus follows the narrowest that has a series
# By file: the columns that are read, the first of which names a row; and the keys of those that change nothing.
_COLUMNS = {
    "bus.csv": (
        "Bus ID,Bus Name,BaseKV,MW Load,MVAR Load,MW Shunt G,MVAR Shunt B,Area,Zone,lat,lng",
        "bustype|vmag|vangle|va|subarea",
    ),
    "branch.csv": (
        "UID,From Bus,To Bus,R,X,B,Cont Rating,LTE Rating,STE Rating,Tr Ratio", "(perm|tran)outrate|duration|length",
    ),
    "dc_branch.csv": ("UID,From Bus,To Bus,MW Load", ".*"),
    "storage.csv": ("Storage,GEN UID,Max Volume GWh,Initial Volume GWh,position", ".*"),
    "reserves.csv": (
        "Reserve Product,Requirement (MW),Timeframe (sec),Direction,Eligible Regions,Eligible Device SubCategories",
        "eligibledevicecategories",
    ),
    "gen.csv": (
        "GEN UID,Bus ID,Unit Type,Category,Fuel,PMax MW,PMin MW,QMax MVAR,QMin MVAR,Min Down Time Hr,Min Up Time Hr,"
        "Ramp Rate MW/Min,Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,"
        "Start Heat Warm MBTU,Start Heat Hot MBTU,Non Fuel Start Cost $,Non Fuel Shutdown Cost $,Fuel Price $/MMBTU,"
        "VOM,HR_avg_0",
        r"outputpct\d+|hrincr\d+|genid|unitgroup|m(w|var)inj|vsetpointpu|for|mtt[fr]hr|scheduledmaintweeks|"
        "fuelsulfur.*|emissions.*|dampingratio|inertia.*|basemva|(transformer|unit)xpu|pumploadmw|storage.*",
    ),
}  # fmt: skip
_COSTS = re.compile("cost|price|start(heat|time|up)|heatrate|^hr|vom")


def source_folder(folder: Path) -> Path:
    for place in _PLACES:
        if found := locate(folder, f"{place}/bus.csv".lstrip("/")):
            return found.parent
    raise InputError(f"{folder}: is not in the RTS-GMLC layout: neither it nor its SourceData has a bus.csv")


def table(folder: Path, name: str, notes: Notes, required: bool = False) -> list[Record]:
    """No two rows have the same name, and no cost goes unread."""
    key, *others = _COLUMNS[name][0].split(",")
    if (path := locate(folder, name)) is None:
        if required:
            raise InputError(f"{folder}: has no {name}")
        return []
    records, seen = read_records(path, key), dict[str, int]()
    for record in records:
        if seen.setdefault(record.label(key), record.line) != record.line:
            raise record.error(f"'{key}' {record.label(key)} is on line {seen[record.label(key)]} too")
    for column in unread_columns(records, [key, *others], _COLUMNS[name][1]):
        if name == "gen.csv" and _COSTS.search(column_key(column)):
            raise InputError(f"{path}: the column '{column}' is unknown, so its costs would be lost")
        notes.dropped(f"unknown columns of {name}", column)
    return records


def bus_of(record: Record, column: str, buses: Collection[object]) -> str:
    if record.label(column) not in buses:
        raise record.error(f"'{column}' is {record.label(column)}, which bus.csv does not list")
    return record.label(column)


def folder_grid(folder: Path, notes: Notes) -> Grid:
    """With no generators."""
    rows = table(folder, "bus.csv", notes, required=True)
    buses, known = list(map(_bus, rows)), {row.label("Bus ID") for row in rows}
    for region in ("area", "zone"):
        spellings: dict[str, str] = {}
        for bus in buses:
            bus[region] = spellings.setdefault(plain(bus[region]), bus[region])
    notes.assumed(f"voltages stay within {_VOLTAGES[0]} and {_VOLTAGES[1]} pu")
    at = [{"bus": row.label("Bus ID"), "in_service": True} for row in rows]
    loads = [
        place | {"uid": f"load_{place['bus']}", "p": row.number("MW Load"), "q": row.number("MVAR Load", 0.0)}
        for place, row in zip(at, rows)
    ]
    shunts = [
        place
        | {"uid": f"shunt_{place['bus']}", "g": row.number("MW Shunt G", 0.0), "b": row.number("MVAR Shunt B", 0.0)}
        for place, row in zip(at, rows)
    ]
    branches = [_branch(row, known) for row in table(folder, "branch.csv", notes, required=len(rows) > 1)]
    lines = [_dc_line(row, known, notes) for row in table(folder, "dc_branch.csv", notes)]
    return Grid(BASE, buses, loads, [each for each in shunts if each["g"] or each["b"]], [], branches, lines)


def add_regional_loads(case: CaseBuilder, grid: Grid, series: DayAheadSeries, notes: Notes) -> None:
    """A region's load is spread as the buses' own are, real and reactive."""
    notes.assumed("loads are fixed and worth nothing, so -z is the cost of serving them")
    buses, totals = {bus["id"]: bus for bus in grid.buses}, defaultdict[tuple[str, str], float](float)

    def regions(load: Item) -> list[tuple[str, str]]:
        return list(zip(_REGIONS, (buses[load["bus"]][key] for key in ("id", "zone", "area"))))

    for load in grid.loads:
        for region in regions(load):
            totals[region] += load["p"]
    given = {region: series.of(*region, "MW Load") for region in totals}
    for load in grid.loads:
        own = next((region for region in regions(load) if given[region]), None)
        if own and totals[own]:
            p, q = ([mw * load[part] / totals[own] for mw in given[own] or []] for part in "pq")
        elif own:  # no bus there has a load by which to spread it
            share = sum(own in regions(other) for other in grid.loads)
            p, q = [mw / share for mw in given[own] or []], [load["q"]] * case.periods
        else:
            p, q = ([load[part]] * case.periods for part in "pq")
            for region in regions(load):
                series.require_day_ahead(*region, "MW Load")
        if any(p) or any(q):
            case.fixed_draw(load["uid"], bus_uid(load["bus"]), *([mw / BASE for mw in part] for part in (p, q)))
            if own is None:
                notes.assumed("a load with no series is the same in every period", load["uid"])


def _bus(row: Record) -> Item:
    place = {key: row.number(name) for key, name in (("latitude", "lat"), ("longitude", "lng")) if row.has(name)}
    labels = {"name": row.text("Bus Name", ""), "area": row.label("Area", ""), "zone": row.label("Zone", "")}
    limits = dict(zip(("vmin", "vmax"), _VOLTAGES))
    return {"id": row.label("Bus ID"), "kind": "PQ", "base_kv": row.number("BaseKV", 0.0)} | limits | labels | place


def _branch(row: Record, buses: set[str]) -> Item:
    ends = {"from_id": bus_of(row, "From Bus", buses), "to_id": bus_of(row, "To Bus", buses)}
    ratings = {"rate_a": row.number("Cont Rating", 0.0), "rate_b": row.number("LTE Rating", 0.0)}
    ratings["rate_c"] = row.number("STE Rating", 0.0)
    circuit = {
        "r": row.number("R"),
        "x": row.number("X"),
        "b": row.number("B", 0.0),
        "tap": row.number("Tr Ratio", 0.0),
    }
    return {"uid": row.label("UID"), "shift": 0.0, "in_service": True} | ends | ratings | circuit | NO_END_SHUNTS


def _dc_line(row: Record, buses: set[str], notes: Notes) -> Item:
    notes.approximated("a DC line carries up to its 'MW Load' either way, with no losses", row.label("UID"))
    ends = {"from": bus_of(row, "From Bus", buses), "to": bus_of(row, "To Bus", buses)}
    most = abs(row.number("MW Load"))
    none = dict.fromkeys(("pf", "loss0", "loss1", "cost", "qminf", "qmaxf", "qmint", "qmaxt"), 0.0)
    return {"uid": row.label("UID"), "pmin": -most, "pmax": most, "in_service": True} | ends | none
