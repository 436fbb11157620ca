"""A problem with equality rows only, split into core columns and the singles that lie in one row each."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from goc3solve.arrays import Array, positions
from goc3solve.solvers.functions import Functions
from goc3solve.solvers.problem import Problem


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

        def arrange(values: Array, slack: Array | float = 0.0) -> Array:
            return np.concatenate([values[core], np.broadcast_to(slack, len(ranged)), values[column[own]]])

        self.lower = arrange(problem.lower, problem.row_lower[ranged])
        self.upper = arrange(problem.upper, problem.row_upper[ranged])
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
        self.curved = np.zeros(len(core))
        self.curved[self.functions.hessian_row] = 1.0
        self._singles = sparse.csc_array(
            (self.single_value, self.single_row.astype(np.int32), np.arange(len(self.single_row) + 1, dtype=np.int32)),
            (rows, len(self.single_row)),
        )

    def objective(self, x: Array) -> float:
        squares = self.quadratic @ (x - self.center) ** 2 / 2 if self.has_squares else 0.0
        return float(self.constant + self.cost @ x + squares)

    def residual(self, x: Array) -> Array:
        return self.functions.rows(x[: self.core_count]) + self._singles @ x[self.core_count :] - self.target
