"""A problem with equality rows only, split into core columns and the singles that lie in one row each."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints, positions
from goc3solve.compiled import jit
from goc3solve.solvers.functions import Functions
from goc3solve.solvers.problem import Problem
from goc3solve.solvers.sparse_kernels import add_product

_NARROW = 1e-2  # a column's range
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
        core, own, shared = (np.flatnonzero(mask) for mask in (~single[:size], single[column], ~single[column]))
        ranged = np.flatnonzero(problem.row_upper - problem.row_lower > 1e-12)
        self.core_count, self.convex = len(core), all(curves.convex for curves in problem.curves)
        self.single_row = np.concatenate([ranged, row[own]]).astype(np.uint32)
        self.single_value = np.concatenate([np.full(len(ranged), -1.0), problem.matrix.data[own]])
        self.target = problem.row_lower.copy()
        self.target[ranged] = 0.0
        source = np.concatenate([core, 0 * ranged, column[own]])

        def arrange(values: Floats, slack: Floats | float = 0.0) -> Floats:
            arranged = values.take(source)
            arranged[len(core) : len(core) + len(ranged)] = slack
            return arranged

        self.lower = arrange(problem.lower, problem.row_lower[ranged])
        self.upper = arrange(problem.upper, problem.row_upper[ranged])
        self.finite = np.isfinite([self.lower, self.upper]).astype(float)
        # On its dual residual: a column that can hardly move can hardly cost anything.
        self.leverage = np.minimum((self.upper - self.lower) / _NARROW, 1.0)
        self.bounds = max(self.finite.sum(), 1.0)
        self.cost, self.quadratic = arrange(problem.cost) / problem.unit, arrange(problem.quadratic) / problem.unit
        self.center, self.start = arrange(problem.center), arrange(problem.start)
        self.constant, self.has_squares = problem.constant / problem.unit, bool(problem.quadratic.any())
        self.unit = problem.unit
        self.column_place, self.row_place = problem.column_place[core], problem.row_place
        at = positions(np.concatenate([core, size + np.arange(len(problem.pinned))]), len(single))
        matrix = sparse.coo_array((problem.matrix.data[shared], (row[shared], at[column[shared]])), (rows, len(core)))
        moved = tuple(replace(curves, columns=at[curves.columns]) for curves in problem.curves)
        self.functions = Functions(matrix, moved, problem.pinned)
        at[column[own]] = len(core) + len(ranged) + np.arange(len(own))
        self.original = at[:size]
        bent = np.zeros(rows + 1, bool)
        for curves in problem.curves:
            bent[curves.rows] |= curves.convex
        self.cone_rows = ranged[bent[ranged]]
        self.cone_slacks = len(core) + np.flatnonzero(bent[ranged])
        # The columns in which rows are steep. Beside AC flows, the cones of limits are not: their columns may be
        # nearly free of cost and far from their optimum, and would crawl there if they were held like voltages.
        self.curved = np.zeros(len(self.cost))
        for curves in moved:
            if curves.convex == self.convex:
                self.curved[curves.columns[curves.columns < len(core)]] = 1.0

    def objective(self, x: Floats) -> float:
        squares = self.quadratic @ (x - self.center) ** 2 / 2 if self.has_squares else 0.0
        return float(self.constant + self.cost @ x + squares)

    def residual(self, x: Floats) -> Floats:
        residual = self.functions.rows(x[: self.core_count])
        _add_singles(self.single_row, self.single_value, x[self.core_count :], self.target, residual)
        return residual

    def unsafe_violation(self, residual: Floats) -> float:
        """Without that of the convex rows, which Newton's steps mend from anywhere."""
        return float(abs(residual).sum() - abs(residual[self.cone_rows]).sum())

    def descent(self, x: Floats, y: Floats) -> Floats:
        """Minus the gradient of the Lagrangian without the bounds, at the last differentiated point."""
        descent = -self.cost - self.quadratic * (x - self.center) if self.has_squares else -self.cost
        functions, prices = self.functions, -y
        add_product(functions.index, functions.entry_row, functions.jacobian.data, prices, descent)
        _add_single_prices(self.single_row, self.single_value, prices, descent[self.core_count :])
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
def _add_single_prices(row: Ints, value: Floats, prices: Floats, descent: Floats) -> None:
    for s in range(len(row)):
        descent[s] += value[s] * prices[row[s]]
