"""Remove fixed columns, one-column rows and rows that cannot bind."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from goc3solve.arrays import Bools, Floats, Ints, positions, sum_by
from goc3solve.solvers.problem import UNPLACED, Problem, SolverResult
from goc3solve.work import Step, count

_TIGHT = 1e-10  # a range this narrow is a point
_CLASH = 1e-7
_MAX_ROUNDS = 8
_COLUMN_FIELDS = ("cost", "quadratic", "center", "reach", "integer", "start", "column_place")


@dataclass(frozen=True)
class Presolved:
    problem: Problem
    columns: Ints
    rows: Ints
    fixed_values: Floats
    row_count: int

    def point(self, x: Floats) -> Floats:
        whole = self.fixed_values.copy()
        whole[self.columns] = x
        return whole

    def expand(self, result: SolverResult) -> SolverResult:
        """The result in terms of the original problem. Removed rows get a dual of 0."""
        x, duals = None if result.x is None else self.point(result.x), None
        if result.duals is not None:
            duals = np.zeros(self.row_count)
            duals[self.rows] = result.duals
        return replace(result, x=x, duals=duals)


def presolve(problem: Problem) -> Presolved | None:
    """A smaller problem with the same optimum, or None if the bounds alone show that there is no solution."""
    count(Step.MODEL, problem.matrix.nnz)
    work = _Reduction(problem)
    for _ in range(_MAX_ROUNDS):
        work.substitute_fixed()
        if not work.simplify_rows() | work.fix_dominated():
            break
    work.substitute_fixed()
    return None if work.infeasible else work.result()


def restrict(problem: Problem, columns: Ints, rows: Ints) -> Problem:
    """An independent part of a linear problem, without the constant."""
    return replace(
        problem,
        matrix=problem.matrix.tocsr()[rows][:, columns].tocoo(),
        constant=0.0,
        **{name: getattr(problem, name)[columns] for name in (*_COLUMN_FIELDS, "lower", "upper")},
        **{name: getattr(problem, name)[rows] for name in ("row_lower", "row_upper", "row_place")},
    )


class _Reduction:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.infeasible = problem, False
        self.row, self.column = (index.astype(np.intp) for index in problem.matrix.coords)
        self.value = problem.matrix.data
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.row_lower, self.row_upper = problem.row_lower.copy(), problem.row_upper.copy()
        self.alive = np.ones(len(self.row_lower), bool)
        self.linear_row, self.linear_column = np.ones(len(self.alive) + 1, bool), problem.quadratic == 0
        for curves in problem.curves:
            self.linear_row[curves.rows], self.linear_column[curves.columns] = False, False
        self.linear_row = self.linear_row[:-1]

    def substitute_fixed(self) -> None:
        whole = np.flatnonzero(self.problem.integer)
        self.lower[whole], self.upper[whole] = np.ceil(self.lower[whole] - 1e-6), np.floor(self.upper[whole] + 1e-6)
        width = self.upper - self.lower
        self.infeasible |= bool((width < -_CLASH).any())
        self.fixed = width <= _TIGHT
        self.upper[self.fixed] = self.lower[self.fixed]
        gone = self.fixed[self.column]
        at = np.flatnonzero(gone)
        shift = self._by_row(self.value[at] * self.lower[self.column[at]], at)
        self.row_lower -= shift
        self.row_upper -= shift
        self._keep_entries(~gone)

    def simplify_rows(self) -> bool:
        """Drop rows that cannot bind, apply those that force their columns, and turn singletons into bounds."""
        at_lower, at_upper = self.value * self.lower[self.column], self.value * self.upper[self.column]
        least, most = self._by_row(np.minimum(at_lower, at_upper)), self._by_row(np.maximum(at_lower, at_upper))
        rows = self.alive & self.linear_row
        self.infeasible |= bool((rows & ((least > self.row_upper + _CLASH) | (most < self.row_lower - _CLASH))).any())
        count = np.bincount(self.row, minlength=len(rows))
        idle = rows & ((count == 0) | ((least >= self.row_lower - _TIGHT) & (most <= self.row_upper + _TIGHT)))
        rows &= ~idle & (self.problem.row_place == UNPLACED)  # callers read the duals of placed rows
        pushed_down, pushed_up = rows & (least >= self.row_upper - _TIGHT), rows & (most <= self.row_lower + _TIGHT)
        single = rows & (count == 1)
        self._force(pushed_down, 1.0)
        self._force(pushed_up & ~pushed_down, -1.0)
        self._tighten(single)
        changed = pushed_down | pushed_up | single
        self.alive &= ~(idle | single)  # a forcing row stays for one more round, which checks it
        self._keep_entries(self.alive[self.row])
        return bool(changed.any())

    def fix_dominated(self) -> bool:
        """Fix a column at its lower bound when neither its cost nor any row asks for more."""
        wanted = np.where(self.value > 0, np.isfinite(self.row_lower)[self.row], np.isfinite(self.row_upper)[self.row])
        free = self.linear_column & (self.problem.cost >= 0) & np.isfinite(self.lower) & (self.upper > self.lower)
        free[self.column[wanted]] = False
        self.upper[free] = self.lower[free]
        return bool(free.any())

    def result(self) -> Presolved:
        problem, columns, rows = self.problem, np.flatnonzero(~self.fixed), np.flatnonzero(self.alive)
        column_at, row_at = positions(columns, len(self.fixed)), positions(rows, len(self.alive) + 1)
        matrix = sparse.coo_array((self.value, (row_at[self.row], column_at[self.column])), (len(rows), len(columns)))
        pinned = np.flatnonzero(self.fixed & ~self.linear_column)
        column_at[pinned] = len(columns) + np.arange(len(pinned))
        values = np.where(self.fixed, self.lower, 0.0)
        constant = problem.cost @ values + (problem.quadratic * self.fixed) @ (values - problem.center) ** 2 / 2
        reduced = replace(
            problem,
            lower=self.lower[columns],
            upper=self.upper[columns],
            matrix=matrix,
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            row_place=problem.row_place[rows],
            curves=tuple(replace(c, rows=row_at[c.rows], columns=column_at[c.columns]) for c in problem.curves),
            pinned=values[pinned],
            constant=problem.constant + float(constant),
            start_duals=None if problem.start_duals is None else problem.start_duals[rows],
            **{name: getattr(problem, name)[columns] for name in _COLUMN_FIELDS},
        )
        return Presolved(reduced, columns, rows, values, len(self.alive))

    def _by_row(self, values: Floats, entries: Ints | slice = slice(None)) -> Floats:
        return sum_by(self.row[entries], values, len(self.alive))

    def _keep_entries(self, keep: Bools) -> None:
        at = np.flatnonzero(keep)
        self.row, self.column, self.value = self.row[at], self.column[at], self.value[at]

    def _force(self, rows: Bools, sign: float) -> None:
        at = np.flatnonzero(rows[self.row])
        down, up = self.column[at[sign * self.value[at] > 0]], self.column[at[sign * self.value[at] < 0]]
        self.upper[down] = self.lower[down]
        self.lower[up] = self.upper[up]

    def _tighten(self, rows: Bools) -> None:
        at = np.flatnonzero(rows[self.row])
        ends = np.array([self.row_lower[self.row[at]], self.row_upper[self.row[at]]]) / self.value[at]
        np.maximum.at(self.lower, self.column[at], ends.min(axis=0))
        np.minimum.at(self.upper, self.column[at], ends.max(axis=0))
