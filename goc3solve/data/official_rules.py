"""Warnings for what the official checker refuses in a case, though it leaves the problem well defined."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from goc3solve.arrays import Array, Bools, Floats, Ints, sum_by
from goc3solve.data.case import TIME_SLACK, Case, Windows
from goc3solve.data.table import Table

NO_DIVISION = "is that of no division"
_TIME_UNIT = 0.005  # hours
_NEAR_ZERO = 1e-6  # the checker's tolerance for slopes and trajectories
_TOLERANCE = 1e-8
_YEARS = range(1900, 2101)


@dataclass(frozen=True)
class Sections:
    """The file's tables, whose faults now count as warnings."""

    general: Table
    horizon: Table
    prices: Table
    buses: Table
    shunts: Table
    lines: Table
    transformers: Table
    dc_lines: Table
    devices: Table
    series: Table
    zones: list[Table]  # active, then reactive
    zone_series: list[Table]


def check_official_rules(case: Case, sections: Sections) -> None:
    _check_horizon(case, sections.general, sections.horizon)
    _check_prices(sections)
    _check_buses_and_shunts(sections.buses, sections.shunts)
    _check_branches(sections.lines, sections.transformers)
    _check_dc_lines(sections.dc_lines)
    _check_zones(case, sections)
    _check_initial_status(sections.devices.nested("initial_status"))
    _check_times(case, sections.devices)
    _check_reactive_lines(case, sections.devices, sections.series)
    _check_ramps(case, sections.series)
    _check_trajectories(case, sections.devices)


def _check_horizon(case: Case, general: Table, horizon: Table) -> None:
    general.number("base_norm_mva")
    horizon.require(np.array([case.division is not None]), "interval_duration", NO_DIVISION)
    moments = [_timestamp(general, key) for key in ("timestamp_start", "timestamp_stop")]
    if moments[0] and moments[1]:
        hours = (moments[1] - moments[0]).total_seconds() / 3600
        general.require(
            np.array([abs(hours - case.ends[-1]) <= TIME_SLACK]), "timestamp_stop", "is not the horizon's end"
        )


def _timestamp(general: Table, key: str) -> datetime | None:
    text = general.items[0].get(key)
    try:
        moment = None if text is None else datetime.strptime(str(text).strip(), "%Y-%m-%dT%H:%M:%S")
    except ValueError:
        general.fault(0, key, "is not a time such as 2020-01-31T00:00:00")
        return None
    general.require(np.array([moment is None or moment.year in _YEARS]), key, "is not in the years 1900 to 2100")
    return moment


def _check_prices(sections: Sections) -> None:
    for table in (sections.prices, *sections.zones):
        keys = {key for item in table.items for key in item if key.endswith("_vio_cost")}
        for key in sorted(keys | ({"q_bus_vio_cost"} if table is sections.prices else set())):
            table.require(table.number(key) > 0, key, "is not positive")


def _require_within(initial: Table, key: str, lower: Array, upper: Array, kind: type = float) -> None:
    value = initial.number(key, kind)
    initial.require((lower <= value) & (value <= upper), key, "is outside its bounds")


def _check_buses_and_shunts(buses: Table, shunts: Table) -> None:
    buses.number("base_nom_volt")
    initial = buses.nested("initial_status")
    initial.number("va")
    _require_within(initial, "vm", buses.number("vm_lb"), buses.number("vm_ub"))
    lower, upper = (shunts.number(key, int) for key in ("step_lb", "step_ub"))
    shunts.require(lower >= 0, "step_lb", "is negative")
    _require_within(shunts.nested("initial_status"), "step", lower, upper, int)


def _check_branches(lines: Table, transformers: Table) -> None:
    for table in (lines, transformers):
        table.require(table.number("mva_ub_nom") <= table.number("mva_ub_em"), "mva_ub_nom", "exceeds mva_ub_em")
    initial, varies = transformers.nested("initial_status"), []
    for name in ("tm", "ta"):
        lower, upper = (transformers.number(f"{name}_{side}") for side in ("lb", "ub"))
        _require_within(initial, name, lower, upper)
        varies.append(lower < upper)
    transformers.require(~(varies[0] & varies[1]), "ta_ub", "lets the phase shift vary as well as the tap")


