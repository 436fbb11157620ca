"""Voltage limits as bounds on the reactive power that the devices near a bus could give, for models with no network."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints, largest, sum_by
from goc3solve.data.case import Case
from goc3solve.security.reactive import ReactiveNetwork

_BUS_PERIODS = 2000  # so many are searched for new limits at a time, or one period. A limit holds in all of them
_NEW_PER_PERIOD = 8
_SHARED, _OWN = 0.3, 0.9  # a bus with this weight in a new limit gets none of its own yet; with this, it has one
_SLIGHT, _DEEPER = 1e-3, 1.1  # pu, and times the shortfall of a bus's known limits: a new one must say more
_EXAGGERATION = 0.1  # pu added to a shortage that an AC solve has found, so that the linear model finds it too
_MOST_KEPT = 300


class Capability(NamedTuple):
    """A device injects at least, and at most, `on_live * live + on_power * power`. By (side, period, device)."""

    on_live: Floats
    on_power: Floats

    @classmethod
    def of(cls, case: Case, power: Floats, live: Floats) -> Self:
        """Where a limit slopes, by the piece that holds at that `power`."""
        devices = case.devices
        running = np.where(live > 0, power / np.maximum(live, 1e-9), devices.p_lb)
        flat, level = np.array([devices.q_lb, devices.q_ub]), np.array([devices.q0_lb, devices.q0_ub])[:, None]
        slope = np.array([devices.beta_lb, devices.beta_ub])[:, None]
        tighter = devices.q_sloped & (np.array([-1, 1])[:, None, None] * (flat - level - slope * running) > 0)
        parts = np.where(tighter, level, flat), slope * tighter
        return cls(*(np.where(devices.is_producer, part, -part[::-1]) for part in parts))


@dataclass(frozen=True)
class ReactiveState:
    """All that the limits depend on, by period."""

    closed: Bools
    tap: Floats
    flow: Floats
    power: Floats
    live: Floats  # by device, whether it is on or in a trajectory; it may be a fraction
    supply: Floats  # by (least or most, period, bus)
    # By bus, if an AC solve has told: the reactive power that it lacked, negative for a surplus, and what it was given.
    shortage: Floats | None = None
    given: Floats | None = None

    @classmethod
    def of(cls, case: Case, closed: Bools, tap: Floats, flow: Floats, power: Floats, live: Floats) -> Self:
        capability, lines, size = Capability.of(case, power, live), case.dc_lines, len(case.buses)
        drawn = np.array([np.append(lines.q_fr_ub, lines.q_to_ub), np.append(lines.q_fr_lb, lines.q_to_lb)])
        supply = sum_by(case.devices.bus, capability.on_live * live + capability.on_power * power, size)
        supply -= sum_by(np.append(lines.fr, lines.to), drawn, size)[:, None]
        return cls(closed, tap, flow, power, live, supply)


@dataclass(frozen=True)
class VoltageLimits:
    """Each says that the buses' reactive injections, by its `weights`, come to `level + slopes @ flows` at least."""

    name: Ints
    centre: Ints  # twice the bus whose voltage it keeps, plus 1 if from below. Past the last bus, the whole grid's
    closed: Bools  # the topology for which it holds
    weights: Floats
    level: Floats  # by (limit, period), as AC solves correct it
    slopes: Floats

    @classmethod
    def none(cls, case: Case) -> Self:
        index, (by_bus, by_period, by_branch) = (
            np.zeros(0, int),
            (np.zeros((0, size)) for size in (len(case.buses), case.periods, len(case.branches))),
        )
        return cls(index, index, by_branch > 0, by_bus, by_period, by_branch)

    def shortfalls(self, state: ReactiveState, periods: slice = slice(None)) -> Floats:
        """By (period, limit), in pu. Under another topology they are minus infinity."""
        least, most = state.supply[:, periods]
        given = most @ np.maximum(self.weights, 0).T + least @ np.minimum(self.weights, 0).T
        own, closed = np.packbits(self.closed, axis=1), np.packbits(state.closed[periods], axis=1)
        holds = (closed[:, None] == own).all(axis=2)
        return np.where(holds, self.level.T[periods] + state.flow[periods] @ self.slopes.T - given, -np.inf)

    def widened(self, case: Case, state: ReactiveState, due: Bools, margin: float) -> Self:
        """With those that the state breaks: where it is short of reactive power, and then in periods that are `due`."""
        limits, count = self, max(_BUS_PERIODS // len(case.buses), 1)
        spare, unexplained = state.supply.sum(axis=2) - state.flow**2 @ case.branches.x, self.unexplained(state)
        for side, room in ((1, spare[1]), (-1, -spare[0])):
            short = side * unexplained > _SLIGHT
            order = np.lexsort((room, -(abs(unexplained) * short).sum(axis=1)))
            for t in order[(due | short.any(axis=1))[order]][:count].tolist():
                network = ReactiveNetwork(case, state.closed[t], state.tap[t], side, margin)
                limits = limits._separated(network, state, t, short[t] * (unexplained[t] + side * _EXAGGERATION))
        return type(self)(*(values[-_MOST_KEPT:] for values in vars(limits).values()))

    def corrected(self, state: ReactiveState) -> Self:
        """To agree with an AC solve: each shortage breaks a limit as much, and one that overstates is lowered to what
        the solve drew. Were it lowered only to what the devices could give, none of them could ever stop.
        """
        assert state.shortage is not None and state.given is not None
        short, real = self.shortfalls(state), np.maximum(state.shortage @ self.weights.T, 0)
        beyond_drawn = self.level.T + state.flow @ self.slopes.T - state.given @ self.weights.T
        error = np.where(short > real, real - np.maximum(beyond_drawn, short), 0.0)
        for t, bus in zip(*np.nonzero((abs(state.shortage) > _SLIGHT) & (abs(self.weights) > _OWN).any(axis=0))):
            own = np.where(self.weights[:, bus] * np.sign(state.shortage[t, bus]) > _OWN, short[t], -np.inf)
            if np.isfinite(own[k := own.argmax()]):
                error[t, k] = real[t, k] - short[t, k]
        return replace(self, level=self.level + error.T)

    def unexplained(self, state: ReactiveState) -> Floats:
        """By (period, bus), the shortages that no limit stands for."""
        if state.shortage is None:
            return 0 * state.supply[0]
        near = 1.0 * (self.shortfalls(state) > -_EXAGGERATION)
        covered = np.where(state.shortage > 0, near @ (self.weights > _OWN), near @ (self.weights < -_OWN))
        return np.where(covered > 0, 0.0, state.shortage)

    def _separated(self, network: ReactiveNetwork, state: ReactiveState, t: int, withheld: Floats) -> Self:
        raising, limits = int(network.side > 0), self
        flow, supply = state.flow[t], state.supply[:, t] - withheld
        profile, known = network.profile(flow, supply[raising]), self.shortfalls(state, slice(t, t + 1))[0]
        beyond, candidates = network.beyond_limits(profile) * profile.spent, list[tuple[int, Floats]]()
        while len(candidates) < _NEW_PER_PERIOD and beyond[bus := int(largest(beyond, 1)[0])] > 0:
            candidates.append((bus, weights := network.weights(profile, bus)))
            beyond[abs(weights) > _SHARED] = beyond[bus] = 0.0
        for bus, weights in [*candidates, (len(beyond), np.full(len(beyond), float(network.side)))]:
            level, slopes = network.tangent(weights, flow, profile.squared)
            short, centre = level + slopes @ flow - (weights * supply).max(axis=0).sum(), 2 * bus + raising
            if short > _DEEPER * known[self.centre == centre].max(initial=0) + _SLIGHT:
                levels = np.full(len(state.flow), level)
                new = limits.name.max(initial=0) + 1, centre, state.closed[t], weights, levels, slopes
                limits = type(self)(*(np.append(old, [one], 0) for old, one in zip(vars(limits).values(), new)))
        return limits
