"""A problem with equality rows only, split into core columns and the singles that lie in one row each."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints, positions
from goc3solve.compiled import jit
from goc3solve.solvers.functions import Functions
from goc3solve.solvers.problem import Problem

_LEAST_OBJECTIVE = 0.1  # where costs and values cancel


class StandardForm:
    """Columns are ordered core, slacks, other singles. Costs are in units of `problem.unit`."""

    def __init__(self, problem: Problem) -> None:
        row, column = problem.matrix.coords
        size, rows = len(problem.cost), len(problem.row_lower)
        single = np.zeros(size + len(problem.pinned), bool)
        single[:size] = np.bincount(column, minlength=size) == 1
        for curves in problem.curves:
            single[curves.columns] = False
        core, own = np.flatnonzero(~single[:size]), single[column]
        ranged = np.flatnonzero(problem.row_upper - problem.row_lower > 1e-12)
        self.core_count, self.convex = len(core), all(curves.convex for curves in problem.curves)
        self.single_row = np.concatenate([ranged, row[own]]).astype(np.uint32)
        self.single_value = np.concatenate([np.full(len(ranged), -1.0), problem.matrix.data[own]])
        self.target = problem.row_lower.copy()
        self.target[ranged] = 0.0

        def arrange(values: Floats, slack: Floats | float = 0.0) -> Floats:
            return np.concatenate([values[core], np.broadcast_to(slack, len(ranged)), values[column[own]]])

        self.lower = arrange(problem.lower, problem.row_lower[ranged])
        self.upper = arrange(problem.upper, problem.row_upper[ranged])
        self.finite = np.isfinite([self.lower, self.upper]).astype(float)
        self.bounds = max(self.finite.sum(), 1.0)
        self.cost, self.quadratic = arrange(problem.cost) / problem.unit, arrange(problem.quadratic) / problem.unit
        self.center, self.start = arrange(problem.center), arrange(problem.start)
        self.constant, self.has_squares = problem.constant / problem.unit, bool(problem.quadratic.any())
        self.column_place, self.row_place = problem.column_place[core], problem.row_place
        at = positions(np.concatenate([core, size + np.arange(len(problem.pinned))]), len(single))
        matrix = sparse.coo_array((problem.matrix.data[~own], (row[~own], at[column[~own]])), (rows, len(core)))
        moved = tuple(replace(curves, columns=at[curves.columns]) for curves in problem.curves)
        self.functions = Functions(matrix, moved, problem.pinned)
        at[column[own]] = len(core) + len(ranged) + np.arange(own.sum())
        self.original = at[:size]
        bent = np.zeros(rows + 1, bool)
        for curves in problem.curves:
            bent[curves.rows] |= curves.convex
        self.cone_rows = ranged[bent[ranged]]
        self.cone_slacks = len(core) + np.flatnonzero(bent[ranged])
        self.curved = np.zeros(len(self.cost))
        self.curved[self.functions.hessian_row] = 1.0

    def objective(self, x: Floats) -> float:
        squares = self.quadratic @ (x - self.center) ** 2 / 2 if self.has_squares else 0.0
        return float(self.constant + self.cost @ x + squares)

    def residual(self, x: Floats) -> Floats:
        residual = self.functions.rows(x[: self.core_count])
        _add_singles(self.single_row, self.single_value, x[self.core_count :], self.target, residual)
        return residual

    def descent(self, x: Floats, y: Floats) -> Floats:
        """Minus the gradient of the Lagrangian without the bounds, at the last differentiated point."""
        descent = -self.cost - self.quadratic * (x - self.center) if self.has_squares else -self.cost
        functions = self.functions
        _subtract_prices(
            functions.pointer, functions.index, functions.jacobian.data, self.single_row, self.single_value, y, descent
        )
        return descent


def scale_of(objective: float) -> float:
    """What a relative gap is a share of."""
    return max(abs(objective), _LEAST_OBJECTIVE)


@jit
def _add_singles(row: Ints, value: Floats, x: Floats, target: Floats, residual: Floats) -> None:
    for r in range(len(residual)):
        residual[r] -= target[r]
    for s in range(len(row)):
        residual[row[s]] += value[s] * x[s]


@jit
def _subtract_prices(
    pointer: Ints, index: Ints, data: Floats, single_row: Ints, single_value: Floats, y: Floats, descent: Floats
) -> None:
    for r in range(len(y)):
        price = y[r]
        for p in range(pointer[r], pointer[r + 1]):
            descent[index[p]] -= data[p] * price
    singles = descent[len(descent) - len(single_row) :]
    for s in range(len(single_row)):
        singles[s] -= single_value[s] * y[single_row[s]]
