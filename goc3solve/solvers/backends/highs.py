"""LPs and MILPs by HiGHS."""

from typing import Any

import highspy
import numpy as np

from goc3solve import work
from goc3solve.solvers.backends.highs_branching import improve
from goc3solve.solvers.problem import Limits, Problem, SolverResult, Status
from goc3solve.work import Step

_MODEL = highspy.HighsModelStatus
_STATUSES = {
    _MODEL.kOptimal: Status.OPTIMAL, _MODEL.kTimeLimit: Status.TIME_LIMIT, _MODEL.kInfeasible: Status.INFEASIBLE,
    _MODEL.kUnboundedOrInfeasible: Status.INFEASIBLE, _MODEL.kInterrupt: Status.TIME_LIMIT,
    _MODEL.kIterationLimit: Status.TIME_LIMIT,
}  # fmt: skip
# These solve MILPs of their own, in which HiGHS calls no callback, so their work could be neither counted nor ended.
_NO_SUB_MIPS = {f"mip_heuristic_run_{name}": False for name in ("rens", "rins", "root_reduced_cost")}
_FOR_BOUND = {
    "mip_heuristic_effort": 0.0, "mip_heuristic_run_feasibility_jump": False, "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}  # fmt: skip


def solve(problem: Problem, limits: Limits, **options: Any) -> SolverResult:
    result = _run(problem, limits, options)
    if result.status in (Status.INFEASIBLE, Status.FAILED):  # HiGHS's presolve has misjudged feasible models
        return _run(problem, limits, options | {"presolve": "off"})
    return result


def _run(problem: Problem, limits: Limits, options: dict[str, Any]) -> SolverResult:
    highs, is_milp = highspy.Highs(), bool(problem.integer.any())
    chosen: dict[str, Any] = {"output_flag": False, "threads": 1} | _NO_SUB_MIPS
    chosen |= {"mip_rel_gap": limits.relative_gap, "mip_abs_gap": max(limits.absolute_gap, 1e-6)}
    for name, value in (chosen | (_FOR_BOUND if limits.for_bound else {}) | options).items():
        highs.setOptionValue(name, value)
    matrix = problem.matrix.tocsc()
    loaded = highs.passModel(
        *matrix.shape[::-1], matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize),
        problem.constant, problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper,
        matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, problem.integer.astype(np.int32),
    )  # fmt: skip
    if loaded == highspy.HighsStatus.kError:
        return SolverResult(Status.FAILED)
    if limits.use_start and is_milp:
        if limits.nearly_integral and (result := improve(highs, problem, limits)):
            return result
        highs.setSolution(len(problem.start), np.arange(len(problem.start), dtype=np.int32), problem.start)
    (_run_milp if is_milp else _run_lp)(highs, problem, limits)
    status, info, solution = _STATUSES.get(highs.getModelStatus()), highs.getInfo(), highs.getSolution()
    work.count(Step.SIMPLEX, max(info.simplex_iteration_count, 0) * len(problem.row_lower))
    bound = info.mip_dual_bound if is_milp and status in (Status.OPTIMAL, Status.TIME_LIMIT) else -np.inf
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible and status is not Status.OPTIMAL:
        return SolverResult(status or Status.FAILED, bound=bound)
    x, duals = np.array(solution.col_value), -np.array(solution.row_dual) if solution.dual_valid else None
    return SolverResult(status or Status.STALLED, x, duals, problem.objective(x), bound)


def _run_lp(highs: Any, problem: Problem, limits: Limits) -> None:
    rows = len(problem.row_lower)
    work.count(Step.LP, problem.matrix.nnz)
    highs.setOptionValue("simplex_iteration_limit", int(min(limits.left / work.cost(Step.SIMPLEX, rows + 1), 1e9)))
    highs.run()


def _run_milp(highs: Any, problem: Problem, limits: Limits) -> None:
    """HiGHS checks its limits at places that do not depend on time, so those checks are counted."""

    def check(event: Any) -> None:
        work.count(Step.MILP_NODE if event.data_out.mip_node_count else Step.MILP_ROOT, problem.matrix.nnz)
        if not limits.left:
            event.interrupt()

    work.count(Step.MILP, problem.matrix.nnz)
    highs.cbMipInterrupt.subscribe(check)
    highs.run()