def _check_dc_lines(table: Table) -> None:
    initial = table.nested("initial_status")
    _require_within(initial, "pdc_fr", -table.number("pdc_ub"), table.number("pdc_ub"))
    for name in ("qdc_fr", "qdc_to"):
        lower, upper = (table.number(f"{name}_{side}") for side in ("lb", "ub"))
        table.require((lower <= 0) & (upper >= 0), f"{name}_lb", f"and {name}_ub do not allow 0")
        _require_within(initial, name, lower, upper)


def _check_zones(case: Case, sections: Sections) -> None:
    names = ("RAMPING_RESERVE_UP", "RAMPING_RESERVE_DOWN"), ("REACT_UP", "REACT_DOWN")
    for zones, series, keys in zip((case.active_zones, case.reactive_zones), sections.zone_series, names):
        for k, key in enumerate(keys):
            series.require(zones.requirement[:, k] >= 0, key, "is negative")
    zones, (zone, device) = case.reactive_zones, case.reactive_zones.members(case.devices.bus)
    ranges = (case.devices.q_ub - case.devices.q_lb)[:, device] / zones.mentions(case.devices.bus)
    enough = sum_by(zone, ranges, len(zones)) >= zones.requirement.sum(axis=1) + _TOLERANCE
    sections.zone_series[1].require(enough, "REACT_UP", "and REACT_DOWN are not below the zone's reactive range")


def _check_initial_status(initial: Table) -> None:
    on, up, down = initial.number("on_status", bool), initial.number("accu_up_time"), initial.number("accu_down_time")
    initial.number("q")
    initial.require(np.where(on, up > 0, up == 0), "accu_up_time", "must be positive if on, and otherwise 0")
    initial.require(np.where(on, down == 0, down > 0), "accu_down_time", "must be positive if off, and otherwise 0")


def _off_the_grid(hours: Floats) -> Bools:
    return abs(hours / _TIME_UNIT - np.round(hours / _TIME_UNIT)) > _TOLERANCE


def _check_times(case: Case, table: Table) -> None:
    devices, states, uneven = case.devices, case.devices.startup_states, f"is not a multiple of {_TIME_UNIT} hours"

    def refuse(owner: Ints, broken: Bools, key: str, cause: str) -> None:
        table.require(~np.isin(np.arange(len(table)), owner[broken]), key, cause)

    for key, hours in (("in_service_time_lb", devices.min_up), ("down_time_lb", devices.min_down)):
        table.require(hours >= 0, key, "is negative")
        table.require(~_off_the_grid(hours), key, uneven)
    refuse(states.device, _off_the_grid(states.longest_down_time), "startup_states", f"has a time that {uneven}")
    limits: dict[str, Windows] = {
        "startups_ub": devices.start_limits, "energy_req_lb": devices.energy_floors,
        "energy_req_ub": devices.energy_ceilings,
    }  # fmt: skip
    for key, windows in limits.items():
        inside = (windows.begin >= 0) & (windows.begin <= windows.end) & (windows.end <= case.ends[-1] + TIME_SLACK)
        refuse(windows.device, ~inside, key, "has a window that is reversed or outside the horizon")
        refuse(
            windows.device, _off_the_grid(windows.begin) | _off_the_grid(windows.end), key, f"has a time that {uneven}"
        )
        refuse(windows.device, windows.limit < 0, key, "has a negative limit")
    starts = devices.start_limits
    refuse(starts.device, starts.limit % 1 != 0, "startups_ub", "has a limit that is not an integer")


def _has_reactive_power(case: Case, lower: Floats, upper: Floats) -> Bools:
    """By (period, device), whether some real power in that range has a reactive power within the sloped lines."""
    devices, possible = case.devices, np.ones(lower.shape, bool)
    for slope, room in (
        (devices.beta_lb, devices.q_ub - devices.q0_lb),
        (-devices.beta_ub, devices.q0_ub - devices.q_lb),
        (devices.beta_lb - devices.beta_ub, devices.q0_ub - devices.q0_lb),
    ):
        possible &= np.minimum(slope * lower, slope * upper) <= room + _TOLERANCE
    return possible | ~devices.q_sloped


