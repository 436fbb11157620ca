"""From a case file to a `Case`, or to the list of everything that is wrong with it."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from goc3solve.arrays import Floats
from goc3solve.data import read_network
from goc3solve.data.case import Case, Zones
from goc3solve.data.document import STORAGE
from goc3solve.data.errors import InputError
from goc3solve.data.files import read_json, reading
from goc3solve.data.official_rules import Sections, check_official_rules
from goc3solve.data.read_devices import read_devices
from goc3solve.data.read_network import index_of
from goc3solve.data.read_storage import UNOFFICIAL, read_stores
from goc3solve.data.table import Findings, Table, describe

_DEVICES = "simple_dispatchable_device"
_GENERAL_LABELS = (
    "base_norm_mva", "timestamp_start", "timestamp_stop", "season", "electricity_demand", "vre_availability",
    "solar_availability", "wind_availability", "weather_temperature", "day_type", "net_load",
)  # fmt: skip
_ZONE_KEYS = {
    "active": (("REG_UP", "REG_DOWN", "SYN", "NSYN"), ("RAMPING_RESERVE_UP", "RAMPING_RESERVE_DOWN")),
    "reactive": ((), ("REACT_UP", "REACT_DOWN")),
}


def read_case(path: str | Path) -> Case:
    """Read a GOC3 problem file. Raises `InputError` with all of its problems; lesser faults go to `case.warnings`."""
    with reading(Path(path)):
        return parse_case(read_json(Path(path)))


def held_case(document: Any) -> Case:
    """With its own copy of the document, for edits and for writing."""
    try:
        source = orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY, default=_listed)
    except orjson.JSONEncodeError as error:
        parse_case(document)  # which can name the place
        raise InputError(f"the case cannot be written as JSON: {error}") from None
    return replace(parse_case(orjson.loads(source)), source=source)


def read_held_case(path: Path) -> Case:
    with reading(path):
        case = parse_case(document := read_json(path))
        with contextlib.suppress(orjson.JSONEncodeError):  # too deep or too long a number, in a key that is not read
            case = replace(case, source=orjson.dumps(document))
        return case


def _listed(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError


def parse_case(document: Any) -> Case:
    findings = Findings()
    root = _root(document, findings)
    network, timed, reliability = (root.nested(key) for key in ("network", "time_series_input", "reliability"))
    horizon = timed.nested("general")
    hours = _read_hours(horizon)
    findings.raise_problems()  # nothing else can be read without the sections and the horizon
    general, prices = network.nested("general"), network.nested("violation_cost")
    general.ignore(*_GENERAL_LABELS)
    names = ("bus", "shunt", "ac_line", "two_winding_transformer", "dc_line", _DEVICES)
    buses, shunts, lines, transformers, dc_lines, devices = (network.listed(name) for name in names)
    outages = reliability.listed("contingency")
    if not len(buses):
        raise InputError(*findings.problems, "network, field 'bus': a case needs at least one bus")
    _check_unique(buses, shunts, lines, transformers, dc_lines, devices, outages)
    bus_index, series = index_of(buses), timed.listed(_DEVICES, devices.labels)
    zones = {kind: network.listed(f"{kind}_zonal_reserve") for kind in _ZONE_KEYS}
    needs = {kind: timed.listed(f"{kind}_zonal_reserve", zones[kind].labels) for kind in _ZONE_KEYS}
    parts: dict[str, Any] = {
        "buses": read_network.read_buses(buses),
        "shunts": read_network.read_shunts(shunts, bus_index),
        "branches": read_network.read_branches(lines, transformers, bus_index),
        "dc_lines": read_network.read_dc_lines(dc_lines, bus_index),
        "devices": read_devices(devices, series, len(hours), bus_index),
        "contingencies": read_network.read_contingencies(outages, lines, transformers, dc_lines),
        **{f"{kind}_zones": _read_zones(kind, zones[kind], needs[kind], buses, len(hours)) for kind in _ZONE_KEYS},
        **_read_prices(prices),
    }
    if not (lines.faulty or transformers.faulty or network.faulty):
        read_network.check_connected(buses, outages, parts["branches"], parts["contingencies"])
    findings.raise_problems()
    parts["devices"] = replace(parts["devices"], stores=read_stores(network, parts["devices"], hours))
    findings.raise_problems()
    case, refusals = Case(hours=hours, **parts), Findings()
    tables = general, horizon, prices, buses, shunts, lines, transformers, dc_lines, devices, series
    zonal = ([table.rereading(refusals) for table in kind.values()] for kind in (zones, needs))
    check_official_rules(case, Sections(*(table.rereading(refusals) for table in tables), *zonal))  # type: ignore[arg-type]
    refused = (f"{problem}, which the official checker refuses" for problem in (*findings.refusals, *refusals.problems))
    base = float(general.rereading(Findings()).number("base_norm_mva")[0])
    warnings = (*root.unknown_keys(), *findings.warnings, *refused, *[UNOFFICIAL] * (STORAGE in network.items[0]))
    timestamp = str(general.items[0].get("timestamp_start") or "").strip()
    return replace(case, warnings=warnings, timestamp=timestamp, base_mva=base if 0 < base < np.inf else case.base_mva)


def _root(document: Any, findings: Findings) -> Table:
    if not isinstance(document, dict):
        raise InputError(f"holds {describe(document)} at the top level, not an object with 'network'")
    if "time_series_output" in document and "network" not in document:
        raise InputError("is a solution file (it has 'time_series_output'), not a case")
    return Table("", [document], [""], findings)


def _read_hours(general: Table) -> Floats:
    periods = int(general.number("time_periods", int)[0])
    durations = general.values("interval_duration", list, [])[0]
    hours = general.convert(durations, float, lambda at: (0, f"interval_duration[{at}]"))
    general.require(np.array([periods >= 1]), "time_periods", "must be at least 1")
    general.require(np.array([len(hours) == periods]), "interval_duration", f"has length {len(hours)}, not {periods}")
    general.require(hours[:, None] > 0, "interval_duration", "must be positive")
    return hours


def _read_prices(table: Table) -> dict[str, float]:
    table.ignore("q_bus_vio_cost")  # the official evaluator prices reactive imbalance with p_bus_vio_cost
    keys = {"imbalance_price": "p_bus_vio_cost", "overload_price": "s_vio_cost", "energy_price": "e_vio_cost"}
    return {name: float(_price(table, key)[0]) for name, key in keys.items()}


def _price(table: Table, key: str) -> Floats:
    price = table.number(key)
    table.require(price >= 0, key, "is negative, so a violation would earn money")
    return price


def _read_zones(kind: str, table: Table, series: Table, buses: Table, periods: int) -> Zones:
    shares, requirements = _ZONE_KEYS[kind]
    key, index = f"{kind}_reserve_uids", index_of(table)
    members = [
        (bus, buses.reference(bus, key, uid, index, f"{kind} zone"))
        for bus, uids in enumerate(buses.values(key, list, []))
        for uid in uids
    ]
    bus, zone = np.array(sorted(members), int).reshape(-1, 2).T
    repeats = bus[1:][(np.diff(bus) == 0) & (np.diff(zone) == 0)]
    cause = "lists a zone more than once, so its devices count that often, as they do officially"
    buses.require(~np.isin(np.arange(len(buses)), repeats), key, cause, fatal=False)
    share = np.array([table.number(name) for name in shares]).reshape(len(shares), len(table))
    for name, values in zip(shares, share):
        table.require(values >= 0, name, "is negative")
    prices = np.array([_price(table, f"{name}_vio_cost") for name in shares + requirements])
    needs = np.stack([series.series(name, periods) for name in requirements], axis=1)
    return Zones(np.array(table.labels, object), zone, bus, prices, share, needs)


def _check_unique(*tables: Table) -> None:
    owner: dict[str, Table] = {}
    for table in tables:
        for row, uid in enumerate(table.labels):
            if owner.setdefault(uid, table) is not table:
                table.fault(row, "uid", f"is repeated: {owner[uid].section} has it too")
