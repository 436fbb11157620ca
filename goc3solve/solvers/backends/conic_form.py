"""A convex problem as conic solvers take it: matrix @ x + s = target, with s zero, non-negative or in cones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from goc3solve import work
from goc3solve.arrays import Floats
from goc3solve.solvers.problem import Cones, Problem
from goc3solve.work import Step

CONE_SIZE = 4
_UNBINDING = 1e15


@dataclass(frozen=True)
class ConicForm:
    """Costs are in units of `problem.unit`. `to_duals` maps the conic duals back to the problem's rows."""

    cost: Floats
    quadratic: Floats
    matrix: sparse.csc_array
    target: Floats
    zeros: int
    nonnegatives: int
    cones: int
    to_duals: sparse.csr_array
    orders: tuple[int, ...] = ()  # of the semidefinite cones, which come last

    @property
    def iteration_work(self) -> float:
        dense = sum((order * (order + 1) // 2) ** 2 for order in self.orders)
        return work.cost(Step.SEMIDEFINITE, dense) if dense else work.cost(Step.LIBRARY_ITERATION, self.matrix.nnz)

    def with_blocks(self, entries: sparse.csr_array, constant: Floats, orders: Sequence[int]) -> Self:
        """`entries` @ x + `constant` holds the triangles of semidefinite matrices. Further columns are free."""
        more = entries.shape[1] - len(self.cost)
        widened = sparse.hstack([self.matrix, sparse.csc_array((len(self.target), more))])
        return replace(
            self, cost=np.pad(self.cost, (0, more)), quadratic=np.pad(self.quadratic, (0, more)),
            matrix=sparse.vstack([widened, -entries], format="csc"), target=np.append(self.target, constant),
            orders=tuple(orders),
        )  # fmt: skip

    @classmethod
    def of(cls, problem: Problem) -> Self:
        rows, size = problem.matrix.shape
        families = [curves for curves in problem.curves if isinstance(curves, Cones)]
        cone_rows = np.concatenate([np.zeros(0, int), *(family.rows[:, 0] for family in families)])
        # Rows, columns and pinned constants are all expressions, from which `pick` makes the conic rows.
        expressions = sparse.vstack([problem.matrix, sparse.eye_array(size + len(problem.pinned), size)], format="csr")
        lower, upper = np.append(problem.row_lower, problem.lower), np.append(problem.row_upper, problem.upper)
        upper[cone_rows] = np.inf
        equal = lower == upper
        parts = [
            np.flatnonzero(mask) for mask in (equal, ~equal & (upper < _UNBINDING), ~equal & (lower > -_UNBINDING))
        ]
        chosen, sign = np.concatenate(parts), np.repeat([1.0, 1.0, -1.0], list(map(len, parts)))
        linear = sparse.csr_array((sign, (np.arange(len(chosen)), chosen)), (len(chosen), expressions.shape[0]))
        picks = [_cone_picks(family, rows, expressions.shape[0]) for family in families]
        pick = sparse.vstack([linear, *picks], format="csr")
        target = -pick @ np.append(np.zeros(rows + size), problem.pinned)
        target[: len(chosen)] = np.where(sign > 0, upper[chosen], -lower[chosen])
        cost = (problem.cost - problem.quadratic * problem.center) / problem.unit
        return cls(
            cost, problem.quadratic / problem.unit, (pick @ expressions).tocsc(), target, len(parts[0]),
            len(parts[1]) + len(parts[2]), len(cone_rows), (problem.unit * pick[:, :rows].T).tocsr(),
        )  # fmt: skip


def _cone_picks(cones: Cones, first_column: int, width: int) -> sparse.csr_array:
    """s = (c + d, c - d, 2 sqrt(scale) a, 2 sqrt(scale) b), where the cone's row is -d."""
    (a, b, c), row = first_column + cones.columns.T, cones.rows[:, 0]
    first, one, root = CONE_SIZE * np.arange(len(row)), np.ones(len(row)), 2 * np.sqrt(cones.scale)
    at = (
        np.concatenate([first, first, first + 1, first + 1, first + 2, first + 3]),
        np.concatenate([c, row, c, row, a, b]),
    )
    return sparse.csr_array((np.concatenate([-one, one, -one, -one, -root, -root]), at), (CONE_SIZE * len(row), width))