def _check_reactive_lines(case: Case, table: Table, series: Table) -> None:
    devices = case.devices
    slopes = np.abs([devices.beta_lb, devices.beta_ub, devices.beta_ub - devices.beta_lb])
    table.require(((slopes == 0) | (slopes >= _NEAR_ZERO)).all(axis=0), "beta", "has a slope that is nearly but not 0")
    series.require(_has_reactive_power(case, devices.p_lb, devices.p_ub), "q_lb", "misses the sloped reactive limits")
    for name, lower, upper in (("p", devices.p_lb, devices.p_ub), ("q", devices.q_lb, devices.q_ub)):
        series.require(lower <= upper, f"{name}_lb", f"exceeds {name}_ub")


def _check_ramps(case: Case, series: Table) -> None:
    """A device that starts on must be able to stay on."""
    devices, lower, upper = case.devices, np.empty(case.devices.p_ub.shape), np.empty(case.devices.p_ub.shape)
    least = most = devices.initial_p
    for t, hours in enumerate(case.hours):
        lower[t] = least = np.maximum(least - hours * devices.ramp_down, devices.p_lb[t])
        upper[t] = most = np.minimum(most + hours * devices.ramp_up, devices.p_ub[t])
    free = ~np.logical_and.accumulate(devices.on_ub & devices.initially_on)
    reachable = (lower <= upper + _TOLERANCE) & _has_reactive_power(case, lower, upper)
    series.require(free | reachable, "p_lb", "leaves no power that the ramps can reach without a stop")


def _check_trajectories(case: Case, table: Table) -> None:
    devices, (event, period) = case.devices, np.indices((case.periods, case.periods))
    levels = devices.p_lb, np.vstack([devices.initial_p, devices.p_lb[:-1]])
    lead = np.where(period < event, case.ends[event] - case.ends[period], np.inf)
    tail = np.where(period >= event, case.ends[period] - case.begins[event], np.inf)
    lengths = []
    for key, level, rate, elapsed in zip(
        ("p_startup_ramp_ub", "p_shutdown_ramp_ub"), levels, (devices.startup_ramp, devices.shutdown_ramp), (lead, tail)
    ):
        ambiguous = np.zeros(len(devices), bool)
        unmet = np.zeros(len(devices), bool)
        length = np.zeros(level.shape, int)
        for e in range(case.periods):
            within, some = np.flatnonzero(np.isfinite(elapsed[e])), np.flatnonzero(level[e] > 0)
            power = level[e, some] - rate[some] * elapsed[e, within, None]
            ambiguous[some] |= (abs(power) <= _NEAR_ZERO).any(axis=0)
            unmet[some] |= ((power > _NEAR_ZERO) & ~_can_give(case, within, some, power)).any(axis=0)
            length[e, some] = (power > _NEAR_ZERO).sum(axis=0)
        table.require(~ambiguous, key, "makes a trajectory end so near 0 that rounding decides its length")
        table.require(~unmet, key, "makes a trajectory that the sloped reactive limits rule out")
        lengths.append(length)
    table.require(~_trajectories_overlap(case, *lengths), "down_time_lb", "lets a stop's trajectory overlap a start's")


def _can_give(case: Case, periods: Ints, some: Ints, power: Floats) -> Bools:
    devices, at = case.devices, np.ix_(periods, some)
    below = devices.q0_lb[some] + devices.beta_lb[some] * power
    above = devices.q0_ub[some] + devices.beta_ub[some] * power
    reactive = np.maximum(below, devices.q_lb[at]) <= np.minimum(above, devices.q_ub[at]) + _TOLERANCE
    return reactive | ~devices.q_sloped[some]


def _trajectories_overlap(case: Case, lead_length: Ints, tail_length: Ints) -> Bools:
    """By device, for each stop and the earliest start after it."""
    devices, stop = case.devices, np.arange(case.periods)[:, None]
    start = np.maximum(np.searchsorted(case.begins, case.begins[:, None] + devices.min_down - TIME_SLACK), stop + 1)
    lead = np.take_along_axis(lead_length, np.minimum(start, case.periods - 1), axis=0)
    possible = (start < case.periods) & ((stop > 0) | devices.initially_on)
    return np.any(possible & (tail_length + lead > start - stop), axis=0)
