"""Voltage limits as coupling constraints. Reactive power is projected out: they are over statuses and power."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from goc3solve.arrays import Bools, Floats, largest, pack, rank_within, sum_by
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.decomposition.coupling import Family
from goc3solve.decomposition.coupling_builder import CouplingBuilder
from goc3solve.decomposition.unit.layout import LIVE, POWER
from goc3solve.dispatch.prices import Prices
from goc3solve.formulation.timing import status_bounds
from goc3solve.scoring.dc_network import dc_network
from goc3solve.scoring.operation import Operation
from goc3solve.security.pool import LimitPool
from goc3solve.security.voltage_limits import Capability, ReactiveState, VoltageLimits

_PER_BUS, _ROWS, _BUSES_PER_ROW = 2, 14, 200  # limits in a period: of one bus; a fixed number, and more on a large grid
_SLIGHT = 2e-3  # pu of reactive power: a device that can change a row by less is held as it is
_MARGIN = 0.04  # of a voltage's band, since tangents underrate the losses
_SHORTAGES = 8  # AC solves that are kept to correct the limits once they have no margin
_BINDING, _REACH = 0.05, 0.01  # pu from a limit, and the least weight of a bus whose price it sets
_TURNS = 4  # after so many searches of all periods for new limits, each is searched once in so many
_LARGE, _LARGE_TURNS = 2000, 8  # from so many buses, only one dispatch in so many is searched unless it is short
_LOST_UNITS = 3  # a limit is carried if losing its best device so many times over would break it


class VoltageRows:
    """Which of the pool's voltage limits the master holds. Each dispatch that it is shown adds those that it breaks."""

    def __init__(self, case: Case, pool: LimitPool, dispatches: int) -> None:
        self.case, self.pool, self._dispatches = case, pool, deque[ReactiveState](maxlen=dispatches)
        self._built: ReactiveState | None = None
        self._held, self._searches = np.zeros(0, int), 0
        self._margin, self._shortages = _MARGIN, deque[ReactiveState](maxlen=_SHORTAGES)

    def remember(self, state: ReactiveState) -> None:
        """The limits that it presses get rows in the next few builds."""
        self._dispatches.append(state)
        self._learn(state)
        if state.shortage is not None and abs(state.shortage).max() > _SLIGHT:
            self._shortages.append(state)

    def drop_margin(self) -> bool:
        """Only a trial can show that a commitment within the margin is sound. False if nothing changes."""
        if not (self._margin and len(self._held)):
            return False
        self.pool.voltages, self._margin, self._searches = VoltageLimits.none(self.case), 0.0, 0
        for state in self._shortages:
            self._learn(state)
        return True

    def _learn(self, state: ReactiveState) -> None:
        due = (np.arange(self.case.periods) + self._searches) % (_TURNS if self._searches >= _TURNS else 1) == 0
        due &= len(self.case.buses) < _LARGE or self._searches % _LARGE_TURNS == 0
        limits, self._searches = self.pool.voltages.widened(self.case, state, due, self._margin), self._searches + 1
        self.pool.voltages = limits if state.shortage is None else limits.corrected(state)

    def explained(self, state: ReactiveState, prices: Prices) -> Bools:
        """The periods in which reactive power is expensive in an AC solve, and mostly near the limits that bind."""
        limits = self.pool.voltages
        expensive = abs(prices.q) * (abs(prices.q) > np.median(abs(prices.p), axis=1, keepdims=True) / 2)
        near = (limits.shortfalls(state) > -_BINDING) @ (abs(limits.weights) > _REACH)
        return np.asarray(2 * (expensive * near).sum(axis=1) > expensive.sum(axis=1))

    def add_rows(self, builder: CouplingBuilder, state: ReactiveState, delivered: Floats) -> None:
        self._learn(state)
        limits, self._built = self.pool.voltages, state
        short = limits.shortfalls(state)
        chosen = pressed(self.case, limits, [state, *self._dispatches]) & np.isfinite(short)
        period, limit = np.nonzero(chosen)
        self._held = pack(period, limits.name[limit])
        add_voltage_rows(builder, limits, np.where(chosen, short, -np.inf), state, delivered)

    def unseen_penalties(self, flow: Floats, power: Floats, live: Floats) -> float:
        """What a dispatch would pay at the limits that have no row."""
        if (built := self._built) is None:
            return 0.0
        self.remember(state := ReactiveState.of(self.case, built.closed, built.tap, flow, power, live))
        limits, t = self.pool.voltages, np.arange(self.case.periods)[:, None]
        short = np.where(np.isin(pack(t, limits.name), self._held), 0.0, limits.shortfalls(state))
        return float(self.case.imbalance_price * self.case.hours @ short.max(axis=1, initial=0))


