"""Good statuses from a commitment MILP without solving all of it.

Its LP is nearly integral, while HiGHS spends seconds on each round of cuts for the full model. So the search fixes what
the LP has decided, and frees more only as its work allows.
"""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Array, Floats, Ints
from goc3solve.search.repair import schedulable
from goc3solve.search.workers import Context
from goc3solve.solvers.problem import Limits, Problem, SolverResult, Status
from goc3solve.solvers.solve import solve_linear

_SETTLED_COST = 0.1  # a reduced cost of this many typical prices keeps a column where it is
_LEVELS = (0.5, 0.1)  # above which a status is rounded up
_ROUGH_GAP, _FINE_GAP = 0.1, 0.02  # of what is at stake: the first MILP finds most of the gain, and the second the rest


def _round_statuses(
    context: Context, problem: Problem, on: Ints, relaxed: SolverResult, present: SolverResult, tolerance: float
) -> SolverResult:
    """The best of rounding the LP, and of a MILP over the statuses that rounding changed.

    `on` are the status columns of `context.case`, by (period, device); `present` is a known solution.
    """
    assert relaxed.x is not None and relaxed.duals is not None
    x = relaxed.x
    if present.objective - relaxed.objective <= tolerance:
        return present
    rounded = min((_rounded(context, problem, on, x[on] > level, present) for level in _LEVELS), key=_objective)
    best, start = min(present, rounded, key=_objective), rounded.x
    at_stake = best.objective - relaxed.objective
    if at_stake <= tolerance or start is None or context.left <= 0:
        return best
    settled = ~problem.integer & (abs(problem.cost + relaxed.duals @ problem.matrix) > _SETTLED_COST * problem.unit)
    held, still = on[abs(start[on] - x[on]) <= 1e-6], np.flatnonzero(settled & (abs(start - x) < 1e-9))
    narrowed = problem.narrowed(held, start[held].round(), start[held].round()).narrowed(still, x[still], x[still])
    return min(best, _from(context, narrowed, start, max(tolerance, _ROUGH_GAP * at_stake)), key=_objective)


def search_statuses(
    context: Context, problem: Problem, on: Ints, relaxed: SolverResult, present: SolverResult, tolerance: float
) -> tuple[SolverResult, bool]:
    """Round, and then solve the whole MILP while the work lasts. Also says whether nothing better is left."""
    best = _round_statuses(context, problem, on, relaxed, present, tolerance)
    at_stake = best.objective - relaxed.objective
    if at_stake <= tolerance or best.x is None or context.left <= 0:
        return best, at_stake <= tolerance
    result = _from(context, problem, best.x, max(tolerance, _FINE_GAP * at_stake))
    return min(best, result, key=_objective), result.status is Status.OPTIMAL


def _from(context: Context, problem: Problem, start: Floats, gap: float) -> SolverResult:
    return solve_linear(replace(problem, start=start), Limits(context.until, 0.0, gap, True), context.backends)


def _rounded(context: Context, problem: Problem, on: Ints, wanted: Array, present: SolverResult) -> SolverResult:
    """The LP under rounded statuses. A device for which those are no schedule keeps its present ones."""
    assert present.x is not None
    statuses = np.where(schedulable(context.case, wanted), wanted, present.x[on].round())
    result = solve_linear(problem.narrowed(on, statuses, statuses), Limits(context.until), context.backends)
    return present if result.x is None else result


def _objective(result: SolverResult) -> float:
    return result.objective
