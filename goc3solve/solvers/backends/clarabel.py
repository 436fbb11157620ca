"""Cone programs by Clarabel."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from goc3solve import work
from goc3solve.arrays import Floats
from goc3solve.solvers.backends.conic_form import CONE_SIZE, ConicForm
from goc3solve.solvers.problem import Limits, Problem, SolverResult, Status

_STATUSES = {
    "Solved": Status.OPTIMAL, "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE, "DualInfeasible": Status.FAILED, "AlmostDualInfeasible": Status.FAILED,
}  # fmt: skip


def solve(problem: Problem, limits: Limits, **options: Any) -> SolverResult:
    form = ConicForm.of(problem)
    solution = solve_form(form, limits, **options)
    work.advance((solution.iterations + 1) * form.iteration_work)
    status = _STATUSES.get(str(solution.status), Status.STALLED if limits.left else Status.TIME_LIMIT)
    if status in (Status.INFEASIBLE, Status.FAILED):
        return SolverResult(status)
    x = np.clip(solution.x, problem.lower, problem.upper)
    return SolverResult(
        status, x, form.to_duals @ np.array(solution.z), problem.objective(x), iterations=solution.iterations
    )


def solve_semidefinite(form: ConicForm, limits: Limits) -> Floats | None:
    """The conic duals."""
    solution = solve_form(form, limits, chordal_decomposition_enable=False)
    work.advance((solution.iterations + 1) * form.iteration_work)
    duals = np.array(solution.z)
    return duals if np.isfinite(duals).all() and "Infeasible" not in str(solution.status) else None


def solve_form(form: ConicForm, limits: Limits, **options: Any) -> Any:
    settings, each = clarabel.DefaultSettings(), form.iteration_work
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
    cones += map(clarabel.PSDTriangleConeT, form.orders)
    quadratic = sparse.csc_matrix(sparse.diags_array(form.quadratic))
    quadratic.eliminate_zeros()
    return clarabel.DefaultSolver(
        quadratic, form.cost, sparse.csc_matrix(form.matrix), form.target, cones, settings
    ).solve()
