"""What the clock implies for devices: trajectories, forced statuses, ramp limits and power ranges."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import TIME_SLACK, Case, Windows
from goc3solve.work import Step


@dataclass(frozen=True)
class Trajectories:
    """A start (or stop) of `device` in period `event` makes it give `power` in `period`."""

    device: Ints
    event: Ints
    period: Ints
    power: Floats

    def largest(self, shape: tuple[int, ...], counted: Bools | bool = True) -> Floats:
        """By (period, device), the most power that any counted event gives."""
        most = np.zeros(shape)
        np.maximum.at(most, (self.period, self.device), self.power * counted)
        return most

    def given(self, events: Bools) -> Floats:
        return self.largest(events.shape, events[self.event, self.device])


def leads(case: Case) -> Trajectories:
    devices = case.devices
    return _trajectories(case, devices.p_lb, devices.startup_ramp, case.ends, range(-1, -case.periods, -1))


def tails(case: Case) -> Trajectories:
    devices = case.devices
    level = np.vstack([devices.initial_p * devices.initially_on, devices.p_lb[:-1]])
    return _trajectories(case, level, devices.shutdown_ramp, case.begins, range(case.periods))


def _trajectories(case: Case, level: Floats, rate: Floats, moment: Floats, lags: range) -> Trajectories:
    parts = [(*np.zeros((3, 0), int), np.zeros(0))]
    event, device = np.nonzero(level > 0)
    for lag in lags:
        inside = (event + lag >= 0) & (event + lag < case.periods)
        event, device = event[inside], device[inside]
        power = level[event, device] - rate[device] * abs(case.ends[event + lag] - moment[event])
        event, device = event[power > 0], device[power > 0]
        parts.append((device, event, event + lag, power[power > 0]))
    return Trajectories(*map(np.concatenate, zip(*parts)))


def previous(case: Case, on: Bools) -> Bools:
    return np.vstack([case.devices.initially_on, on[:-1]])


def status_bounds(case: Case) -> tuple[Bools, Bools]:
    """Where a device must be on and where it may be, with the time still owed from before the horizon."""
    devices, clock = case.devices, case.begins[:, None]
    owes_up = devices.initially_on & (devices.initial_up_time + clock < devices.min_up - TIME_SLACK)
    owes_down = ~devices.initially_on & (devices.initial_down_time + clock < devices.min_down - TIME_SLACK)
    return devices.on_lb | owes_up, devices.on_ub & ~owes_down


def energy_hours(case: Case, windows: Windows) -> Floats:
    """By (period, window), the hours that count towards an energy limit."""
    middle = (case.begins + case.hours / 2)[:, None]
    return case.hours[:, None] * ((middle > windows.begin + TIME_SLACK) & (middle <= windows.end + TIME_SLACK))


def start_windows(case: Case, limits: Windows) -> tuple[Bools, Floats]:
    """By (period, limit), whether a start counts towards it; and the most starts that each allows."""
    begins = case.begins[:, None]
    return (begins >= limits.begin - TIME_SLACK) & (begins < limits.end - TIME_SLACK), np.floor(limits.limit + 1e-9)


def ramp_limits(case: Case, on: Bools) -> tuple[Floats, Floats]:
    """The most that total power may rise, and fall, into each period."""
    devices, hours = case.devices, case.hours[:, None]
    rise = np.where(on & previous(case, on), devices.ramp_up, devices.startup_ramp)
    return hours * rise, hours * np.where(on, devices.ramp_down, devices.shutdown_ramp)


def within_reactive_lines(case: Case, lower: Floats, upper: Floats, sloped: Bools) -> tuple[Floats, Floats]:
    """The part of a range of real power at which the `sloped` devices have a reactive power at all."""
    devices = case.devices
    # Each condition, slope * P <= room, keeps a reactive power within both the box and the sloped lines.
    for slope, room in (
        (devices.beta_lb, devices.q_ub - devices.q0_lb),
        (-devices.beta_ub, devices.q0_ub - devices.q_lb),
        (devices.beta_lb - devices.beta_ub, devices.q0_ub - devices.q0_lb),
    ):
        limit = room / np.where(slope == 0, 1.0, slope)
        upper = np.where(sloped & (slope > 0), np.minimum(upper, limit), upper)
        lower = np.where(sloped & (slope < 0), np.maximum(lower, limit), lower)
    return lower, upper


@dataclass(frozen=True)
class Commitment:
    """Fixed statuses by (period, device), with the range of total power and the ramp limits that follow."""

    on: Bools
    trajectory: Floats
    lower: Floats
    upper: Floats
    rise: Floats
    fall: Floats

    @classmethod
    def of(cls, case: Case, on: Bools) -> Self:
        work.count(Step.SCHEDULES, on.size)
        devices, before = case.devices, previous(case, on)
        trajectory = leads(case).given(on & ~before) + tails(case).given(before & ~on)
        lower, upper = trajectory + on * devices.p_lb, trajectory + on * devices.p_ub
        lower, upper = within_reactive_lines(case, lower, upper, devices.q_sloped & (on | (trajectory > 0)))
        return cls(on, trajectory, lower, upper, *ramp_limits(case, on))

    @property
    def live(self) -> Bools:
        return self.on | (self.trajectory > 0)

    def during(self, periods: slice) -> Self:
        return type(self)(*(values[periods] for values in vars(self).values()))
