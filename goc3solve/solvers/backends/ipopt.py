"""Nonlinear problems by Ipopt, on the same derivatives as our own method."""

from typing import Any

import cyipopt
import numpy as np

from goc3solve import work
from goc3solve.arrays import Floats, Ints, sum_by
from goc3solve.solvers.functions import Functions
from goc3solve.solvers.problem import Limits, Problem, SolverResult, Status
from goc3solve.work import Step

# Status 2, infeasible, is only local: like any other ending it counts as a stall, so that the fallback is tried.
_STATUSES = {0: Status.OPTIMAL, 1: Status.OPTIMAL, 5: Status.TIME_LIMIT}
# Ipopt widens bounds by default, and a solution is checked at 1e-8.
_OPTIONS = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0, "constr_viol_tol": 1e-8, "max_iter": 500}


class Callbacks:
    """The interface that cyipopt calls."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem, self.limits, self.iterations = problem, limits, 0
        self.functions = functions = Functions(problem.matrix, problem.curves, problem.pinned)
        self.squared, size = np.flatnonzero(problem.quadratic), len(problem.cost)
        # Ipopt would take an empty pattern for a missing Hessian, so the first diagonal entry is always there.
        cells = np.concatenate(
            [functions.hessian_row * size + functions.hessian_column, self.squared * (size + 1), [0]]
        )
        self.cells, self.slots = np.unique(cells, return_inverse=True)

    def objective(self, x: Floats) -> float:
        return self.problem.objective(x) / self.problem.unit

    def gradient(self, x: Floats) -> Floats:
        return (self.problem.cost + self.problem.quadratic * (x - self.problem.center)) / self.problem.unit

    def constraints(self, x: Floats) -> Floats:
        return self.functions.rows(x)

    def jacobianstructure(self) -> tuple[Ints, ...]:
        return tuple(self.functions.jacobian.tocoo().coords)

    def jacobian(self, x: Floats) -> Floats:
        self.functions.differentiate(x, np.zeros(len(self.problem.row_lower)))
        return self.functions.jacobian.data

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return np.divmod(self.cells, len(self.problem.cost))

    def hessian(self, x: Floats, duals: Floats, weight: float) -> Floats:
        squares = weight / self.problem.unit * self.problem.quadratic[self.squared]
        return sum_by(
            self.slots, np.concatenate([self.functions.differentiate(x, duals), squares, [0]]), len(self.cells)
        )

    def intermediate(self, _mode: int, iteration: int, *_progress: float) -> bool:
        self.iterations = iteration
        work.count(Step.LIBRARY_ITERATION, len(self.cells) + self.functions.jacobian.nnz)
        return self.limits.left > 0


def solve(problem: Problem, limits: Limits, callbacks: Callbacks | None = None, **options: Any) -> SolverResult:
    callbacks = callbacks or Callbacks(problem, limits)
    ipopt = cyipopt.Problem(
        len(problem.cost),
        len(problem.row_lower),
        callbacks,
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
    )
    for name, value in (_OPTIONS | {"tol": limits.relative_gap, "mu_strategy": "adaptive"} | options).items():
        ipopt.add_option(name, value)
    x, info = ipopt.solve(np.clip(problem.start, problem.lower, problem.upper))
    status = _STATUSES.get(info["status"], Status.STALLED)
    return SolverResult(status, x, info["mult_g"] * problem.unit, problem.objective(x), iterations=callbacks.iterations)
