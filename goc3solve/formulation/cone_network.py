"""The second-order cone relaxation of the network on its initial topology, in branch-flow form.

This is the paper's (c, s) form after a linear change of variables, and is far better conditioned.
"""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.duals import Rows
from goc3solve.data.solution import Solution
from goc3solve.formulation.balance import (
    Balance,
    Metered,
    add_balance,
    add_branch_limits,
    add_meters,
    bus_place,
    flow_reach,
)
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.dispatch import Output

Expression = list[tuple[Ints, Floats]]  # columns by (period, branch), each with its coefficients by branch


@dataclass(frozen=True)
class Series:
    """Columns by (period, branch), for the impedance between a branch's tap and its far end."""

    behind: Ints  # times `scale`, the squared voltage behind the tap
    scale: Floats  # by branch
    p: Ints
    q: Ints
    loss: Ints  # |z| * |current|^2


@dataclass(frozen=True)
class ConeNetwork:
    balance: Balance
    meters: Metered
    squared_vm: Ints
    stepped: Ints  # times `steps`, a shunt's step * vm^2
    steps: Floats  # by shunt
    ends: tuple[Expression, ...]  # p_fr, q_fr, p_to, q_to
    series: Series
    apparent: Ints  # by meter: its apparent flow or its rating, whichever is more

    def flows(self, x: Floats) -> Floats:
        """By (end, period, branch)."""
        return np.array([sum(x[columns] * (columns >= 0) * factor for columns, factor in end) for end in self.ends])


def add_cone_network(
    model: Builder, output: Output | None, metered: Bools, flows: Floats, at: Solution | None = None
) -> ConeNetwork:
    """With the limits of the `metered` branches. It starts from `flows`, and from the settings of `at` if given."""
    case, branches, balance = model.case, model.case.branches, add_balance(model, output, at)
    vm, tm, step = (at.vm, at.tm, at.step) if at else (np.ones((1, len(case.buses))), 1.0, case.shunts.initial_step)
    squared = model.variables(case.buses.vm_lb**2, case.buses.vm_ub**2, bus_place(model), start=vm**2)
    near = (vm[:, branches.fr] / tm) ** 2
    behind, scale = _add_taps(model, squared, near)
    closed, place = branches.initially_closed, model.place(Tier.BRANCH, np.arange(len(branches)))
    impedance, reach = np.hypot(branches.r, branches.x), flow_reach(case)
    through = flows[:2] + bool(at) * near * np.array([-branches.g_fr, branches.b_fr + branches.b / 2])[:, None]
    p, q = (model.variables(-np.inf, np.inf, place, where=closed, start=start, reach=reach) for start in through)
    start = impedance * (through**2).sum(axis=0) / near + (0.0 if at else 0.01)
    loss = model.variables(-np.inf, np.inf, place, where=closed, start=start, reach=reach)
    far = squared[:, branches.to]
    drop = (behind, scale), (far, -1.0), (p, -2 * branches.r), (q, -2 * branches.x), (loss, impedance)
    model.rows(Rows.VOLTAGE_DROP, 0.0, 0.0, *((c, factor / impedance) for c, factor in drop), place=place, where=closed)
    model.cones(
        Rows.LOSS, (p[:, closed], q[:, closed], behind[:, closed]), loss[:, closed], (impedance / scale)[closed], None
    )
    one = closed.astype(float)
    ends: tuple[Expression, ...] = (
        [(p, one), (behind, one * scale * branches.g_fr)],
        [(q, one), (behind, -one * scale * (branches.b_fr + branches.b / 2))],
        [(p, -one), (loss, branches.r / impedance), (far, one * branches.g_to)],
        [(q, -one), (loss, branches.x / impedance), (far, -one * (branches.b_to + branches.b / 2))],
    )
    meters = add_meters(model, metered, flows)
    buses = [rows[:, bus] for bus in (branches.fr, branches.to) for rows in (balance.p, balance.q)]
    for end, bus_rows, meter_rows in zip(ends, buses, meters.rows):
        for columns, factor in end:
            model.add(bus_rows, columns, -factor)
            model.add(meter_rows, columns[meters.keys.period, meters.keys.key], -factor[meters.keys.key])
    apparent = add_branch_limits(model, meters)
    stepped, steps = _add_shunts(model, balance, squared, step * vm[:, case.shunts.bus] ** 2)
    return ConeNetwork(balance, meters, squared, stepped, steps, ends, Series(behind, scale, p, q, loss), apparent)


def _add_taps(model: Builder, squared: Ints, start: Floats) -> tuple[Ints, Floats]:
    """(vm / tm)^2 of each branch, as a column and a factor on it."""
    branches, buses = model.case.branches, model.case.buses
    tapped, near = branches.initially_closed & (branches.tm_lb < branches.tm_ub), squared[:, branches.fr]
    lower, upper = buses.vm_lb[branches.fr] / branches.tm_ub, buses.vm_ub[branches.fr] / branches.tm_lb
    behind = model.variables(
        lower**2, upper**2, model.place(Tier.TAP, np.arange(len(branches))), where=tapped, start=start
    )
    model.rows(Rows.TAP_MIN, 0.0, np.inf, (near, 1.0), (behind, -(branches.tm_lb**2)), where=tapped)
    model.rows(Rows.TAP_MAX, -np.inf, 0.0, (near, 1.0), (behind, -(branches.tm_ub**2)), where=tapped)
    return np.where(tapped, behind, near), np.where(tapped, 1.0, 1 / branches.tm_lb**2)


def _add_shunts(model: Builder, balance: Balance, squared: Ints, start: Floats) -> tuple[Ints, Floats]:
    shunts = model.case.shunts
    voltage, free = squared[:, shunts.bus], shunts.step_lb < shunts.step_ub
    reach = np.maximum(abs(shunts.step_lb), abs(shunts.step_ub)) * model.case.buses.vm_ub[shunts.bus] ** 2
    place = model.place(Tier.SHUNT, np.arange(len(shunts)))
    stepped = model.variables(-np.inf, np.inf, place, where=free, start=start, reach=reach)
    model.rows(Rows.STEP_MIN, 0.0, np.inf, (stepped, 1.0), (voltage, -shunts.step_lb), where=free)
    model.rows(Rows.STEP_MAX, -np.inf, 0.0, (stepped, 1.0), (voltage, -shunts.step_ub), where=free)
    stepped, steps = np.where(free, stepped, voltage), np.where(free, 1.0, shunts.step_lb)
    for rows, per_step in ((balance.p, -shunts.gs), (balance.q, shunts.bs)):
        model.add(rows[:, shunts.bus], stepped, per_step * steps)
    return stepped, steps
