"""Restores one period's dispatch to an AC power flow, by Newton steps of least change from a solved period's network.

Voltages, taps and reactive power move, within their limits. The losses that the dispatch got wrong are made good in
merit order. Flow limits are not seen, and nothing is optimised, so it takes a tenth of an AC solve's time.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from goc3solve import work
from goc3solve.arrays import Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.data.money import demand_costs
from goc3solve.data.solution import Solution
from goc3solve.dispatch.merit_order import MeritOrder
from goc3solve.dispatch.top_up import topped_up, with_lower_peaks
from goc3solve.dispatch.windows import Window, borrowing
from goc3solve.formulation.branch_flows import BranchFlows, branch_constants
from goc3solve.formulation.ordering import bus_order
from goc3solve.scoring.dc_network import dc_network
from goc3solve.search.proposal import Solved
from goc3solve.search.repair import reactive_range, within_network_limits
from goc3solve.search.workers import Context
from goc3solve.solvers.interior.least_change import LeastChange
from goc3solve.work import Step

_MOST_STEPS, _DIVERGED = 14, 30.0  # and times the least error so far
_TOLERANCE = 5e-4  # of the demand's cost, for the imbalance
_VOLTAGE_WEIGHT, _TAP_WEIGHT, _ANGLE_WEIGHT = 30.0, 200.0, 1e-4  # on a move, against 1 over a reactive range's room
_NEAR, _FIRST_ROOM, _LEAST_ROOM = 0.01, 1e-3, 1e-6  # pu: a setting nearer to its limit than the first is ever stiffer
_NEARER = 0.3  # one that has passed its limit is next aimed so much nearer to it
_LOOSE, _FADING = 0.01, 0.1  # of its range: reactive power at a limit moves as if it had this room, less in each step
_SLACK, _SOFTNESS = 0.02, 1e-9  # of its room: real power is so stiff that it only balances the sum. And of a row


def restore_windows(context: Context, windows: list[Window], starts: list[tuple[int, Solved]]) -> list[Solved]:
    """Each is of one period, and starts from another's solve. It is `converged` if balanced, and has no duals."""
    return [_restored(context.case, borrowing(context.case, window, *start)) for window, start in zip(windows, starts)]


def _restored(case: Case, window: Window) -> Solved:
    first = _balanced(case, window)
    lowered = with_lower_peaks(case, window, first.solution) if first.converged else None
    return second if lowered and (second := _balanced(case, lowered)).converged else first


def _balanced(case: Case, window: Window) -> Solved:
    flow, least, best = _PowerFlow(case, window), np.inf, window.start
    tolerance = _TOLERANCE * (demand_costs(case) / case.hours)[window.periods.start] / max(case.imbalance_price, 1e-300)
    with np.errstate(all="ignore"):
        for step in range(_MOST_STEPS):
            if (error := flow.advance(_LOOSE * _FADING**step)) < least:
                least, best = error, flow.solution()
            if not tolerance < error < _DIVERGED * least:
                break
    return Solved(topped_up(case, window, within_network_limits(case, best)), ({},), bool(least <= tolerance))


@dataclass(frozen=True)
class _Grid:
    """Rows are by (p or q, bus). Columns are the settings, which are the voltages and the free taps, and the angles."""

    system: LeastChange
    tapped: Ints
    rows: Ints  # by (branch, flow)
    inputs: Ints  # by (branch, voltage or angle at each end), among the columns
    limits: Floats  # by (lower or upper, setting)
    weight: Floats
    stiffness: Floats  # about the imbalance that a unit of a setting causes


@lru_cache(maxsize=1)
def _grid(case: Case) -> _Grid:
    branches, buses, shunted = case.branches, case.buses, case.shunts.bus
    size, fr, to, tapped = len(buses), branches.fr, branches.to, np.flatnonzero(branches.tm_lb < branches.tm_ub)
    taps, angle, place = np.arange(len(tapped)), size + len(tapped), len(tapped) + bus_order(case)
    rows, inputs = np.stack([fr, size + fr, to, size + to], -1), np.stack([fr, to, angle + fr, angle + to], -1)
    row = np.concatenate([np.repeat(rows, 4), rows[tapped].ravel(), shunted, size + shunted])
    column = np.concatenate([np.tile(inputs, 4).ravel(), np.repeat(size + taps, 4), shunted, shunted])
    limits = np.hstack([[buses.vm_lb, buses.vm_ub], [branches.tm_lb[tapped], branches.tm_ub[tapped]]])
    stiffness = 4 * branches.admittance_at(size)
    return _Grid(
        LeastChange(np.concatenate([place, taps, place]), np.tile(place, 2), row, column), tapped, rows, inputs, limits,
        np.repeat([_VOLTAGE_WEIGHT, _TAP_WEIGHT], [size, len(tapped)]), np.append(stiffness, stiffness[fr[tapped]]),
    )  # fmt: skip


