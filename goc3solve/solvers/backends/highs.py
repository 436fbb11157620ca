"""LPs and MILPs by HiGHS."""

import threading
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from goc3solve.solvers.problem import Limits, Problem, SolverResult, Status

_MODEL = highspy.HighsModelStatus
_STATUSES = {
    _MODEL.kOptimal: Status.OPTIMAL, _MODEL.kTimeLimit: Status.TIME_LIMIT, _MODEL.kInfeasible: Status.INFEASIBLE,
    _MODEL.kUnboundedOrInfeasible: Status.INFEASIBLE,
}  # fmt: skip
_FOR_BOUND = {
    "mip_heuristic_effort": 0.0, "mip_allow_restart": False, "mip_pscost_minreliable": 0,
    **{f"mip_heuristic_run_{name}": False for name in ("rens", "rins", "root_reduced_cost", "feasibility_jump")},
}  # fmt: skip
_GRACE = 1.0  # seconds past its limit; the pool waits a little longer for a task


def solve(problem: Problem, limits: Limits, **options: Any) -> SolverResult:
    result = _run(problem, limits, options)
    if result.status in (Status.INFEASIBLE, Status.FAILED):  # HiGHS's presolve has misjudged feasible models
        return _run(problem, limits, options | {"presolve": "off"})
    return result


def _run(problem: Problem, limits: Limits, options: dict[str, Any]) -> SolverResult:
    highs, is_milp = highspy.Highs(), bool(problem.integer.any())  # a used object counts its earlier time
    chosen = {"output_flag": False, "threads": 1, "time_limit": limits.seconds}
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
        highs.setSolution(len(problem.start), np.arange(len(problem.start), dtype=np.int32), problem.start)
    if not is_milp:
        highs.run()
    elif overrun := _run_watched(highs, problem, limits):
        return overrun
    status, info, solution = _STATUSES.get(highs.getModelStatus()), highs.getInfo(), highs.getSolution()
    bound = info.mip_dual_bound if is_milp and status in (Status.OPTIMAL, Status.TIME_LIMIT) else -np.inf
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible and status is not Status.OPTIMAL:
        return SolverResult(status or Status.FAILED, bound=bound)
    x, duals = np.array(solution.col_value), -np.array(solution.row_dual) if solution.dual_valid else None
    return SolverResult(status or Status.STALLED, x, duals, problem.objective(x), bound)


def _run_watched(highs: Any, problem: Problem, limits: Limits) -> SolverResult | None:
    """HiGHS reads its clock only between rounds of cuts. If it overruns, this gives the best that it has reported."""
    found = SolverResult(Status.TIME_LIMIT)

    def note_solution(event: Any) -> None:
        nonlocal found
        x = np.array(event.data_out.mip_solution)
        found = replace(found, x=x, objective=problem.objective(x))

    def note_bound(event: Any) -> None:
        nonlocal found
        found = replace(found, bound=event.data_out.mip_dual_bound)

    highs.cbMipImprovingSolution.subscribe(note_solution)
    highs.cbMipInterrupt.subscribe(note_bound)
    solving = threading.Thread(target=highs.run, daemon=True)
    solving.start()
    solving.join(min(limits.seconds + _GRACE, threading.TIMEOUT_MAX))
    return found if solving.is_alive() else None
