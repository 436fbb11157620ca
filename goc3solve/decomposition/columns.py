"""The restricted master's columns: schedules that solved a device's pricing subproblem."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from goc3solve.arrays import Bools, Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.decomposition.subproblems import Subproblem, solve_by_milp, solve_subproblem, unschedulable
from goc3solve.decomposition.unit.layout import OUTPUTS
from goc3solve.search.workers import Context

_ROUNDING = 1e-9  # relative: a schedule that gains less on the known columns is one of them


@dataclass(frozen=True)
class Columns:
    device: Ints
    outputs: sparse.csr_array  # by (column, variable of the coupling constraints)
    on: Bools  # by (column, period)
    cost: Floats
    weight: Floats  # in the convex combination; a device's add up to 1
    idle: Floats  # rounds since it had any

    @classmethod
    def none(cls, case: Case) -> Self:
        outputs, on = sparse.csr_array((0, case.devices.p_ub.size * OUTPUTS)), np.zeros((0, case.periods), bool)
        return cls(np.zeros(0, int), outputs, on, *np.zeros((3, 0)))

    def select(self, chosen: Ints) -> Self:
        return type(self)(*(values[chosen] for values in vars(self).values()))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        device, outputs, *rest = zip(*(vars(part).values() for part in parts))
        return cls(np.concatenate(device), sparse.vstack(outputs, format="csr"), *map(np.concatenate, rest))

    def normalised(self, devices: int) -> Self:
        weight = np.where(sum_by(self.device, self.weight, devices)[self.device] > 0, self.weight, 1.0)
        return replace(self, weight=weight / sum_by(self.device, weight, devices)[self.device])

    def statuses(self, devices: int) -> Floats:
        """Fractional statuses, by (period, device)."""
        used = self.weight > 0
        return sum_by(self.device[used], self.on[used].T * self.weight[used], devices)


def generate_columns(context: Context, subproblem: Subproblem, known: Floats) -> tuple[Floats, Columns]:
    """Each device's least cost less earnings, and the columns that beat the `known` values."""
    case, solved = context.case, solve_subproblem(context.case, subproblem)
    earned = np.einsum("jtk,jtk->j", subproblem.earnings, solved.output)
    value, cost = solved.value.copy(), solved.value + earned
    for k in np.flatnonzero(unschedulable(case, subproblem, solved)).tolist():
        solved.value[k] = -np.inf
        solve_by_milp(context, subproblem, k, solved)
        earned[k] = np.vdot(subproblem.earnings[k], solved.output[k])
        value[k], cost[k] = max(value[k], solved.value[k]), solved.value[k] + earned[k]
    better = np.flatnonzero(np.isfinite(cost) & (value < known - _ROUNDING * (abs(cost) + abs(earned))))
    device, width = subproblem.devices[better], solved.output[0].size
    local = sparse.csr_array(solved.output[better].reshape(len(better), width))
    columns = local.indices + np.repeat(device * width, np.diff(local.indptr)).astype(np.int32)
    outputs = sparse.csr_array((local.data, columns, local.indptr), (len(better), len(case.devices) * width))
    return value, Columns(device, outputs, solved.on[better], cost[better], *np.zeros((2, len(better))))
