"""Cone programs by Clarabel."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from goc3solve import work
from goc3solve.solvers.backends.conic_form import CONE_SIZE, ConicForm
from goc3solve.solvers.problem import Limits, Problem, SolverResult, Status
from goc3solve.work import Step

_STATUSES = {
    "Solved": Status.OPTIMAL, "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE, "DualInfeasible": Status.FAILED, "AlmostDualInfeasible": Status.FAILED,
}  # fmt: skip


def solve(problem: Problem, limits: Limits, **options: Any) -> SolverResult:
    form = ConicForm.of(problem)
    solution = solve_form(form, limits, **options)
    work.advance((solution.iterations + 1) * work.cost(Step.LIBRARY_ITERATION, form.matrix.nnz))
    status = _STATUSES.get(str(solution.status), Status.STALLED if limits.left else Status.TIME_LIMIT)
    if status in (Status.INFEASIBLE, Status.FAILED):
        return SolverResult(status)
    x = np.clip(solution.x, problem.lower, problem.upper)
    return SolverResult(
        status, x, form.to_duals @ np.array(solution.z), problem.objective(x), iterations=solution.iterations
    )


def solve_form(form: ConicForm, limits: Limits, **options: Any) -> Any:
    settings, each = clarabel.DefaultSettings(), work.cost(Step.LIBRARY_ITERATION, form.matrix.nnz)
    chosen: dict[str, Any] = {
        "verbose": False,
        "max_threads": 1,
        "max_iter": int(min(limits.left / each, settings.max_iter)),
        "tol_gap_rel": limits.relative_gap,
    }
    for name, value in (chosen | options).items():
        setattr(settings, name, value)
    cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.nonnegatives)]
    cones += [clarabel.SecondOrderConeT(CONE_SIZE)] * form.cones
    quadratic = sparse.csc_matrix(sparse.diags_array(form.quadratic))
    quadratic.eliminate_zeros()
    return clarabel.DefaultSolver(
        quadratic, form.cost, sparse.csc_matrix(form.matrix), form.target, cones, settings
    ).solve()
