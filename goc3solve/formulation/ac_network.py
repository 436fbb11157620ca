"""The exact AC network: voltages, taps, phase shifts and shunts."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import Case
from goc3solve.data.duals import Rows
from goc3solve.data.solution import Solution
from goc3solve.formulation.balance import Balance, Metered, add_meters, bus_place
from goc3solve.formulation.branch_flows import BranchFlows, branch_constants
from goc3solve.formulation.builder import Builder, Keys, Tier, read
from goc3solve.formulation.guards import Guards, add_guards
from goc3solve.solvers.problem import Squares


@dataclass(frozen=True)
class Controls:
    """Which network settings a solve may move. `free_shunts` is a flag or a mask by (period, shunt)."""

    free_taps: bool = True
    free_shunts: Bools | bool = False


@dataclass(frozen=True)
class AcNetwork:
    balance: Balance
    meters: Metered
    guards: Guards
    vm: Ints
    va: Ints
    ta: Ints
    behind_tap: Ints  # vm / tm where the tap is free
    stepped: Ints  # step * vm^2 where the shunt is free

    def hold_near(self, model: Builder, start: Solution, weight: float) -> None:
        """A proximal term. Voltages and taps are nearly free of cost, so Newton's steps otherwise swing them widely."""
        for columns, center in ((self.vm, start.vm), (self.behind_tap, start.vm[:, model.case.branches.fr] / start.tm)):
            model.charge(columns, weight, "quadratic")
            model.charge(columns, center, "center")

    def settings(self, case: Case, x: Floats, start: Solution) -> Solution:
        """`start` with the network's values from `x`. Steps of free shunts are fractional."""
        vm = np.clip(x[self.vm], case.buses.vm_lb, case.buses.vm_ub)
        tm = np.where(
            self.behind_tap >= 0,
            vm[:, case.branches.fr] / x[np.where(self.behind_tap >= 0, self.behind_tap, self.vm[0, 0])],
            start.tm,
        )
        step = np.where(self.stepped >= 0, read(x, self.stepped) / vm[:, case.shunts.bus] ** 2, start.step)
        dc_p, dc_q_fr, dc_q_to = x[self.balance.dc]
        return replace(
            start, vm=vm, va=x[self.va], tm=tm, ta=x[self.ta], step=step, dc_p=dc_p, dc_q_fr=dc_q_fr, dc_q_to=dc_q_to
        )


def add_ac_network(
    model: Builder, balance: Balance, start: Solution, controls: Controls, metered: Bools, flows: Floats,
    guarded: Bools | bool = False,
) -> AcNetwork:  # fmt: skip
    """Branch statuses, and the settings that `controls` do not free, are those of `start`.

    `metered` and `guarded` are by (period, branch). A meter takes the place of a guard.
    """
    case, branches, place = model.case, model.case.branches, bus_place(model)
    vm = model.variables(case.buses.vm_lb, case.buses.vm_ub, place, start=start.vm)
    swing = np.where(place[0] == place[0].max(), 0.0, np.inf)
    va = model.variables(start.va - swing, start.va + swing, place, start=start.va)
    free, tap_place = start.closed & controls.free_taps, model.place(Tier.TAP, np.arange(len(branches)))
    ta_lb, ta_ub = (np.where(free, bound, start.ta) for bound in (branches.ta_lb, branches.ta_ub))
    ta = model.variables(ta_lb, ta_ub, tap_place, start=start.ta)
    tapped, at_from = free & (branches.tm_lb < branches.tm_ub), vm[:, branches.fr]
    behind = model.variables(-np.inf, np.inf, tap_place, where=tapped, start=start.vm[:, branches.fr] / start.tm)
    model.rows(Rows.TAP_MIN, 0.0, np.inf, (at_from, 1.0), (behind, -branches.tm_lb), where=tapped)
    model.rows(Rows.TAP_MAX, -np.inf, 0.0, (at_from, 1.0), (behind, -branches.tm_ub), where=tapped)
    inputs = np.stack(
        [np.where(tapped, behind, at_from), vm[:, branches.to], va[:, branches.fr], va[:, branches.to], ta], -1
    )
    scale, meters = np.where(tapped, 1.0, 1 / start.tm), add_meters(model, metered, flows)
    ends = np.stack([rows[:, bus] for bus in (branches.fr, branches.to) for rows in (balance.p, balance.q)], axis=-1)
    guarded = start.closed & guarded & ~metered
    plain, keys = start.closed & ~guarded, Keys(*np.nonzero(guarded))
    at = tuple(np.append(a, b) for a, b in zip(np.nonzero(plain), (meters.keys.period, meters.keys.key)))
    rows = np.vstack([ends[plain], meters.rows.T])
    model.curves.append(BranchFlows(rows, inputs[at], branch_constants(branches, at[1], scale[at])))
    constants = branch_constants(branches, keys.key, scale[guarded])
    guards = add_guards(model, keys, ends[guarded], inputs[guarded], constants, flows[:, guarded])
    return AcNetwork(balance, meters, guards, vm, va, ta, behind, _add_shunts(model, balance, vm, start, controls))


def _add_shunts(model: Builder, balance: Balance, vm: Ints, start: Solution, controls: Controls) -> Ints:
    shunts = model.case.shunts
    free = np.broadcast_to(controls.free_shunts & (shunts.step_lb < shunts.step_ub), start.step.shape)
    place = model.place(Tier.SHUNT, np.arange(len(shunts)))
    stepped = model.variables(-np.inf, np.inf, place, where=free, start=start.step * start.vm[:, shunts.bus] ** 2)
    add_shunt_draws(model, balance.p, -shunts.gs, vm, stepped, start.step)
    add_shunt_draws(model, balance.q, shunts.bs, vm, stepped, start.step)
    for name, lower, upper, step in (
        (Rows.STEP_MIN, 0.0, np.inf, shunts.step_lb),
        (Rows.STEP_MAX, -np.inf, 0.0, shunts.step_ub),
    ):
        rows = model.rows(name, lower, upper, (stepped, 1.0), where=free)
        _add_squares(model, rows, vm[:, shunts.bus], -1.0 * step * free)
    return stepped


def add_shunt_draws(model: Builder, balances: Ints, per_step: Floats, vm: Ints, stepped: Ints, step: Floats) -> None:
    """Into rows by (period, bus). A shunt that has no `stepped` column keeps its `step`."""
    bus = model.case.shunts.bus
    model.add(balances[:, bus], stepped, per_step)
    _add_squares(model, balances[:, bus], vm[:, bus], per_step * step * (stepped < 0))


def _add_squares(model: Builder, rows: Ints, voltage: Ints, scale: Floats) -> None:
    present = scale != 0
    model.curves.append(Squares(rows[present][:, None], voltage[present][:, None], scale[present]))
