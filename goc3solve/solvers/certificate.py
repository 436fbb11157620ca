"""A lower bound on a convex problem from any duals at all, however inexact.

It is the exact minimum of the Lagrangian: in closed form over each cone, and over a box for every other column.
Whatever a solver left in its dual residual is therefore paid for, not ignored.
"""

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.solvers.problem import Cones, Problem


def admissible(problem: Problem, duals: Floats) -> Floats:
    """Duals with the signs that their rows allow."""
    return np.clip(
        duals, np.where(np.isfinite(problem.row_lower), -np.inf, 0), np.where(np.isfinite(problem.row_upper), np.inf, 0)
    )


def lagrangian_bound(problem: Problem, duals: Floats) -> float:
    """The quadratic term, which is never negative, is dropped."""
    y = admissible(problem, duals)
    cones = [curves for curves in problem.curves if isinstance(curves, Cones)]
    for family in cones:
        y[family.rows] = 0.0
    reduced = np.append(problem.cost + y @ problem.matrix, np.zeros(len(problem.pinned)))
    lower = np.append(np.maximum(problem.lower, -problem.reach), problem.pinned)
    upper = np.append(np.minimum(problem.upper, problem.reach), problem.pinned)
    limit_of_row = np.zeros(len(y), int)
    limit_of_row[problem.matrix.coords[0]] = problem.matrix.coords[1]
    for family in cones:
        _minimise_over(family, limit_of_row[family.rows[:, 0]], reduced, lower, upper)
    rows = np.flatnonzero(y)
    columns = np.flatnonzero(reduced)
    from_rows = y[rows] @ np.where(y > 0, problem.row_upper, problem.row_lower)[rows]
    bound = problem.constant - from_rows + reduced[columns] @ np.where(reduced > 0, lower, upper)[columns]
    return -np.inf if np.isnan(bound) else float(bound)


def _minimise_over(cones: Cones, d: Ints, reduced: Floats, lower: Floats, upper: Floats) -> None:
    """With multiplier m, the least of r.(a, b) + m (scale (a^2 + b^2) / c - d) is -|r|^2 c / (4 m scale) - m d."""
    a, b, c = cones.columns.T
    pull = np.hypot(reduced[a], reduced[b]) / (2 * np.sqrt(cones.scale))
    ratio = np.divide(upper[c], upper[d], out=np.ones(len(d)), where=c != d)
    multiplier = np.where(c == d, pull, np.maximum(reduced[d], pull * np.sqrt(ratio)))
    reduced[a] = reduced[b] = 0.0
    lower[d] = np.maximum(lower[d], 0.0)
    np.subtract.at(reduced, d, multiplier)
    np.subtract.at(reduced, c, pull**2 / np.where(multiplier > 0, multiplier, 1.0))