class _PowerFlow:
    def __init__(self, case: Case, window: Window) -> None:
        start, shunts, dc, size = window.start, case.shunts, case.dc_lines, len(case.buses)
        self.case, self.window, self.grid, self.merit = case, window, _grid(case), MeritOrder(case, window)
        self.x = np.concatenate([start.vm[0], start.tm[0, self.grid.tapped], start.va[0]])
        self.settings, self.vm = self.x[:-size], self.x[:size]
        self.output = np.vstack([start.p_on + window.commitment.trajectory, start.q])
        constants = branch_constants(case.branches, np.arange(len(case.branches)), 1 / start.tm[0])
        constants[~start.closed[0], :-1] = 0.0
        self.flows = BranchFlows(self.grid.rows, self.grid.inputs, constants)
        self.shunted = np.array([-shunts.gs, shunts.bs]) * start.step
        drawn = np.block([[start.dc_p, -start.dc_p], [start.dc_q_fr, start.dc_q_to]])
        self.drawn = sum_by(np.append(dc.fr, dc.to), drawn, size)
        self.aim = np.maximum(self._room(), _FIRST_ROOM)  # how far inside its limits each setting is to be
        self._measure()
        self._turn()

    def advance(self, looseness: float) -> float:
        """One step. Returns about the imbalance that is left, once the settings are back within their limits."""
        devices, grid, size = self.case.devices, self.grid, len(self.vm)
        weight, mobility = grid.weight * (1 + (_NEAR / self.aim) ** 2), self._mobility(looseness)
        softness = _SOFTNESS + sum_by(devices.bus, mobility, size)
        grid.system.factorise(self._jacobian(), np.append(weight, np.full(size, _ANGLE_WEIGHT)), softness)
        inside = np.clip(self.settings, grid.limits[0] + self.aim, grid.limits[1] - self.aim)
        dx, y = grid.system.solve(np.append(weight * (inside - self.settings), np.zeros(size)), self.surplus)
        self._move(dx)
        self.output -= mobility * devices.sign * y.reshape(2, size)[:, devices.bus]
        self._measure()
        room = self._room()
        self.aim = np.clip(room, np.maximum(_NEARER * self.aim, _LEAST_ROOM), self.aim)
        return float(abs(self.surplus).sum() + np.maximum(-room, 0) @ grid.stiffness)

    def solution(self) -> Solution:
        start, commitment, size = self.window.start, self.window.commitment, len(self.vm)
        (vm, taps, va), tm = np.split(self.x[None].copy(), [size, -size], axis=1), start.tm.copy()
        tm[:, self.grid.tapped] = taps
        p_on = (self.output[:1] - commitment.trajectory) * commitment.on
        return replace(start, vm=vm, va=va, tm=tm, p_on=p_on, q=self.output[1:].copy())

    def _turn(self) -> None:
        """DC flows carry off the real surpluses first, which shows the losses. They fail where a branch has x = 0."""
        size, before = len(self.vm), abs(self.surplus).sum()
        network = dc_network(self.case, self.window.start.closed[0])
        self.x[-size:] += (turn := network.angles(self.surplus[:1] - self.surplus[0].mean())[0])
        self._measure()
        if not abs(self.surplus).sum() < _DIVERGED * before:
            self.x[-size:] -= turn
            self._measure()

    def _measure(self) -> None:
        """Put the devices within their limits, and find each bus's surplus."""
        case, commitment, size, shunted = self.case, self.window.commitment, len(self.vm), self.case.shunts.bus
        work.count(Step.POWER_FLOW, size + len(case.branches) + len(case.devices))
        self.output[0] = np.clip(self.output[0], commitment.lower[0], commitment.upper[0])
        self.q_limits = np.vstack(reactive_range(case, self.window.periods, commitment.live, self.output[:1]))
        self.output[1] = np.clip(self.output[1], *self.q_limits)
        self.inputs = np.column_stack([self.x[self.grid.inputs], self.window.start.ta[0]])
        self.surplus = sum_by(self.grid.rows.ravel(), self.flows.values(self.inputs).ravel(), 2 * size).reshape(2, -1)
        self.surplus += sum_by(case.devices.bus, case.devices.sign * self.output, size) - self.drawn
        self.surplus += sum_by(shunted, self.shunted * self.vm[shunted] ** 2, size)

    def _mobility(self, looseness: float) -> Floats:
        """By (p or q, device), the inverse of the weight on its move."""
        (lower, upper), (power, q) = self.q_limits, self.output
        real = self.merit.room(power, -self.surplus[0].sum())
        reactive = np.minimum(q - lower, upper - q) + looseness * (upper - lower)
        return np.array([real * _SLACK, np.maximum(reactive, 0)])

    def _jacobian(self) -> Floats:
        slopes = self.flows.derivatives(self.inputs, np.zeros(self.grid.rows.shape))[0][..., :4]
        by_taps = -slopes[self.grid.tapped, :, 0] * self._behind_taps()[:, None]
        return np.concatenate([slopes, by_taps, 2 * self.shunted * self.vm[self.case.shunts.bus]], axis=None)

    def _move(self, dx: Floats) -> None:
        """Flows are nearly linear in the voltage behind a tap, and not in the tap. So that voltage takes the step."""
        at, taps = self.case.branches.fr[self.grid.tapped], slice(len(self.vm), len(self.settings))
        behind = self._behind_taps() * (1 + dx[at] / self.x[at] - dx[taps] / self.x[taps])
        self.x += dx
        self.x[taps] = self.x[at] / behind
        self.flows.constants[self.grid.tapped, -1] = 1 / self.x[taps]

    def _behind_taps(self) -> Floats:
        return self.vm[self.case.branches.fr[self.grid.tapped]] / self.settings[len(self.vm) :]

    def _room(self) -> Floats:
        return np.minimum(self.settings - self.grid.limits[0], self.grid.limits[1] - self.settings)
