"""Commitment over the whole horizon: starts, stops, minimum times, trajectories and ramps."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import TIME_SLACK
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.status import Statuses, add_live, status_within
from goc3solve.formulation.timing import Trajectories, leads, previous, start_windows, tails


@dataclass(frozen=True)
class Schedule:
    status: Statuses
    start: Ints
    stop: Ints
    undecided: Bools  # devices with a status left to choose


def add_schedule(model: Builder, must: Bools, may: Bools) -> Schedule:
    """Statuses lie between `must` and `may`."""
    case, devices = model.case, model.case.devices
    on = model.variables(must, may, cost=model.hours * devices.on_cost, integer=True)
    was_on, may_have_been = previous(case, must), previous(case, may)
    may_start, may_stop = may & ~was_on, ~must & may_have_been
    start = model.variables(0.0, 1.0, where=may_start, cost=devices.startup_cost)
    stop = model.variables(0.0, 1.0, where=may_stop, cost=devices.shutdown_cost)
    initial = np.outer(np.arange(case.periods) == 0, devices.initially_on)
    model.rows(None, initial, initial, (on, 1.0), (_earlier(on), -1.0), (start, -1.0), (stop, 1.0))
    _add_minimum_time(
        model, start, devices.min_up, model.rows(None, -np.inf, 0.0, (on, -1.0), where=may_start.any(axis=0))
    )
    _add_minimum_time(
        model, stop, devices.min_down, model.rows(None, -np.inf, 1.0, (on, 1.0), where=may_stop.any(axis=0))
    )
    _add_start_limits(model, start)
    _add_startup_states(model, start, stop)
    leading, lead, most_lead = _add_trajectory(model, leads(case), start)
    tailing, tail, most_tail = _add_trajectory(model, tails(case), stop)
    live = add_live(model, on, leading, tailing)
    status = status_within(model, on, live, (lead, tail), must, may, (most_lead + most_tail) * ~must)
    return Schedule(status, start, stop, (must != may).any(axis=0))


def add_scheduled_ramps(model: Builder, schedule: Schedule, power: Ints) -> None:
    """The ramp limits on total power, with the rates that the statuses select."""
    devices, hours, on = model.case.devices, model.hours, schedule.status.on
    initial = np.outer(np.arange(model.count) == 0, devices.initial_p)
    change = (power, 1.0), (_earlier(power), -1.0)
    faster = hours * (devices.ramp_up - devices.startup_ramp)
    model.rows(None, -np.inf, initial + hours * devices.startup_ramp, *change, (on, -faster), (schedule.start, faster))
    faster = hours * (devices.ramp_down - devices.shutdown_ramp)
    model.rows(None, initial - hours * devices.shutdown_ramp, np.inf, *change, (on, faster))
    _add_ramp_cuts(model, schedule, power)


def _earlier(columns: Ints) -> Ints:
    return np.vstack([np.full(columns.shape[1], -1), columns[:-1]])


def _add_minimum_time(model: Builder, events: Ints, hours: Floats, rows: Ints) -> None:
    """Each row counts the events so recent that the status they led to must still hold."""
    begins = model.case.begins
    model.add(rows, events)
    for lag in range(1, model.count):
        recent = (begins[lag:] - begins[:-lag])[:, None] < hours - TIME_SLACK
        if not recent.any():
            break
        model.add(rows[lag:], events[:-lag], 1.0 * recent)


def _add_start_limits(model: Builder, start: Ints) -> None:
    limits = model.case.devices.start_limits
    inside, most = start_windows(model.case, limits)
    model.add(model.rows(None, -np.inf, most), start[:, limits.device], 1.0 * inside)


def _add_startup_states(model: Builder, start: Ints, stop: Ints) -> None:
    """A start may claim one discount for which the device stopped recently enough."""
    devices, begins = model.case.devices, model.case.begins
    states = devices.startup_states.select(devices.startup_states.adjustment < 0)
    owner, rest = states.device, states.longest_down_time + TIME_SLACK
    claim = model.variables(0.0, 1.0, where=start[:, owner] >= 0, cost=states.adjustment)
    one_each = model.rows(None, -np.inf, 0.0, (start, -1.0), where=np.isin(np.arange(len(devices)), owner))
    model.add(one_each[:, owner], claim)
    rested = np.where(devices.initially_on[owner], np.inf, devices.initial_down_time[owner] + begins[:, None])
    earned = model.rows(None, -np.inf, 1.0 * (rested <= rest), (claim, 1.0), where=claim >= 0)
    for lag in range(1, model.count if len(states) else 0):
        model.add(earned[lag:], stop[:-lag, owner], -1.0 * ((begins[lag:] - begins[:-lag])[:, None] <= rest))


def _add_trajectory(model: Builder, curve: Trajectories, events: Ints) -> tuple[Ints, Ints, Floats]:
    """Columns for whether a trajectory flows and for its power, and the most power it can give."""
    causes = events[curve.event, curve.device]
    most = curve.largest(events.shape, causes >= 0)
    flowing, power = model.variables(0.0, 1.0, where=most > 0), model.variables(0.0, most, where=most > 0)
    for columns, size in ((flowing, 1.0), (power, curve.power)):
        model.add(model.rows(None, 0.0, 0.0, (columns, -1.0), where=most > 0)[curve.period, curve.device], causes, size)
    return flowing, power, most


def _add_ramp_cuts(model: Builder, schedule: Schedule, power: Ints) -> None:
    """Rows that every schedule obeys but fractional ones do not: power is low just after a start and before a stop."""
    case, status, hours = model.case, schedule.status, model.hours
    devices, free, start, stop = case.devices, schedule.undecided, schedule.start, schedule.stop
    after_start, before_stop = _event_ceilings(model)
    online = (power, 1.0), (status.lead, -1.0), (status.tail, -1.0)
    for events, ceiling, rate, least, direction in (
        (start, after_start, devices.ramp_up, devices.min_up, 1),
        (stop, before_stop, devices.ramp_down, devices.min_up, -1),
    ):
        slow = free & (ceiling < devices.p_ub.max(axis=0)).any(axis=0)
        rows = model.rows(None, -np.inf, 0.0, *online, (status.on, -devices.p_ub), where=slow)
        for lag in range(model.count if slow.any() else 0):
            early, late = slice(model.count - lag - (direction < 0)), slice(lag + (direction < 0), None)
            event, period = (early, late) if direction > 0 else (late, early)
            if direction > 0:
                run, climb = case.begins[period] - case.begins[event], case.ends[period] - case.ends[event]
            else:
                run = climb = case.begins[event] - case.ends[period]
            certain = (lag == 0) | (run[:, None] < least - TIME_SLACK)
            unreachable = np.maximum(devices.p_ub[period] - ceiling[event] - rate * climb[:, None], 0)
            model.add(rows[period], events[event], unreachable * certain)
    change = [*online, *((_earlier(columns), -sign) for columns, sign in online)]
    later, p_lb_before = (np.arange(model.count) > 0)[:, None] & free, np.roll(devices.p_lb, 1, axis=0)
    rise, fall = hours * devices.ramp_up, hours * devices.ramp_down
    model.rows(
        None, -np.inf, 0.0, *change, (status.on, -rise), (start, rise - after_start), (stop, p_lb_before),
        where=later & (rise < devices.p_ub - p_lb_before),
    )  # fmt: skip
    model.rows(
        None, 0.0, np.inf, *change, (status.on, fall), (start, -fall - devices.p_lb), (stop, before_stop),
        where=later & (fall < np.roll(devices.p_ub, 1, axis=0) - devices.p_lb),
    )  # fmt: skip


def _event_ceilings(model: Builder) -> tuple[Floats, Floats]:
    """By the period of the event, the most power in a run's first period, and in its last."""
    case, devices, shape = model.case, model.case.devices, model.case.devices.p_lb.shape
    lead, tail, next_begin = leads(case), tails(case), case.ends
    rested = next_begin[tail.period] - case.begins[tail.event] >= devices.min_down[tail.device] - TIME_SLACK
    before = lead.largest(shape, lead.event == lead.period + 1) + tail.largest(shape, rested)
    after_start = model.hours * devices.startup_ramp + np.vstack([devices.initial_p, before[:-1]])
    rested = case.begins[lead.event] - case.begins[lead.period] >= devices.min_down[lead.device] - TIME_SLACK
    after = tail.largest(shape, tail.event == tail.period) + lead.largest(shape, rested)
    before_stop = model.hours * devices.shutdown_ramp + after
    return np.minimum(after_start, devices.p_ub), np.minimum(before_stop, np.roll(devices.p_ub, 1, axis=0))
