"""The devices of a case file, joined with their time series."""

from itertools import chain

import numpy as np

from goc3solve.arrays import Array, Bools, Floats, Ints, sum_by
from goc3solve.data.case import REAL_RESERVES, RESERVE_FIELDS, Blocks, Devices, StartupStates, Stores, Windows
from goc3solve.data.labels import device_labels
from goc3solve.data.money import rounded
from goc3solve.data.table import Table

_NUMBERS = {
    "on_cost": "on_cost", "startup_cost": "startup_cost", "shutdown_cost": "shutdown_cost",
    "min_up": "in_service_time_lb", "min_down": "down_time_lb", "ramp_up": "p_ramp_up_ub",
    "ramp_down": "p_ramp_down_ub", "startup_ramp": "p_startup_ramp_ub", "shutdown_ramp": "p_shutdown_ramp_ub",
}  # fmt: skip


def read_devices(table: Table, series: Table, periods: int, bus_index: dict[str, int]) -> Devices:
    table.ignore("description", "vm_setpoint", "nameplate_capacity")
    initial = table.nested("initial_status")
    initial.ignore("q")
    is_producer = _read_types(table)
    bounds = {key: series.series(key, periods) for key in ("p_lb", "p_ub", "q_lb", "q_ub")}
    devices = Devices(
        uid=np.array(table.labels, object),
        bus=table.references("bus", bus_index, "bus"),
        is_producer=is_producer,
        reserve_cap=np.array([table.number(f"{name}_ub") for name in RESERVE_FIELDS[REAL_RESERVES]]),
        initially_on=initial.number("on_status", bool),
        initial_p=initial.number("p"),
        initial_up_time=initial.number("accu_up_time"),
        initial_down_time=initial.number("accu_down_time"),
        on_lb=series.series("on_status_lb", periods, bool),
        on_ub=series.series("on_status_ub", periods, bool),
        reserve_price=np.stack([series.series(f"{name}_cost", periods) for name in RESERVE_FIELDS], axis=1),
        blocks=_read_blocks(series, is_producer, bounds["p_ub"]),
        startup_states=StartupStates(*_records(table, "startup_states", 2)),
        start_limits=Windows(*_records(table, "startups_ub", 3)),
        energy_floors=Windows(*_records(table, "energy_req_lb", 3)),
        energy_ceilings=Windows(*_records(table, "energy_req_ub", 3)),
        stores=Stores.none(),
        **{name: table.number(key) for name, key in _NUMBERS.items()},
        **bounds,
        **device_labels(table),
        **_read_reactive_lines(table),
    )
    _check(devices, table, series)
    return devices


def _read_types(table: Table) -> Bools:
    kinds = table.values("device_type", str, "producer")
    for row, kind in enumerate(kinds):
        if kind not in ("producer", "consumer"):
            table.fault(row, "device_type", f"is {kind!r}, not 'producer' or 'consumer'")
    return np.array([kind == "producer" for kind in kinds], bool)


def _records(table: Table, key: str, width: int) -> tuple[Array, ...]:
    owner, columns = table.tuples(table.values(key, list, []), width, lambda row: (row, key))
    return owner, *columns


def _read_reactive_lines(table: Table) -> dict[str, Array]:
    tied, bounded = table.number("q_linear_cap", bool), table.number("q_bound_cap", bool)
    table.require(~(tied & bounded), "q_linear_cap", "cannot be 1 together with q_bound_cap")
    lines = {"q_tied": tied, "q_sloped": tied | bounded}
    for name, key in (("q0", "q_0"), ("beta", "beta")):
        shared = table.number(key, where=tied)
        for side in ("lb", "ub"):
            lines[f"{name}_{side}"] = shared + table.number(f"{key}_{side}", where=bounded)
    return lines


def _read_blocks(series: Table, is_producer: Bools, p_ub: Floats) -> Blocks:
    periods, count = p_ub.shape
    groups = list(chain.from_iterable(series.lists("cost", periods, [])))
    owner, (price, width) = series.tuples(groups, 2, lambda at: (at // periods, f"cost[{at % periods}]"))
    cell = owner % periods * count + owner // periods
    negative = sum_by(cell, (width < 0).astype(float), p_ub.size).reshape(p_ub.shape)
    series.require(negative == 0, "cost", "has a block of negative width")
    uncovered = p_ub - sum_by(cell, width, p_ub.size).reshape(p_ub.shape)
    series.require(uncovered <= 1e-6, "cost", "has blocks that end below p_ub", fatal=False)
    barely = (uncovered > 0) & (uncovered <= 1e-6)
    series.require(
        ~barely, "cost", "has blocks that the official checker refuses, as they end just below p_ub", fatal=False
    )
    # Power past the last block is free, which a last block of price 0 expresses.
    short = np.flatnonzero((uncovered.ravel() > 1e-9) | (np.bincount(cell, minlength=p_ub.size) == 0))
    merit = np.append(np.where(is_producer[owner // periods], price, -price), np.full(len(short), np.inf))
    cell, price = np.append(cell, short), np.append(price, np.zeros(len(short)))
    width = np.append(width, np.maximum(uncovered.ravel()[short], 0))
    order = np.lexsort((rounded(merit), cell))  # so that prices tie alike in any unit of money
    cell, price, width = cell[order], price[order], width[order]
    return Blocks(cell % max(count, 1), cell // max(count, 1), price, width, _power_below(cell, width))


def _power_below(cell: Ints, width: Floats) -> Floats:
    """A running sum within each cell. One global cumulative sum would lose digits."""
    rank = np.arange(len(cell)) - np.searchsorted(cell, cell)
    start = np.zeros(len(cell))
    at = np.flatnonzero(rank == 1)
    while len(at):
        start[at] = start[at - 1] + width[at - 1]
        at = at[at + 1 < len(cell)] + 1
        at = at[rank[at] > 0]
    return start


def _check(devices: Devices, table: Table, series: Table) -> None:
    series.require(devices.on_lb <= devices.on_ub, "on_status_lb", "exceeds on_status_ub")
    series.require(devices.p_ub >= 0, "p_ub", "is negative")
    series.require(devices.p_lb >= 0, "p_lb", "is negative", fatal=False)
    for name, lower, upper in (("p", devices.p_lb, devices.p_ub), ("q", devices.q_lb, devices.q_ub)):
        series.require((lower <= upper + 1e-9) | ~devices.on_ub, f"{name}_lb", f"exceeds {name}_ub")
    for name in ("ramp_up", "ramp_down", "startup_ramp", "shutdown_ramp"):
        table.require(getattr(devices, name) >= 0, _NUMBERS[name], "is negative")
    for name, caps in zip(RESERVE_FIELDS, devices.reserve_cap):
        table.require(caps >= 0, f"{name}_ub", "is negative")
    limits = devices.start_limits
    table.require(
        ~np.isin(np.arange(len(table)), limits.device[limits.limit < 0]), "startups_ub", "has a negative limit"
    )