def solved_state(case: Case, solution: Solution, power: Floats, operation: Operation) -> ReactiveState:
    flow, live = (operation.flows.p_fr - operation.flows.p_to) / 2, (solution.on | (power > 0)).astype(float)
    places = np.concatenate([case.devices.bus, case.dc_lines.fr, case.dc_lines.to])
    given = np.hstack([case.devices.sign * solution.q, -solution.dc_q_fr, -solution.dc_q_to])
    state = ReactiveState.of(case, solution.closed, solution.tm, flow, power, live)
    return replace(state, shortage=operation.gap_q, given=sum_by(places, given, len(case.buses)))


def pressed(case: Case, limits: VoltageLimits, states: Sequence[ReactiveState]) -> Bools:
    """By (period, limit), those that are nearest to being broken in any of the states."""
    short, devices = np.max([limits.shortfalls(state) for state in states], axis=0), case.devices
    reach = np.maximum(abs(devices.q_lb), abs(devices.q_ub)).max(axis=0) * ~status_bounds(case)[0].all(axis=0)
    best = (abs(limits.weights[:, devices.bus]) * reach).max(axis=1, initial=0)
    period, limit = np.nonzero(short > -_LOST_UNITS * np.maximum(best, 0.1))
    order = largest(short[period, limit] + best[limit], len(period))
    order = order[rank_within(pack(period, limits.centre[limit])[order]) < _PER_BUS]
    order = order[rank_within(period[order]) < _ROWS + len(case.buses) // _BUSES_PER_ROW]
    chosen = np.zeros(short.shape, bool)
    chosen[period[order], limit[order]] = True
    return chosen


def add_voltage_rows(
    builder: CouplingBuilder, limits: VoltageLimits, short: Floats, state: ReactiveState, delivered: Floats
) -> None:
    """Round a `state` in which they are `short` by so much, or by minus infinity if they are left out.

    `delivered` is by (period, bus): what is left of a unit of real power after its losses.
    """
    case, devices = builder.case, builder.case.devices
    capability, optional = Capability.of(case, state.power, state.live), ~status_bounds(case)[0]
    for k in np.flatnonzero(np.isfinite(short).any(axis=0)):
        t, weights = np.flatnonzero(np.isfinite(short[:, k])), limits.weights[k, devices.bus]
        on_live, on_power = (weights * np.where(weights > 0, part[1, t], part[0, t]) for part in capability)
        on_power -= (
            devices.sign * (_by_injections(case, limits.closed[k], limits.slopes[k]) * delivered[t])[:, devices.bus]
        )
        on_live *= optional[t] & (abs(on_live) > _SLIGHT)
        on_power *= abs(on_power) * (devices.p_ub[t] - devices.p_lb[t] * ~optional[t]) > _SLIGHT
        need = short[t, k] + (on_live * state.live[t] + on_power * state.power[t]).sum(axis=1)
        rows = builder.rows(Family.VOLTAGE, t, limits.name[k], need, case.hours[t] * case.imbalance_price)
        for output, coefficients in ((LIVE, on_live), (POWER, on_power)):
            builder.add(rows[:, None], builder.column(t[:, None], np.arange(len(devices)), output), coefficients)


def _by_injections(case: Case, closed: Bools, slopes: Floats) -> Floats:
    """The slopes by bus in place of by branch, shifted to a median of 0, which the balance allows."""
    network, size = dc_network(case, closed), len(case.buses)
    pull = slopes * network.admittance
    by_bus = network.angles((sum_by(network.fr, pull, size) - sum_by(network.to, pull, size))[None])[0]
    return by_bus - np.median(by_bus)
