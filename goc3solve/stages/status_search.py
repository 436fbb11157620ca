"""Good statuses from a commitment MILP without solving all of it.

Its LP is nearly whole, while HiGHS spends seconds on each round of cuts for the full model. So the search fixes what
the LP has decided, and frees more only as time allows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from goc3solve.arrays import Array
from goc3solve.solvers.choices import Backends
from goc3solve.solvers.problem import Limits, Problem, Result
from goc3solve.solvers.solve import solve_linear

_SETTLED_COST = 0.1  # a reduced cost of this many typical prices keeps a column where it is


def search_statuses(
    problem: Problem, on: Array, relaxed: Result, best: Result, limits: Limits, backends: Backends
) -> Iterator[Result]:
    """The best result after each of a series of wider MILPs. `on` are the status columns, by (period, device)."""
    assert relaxed.x is not None and relaxed.duals is not None
    x, fractional = relaxed.x, abs(relaxed.x[on] - relaxed.x[on].round()) > 1e-6
    settled = ~problem.integer & (abs(problem.cost + relaxed.duals @ problem.matrix) > _SETTLED_COST * problem.unit)
    for width in range(4):
        if best.objective <= relaxed.objective + limits.absolute_gap or not limits.seconds:
            return
        if width == 0 or best.x is None:
            free, still, start = fractional, np.zeros(0, int), x
        else:
            differs, start = abs(best.x[on] - x[on]) > 1e-6, best.x
            free = differs | (differs.any(axis=0) & (width >= 2)) | (width == 3)
            still = np.flatnonzero(settled & (abs(best.x - x) < 1e-9) & (width < 3))
        held = on[~np.broadcast_to(free, on.shape)]
        narrowed = problem.narrowed(held, start[held].round(), start[held].round()).narrowed(still, x[still], x[still])
        # The first MILP is there to find most of the gain quickly; the later ones prove the rest.
        at_stake = best.objective - relaxed.objective if best.x is not None else 1e-3 * abs(relaxed.objective)
        gap = max(limits.absolute_gap, (0.02 if width == 0 else 0.005) * at_stake)
        result = solve_linear(
            replace(narrowed, start=start.round()), replace(limits, absolute_gap=gap, use_start=width > 0), backends
        )
        best = result if result.objective < best.objective else best
        yield best
