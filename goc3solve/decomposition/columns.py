"""The restricted master's columns: schedules that solved a device's pricing subproblem."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from goc3solve.arrays import Bools, Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.decomposition.subproblems import Subproblem, solve_by_milp, solve_subproblem, unschedulable
from goc3solve.decomposition.unit.layout import OUTPUTS
from goc3solve.search.workers import Context

_ROUNDING = 1e-9  # relative: a schedule that gains less on the known columns is one of them


class Generated(NamedTuple):
    """New columns, at most one for each device."""

    device: Ints
    outputs: Floats  # by (column, period and output)
    on: Bools
    cost: Floats


@dataclass(frozen=True)
class Columns:
    """A device's schedules are much alike, so each is held as its changes to the device's first."""

    anchor: Floats  # by (device, period and output)
    device: Ints
    changes: sparse.csr_array  # by (column, variable of the coupling constraints)
    on: Bools  # by (column, period)
    cost: Floats
    weight: Floats  # in the convex combination; a device's add up to 1
    idle: Floats  # rounds since it had any

    @classmethod
    def none(cls, case: Case) -> Self:
        anchor, on = np.zeros((len(case.devices), case.periods * OUTPUTS)), np.zeros((0, case.periods), bool)
        return cls(anchor, np.zeros(0, int), sparse.csr_array((0, anchor.size)), on, *np.zeros((3, 0)))

    def select(self, chosen: Ints) -> Self:
        return replace(self, **{name: values[chosen] for name, values in vars(self).items() if name != "anchor"})

    def joined(self, parts: list[Generated]) -> Self:
        anchor = self.anchor if len(self.device) else np.zeros_like(self.anchor)
        for part in parts if not len(self.device) else []:
            anchor[part.device] = part.outputs
        fields: list[tuple] = [(self.device, self.changes, self.on, self.cost, self.weight, self.idle)]
        fields += [(p.device, _changes(p, anchor), p.on, p.cost, *np.zeros((2, len(p.cost)))) for p in parts]
        device, changes, *rest = zip(*fields)
        return type(self)(
            anchor, np.concatenate(device), sparse.vstack(changes, format="csr"), *map(np.concatenate, rest)
        )

    def combined(self) -> Floats:
        """The outputs of the convex combination."""
        outputs = self.weight @ self.changes
        outputs += self.anchor.ravel()
        return outputs

    def normalised(self, devices: int) -> Self:
        weight = np.where(sum_by(self.device, self.weight, devices)[self.device] > 0, self.weight, 1.0)
        return replace(self, weight=weight / sum_by(self.device, weight, devices)[self.device])

    def statuses(self, devices: int) -> Floats:
        """Fractional statuses, by (period, device)."""
        used = self.weight > 0
        return sum_by(self.device[used], self.on[used].T * self.weight[used], devices)


def generate_columns(context: Context, subproblem: Subproblem, known: Floats) -> tuple[Floats, Generated]:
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
    outputs = solved.output.reshape(len(value), -1)[better]
    return value, Generated(subproblem.devices[better], outputs, solved.on[better], cost[better])


def _changes(part: Generated, anchor: Floats) -> sparse.csr_array:
    change, width = part.outputs - anchor[part.device], anchor.shape[1]
    at = np.flatnonzero(change != 0)
    row = at // width
    pointer, column = np.searchsorted(row, np.arange(len(change) + 1)), at + (part.device[row] - row) * width
    return sparse.csr_array(
        (change.ravel()[at], column.astype(np.int32), pointer.astype(np.int32)), (len(change), anchor.size)
    )
