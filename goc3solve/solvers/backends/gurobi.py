"""LPs and MILPs by Gurobi. Its licence is only tested by solving, and may depend on the model's size."""

from functools import cache

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse

from goc3solve import work
from goc3solve.arrays import sum_by
from goc3solve.solvers.problem import LicenceError, Limits, Problem, SolverResult, Status

_STATUSES = {
    GRB.OPTIMAL: Status.OPTIMAL, GRB.WORK_LIMIT: Status.TIME_LIMIT, GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.INF_OR_UNBD: Status.INFEASIBLE,
}  # fmt: skip


def solve(problem: Problem, limits: Limits) -> SolverResult:
    try:
        with gurobipy.Model(env=_environment()) as model:
            return _solve(model, problem, limits)
    except gurobipy.GurobiError as error:
        if error.errno in (GRB.Error.NO_LICENSE, GRB.Error.SIZE_LIMIT_EXCEEDED):
            raise LicenceError(f"Gurobi error {error.errno}: {error}") from None
        raise


@cache
def _environment() -> gurobipy.Env:
    return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})


def _solve(model: gurobipy.Model, problem: Problem, limits: Limits) -> SolverResult:
    model.Params.WorkLimit, model.Params.MIPGap = limits.left, limits.relative_gap
    model.Params.MIPGapAbs = limits.absolute_gap
    if limits.for_bound:
        model.Params.Heuristics = 0
    is_milp, kinds = bool(problem.integer.any()), np.where(problem.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(len(problem.cost), lb=problem.lower, ub=problem.upper, obj=problem.cost, vtype=kinds)
    model.ObjCon = problem.constant
    equal = problem.row_lower == problem.row_upper
    parts = [
        np.flatnonzero(m)
        for m in (equal, ~equal & np.isfinite(problem.row_upper), ~equal & np.isfinite(problem.row_lower))
    ]
    rows = np.concatenate(parts)
    senses = np.repeat([GRB.EQUAL, GRB.LESS_EQUAL, GRB.GREATER_EQUAL], list(map(len, parts)))
    sides = np.where(senses == GRB.LESS_EQUAL, problem.row_upper[rows], problem.row_lower[rows])
    constraints = model.addMConstr(sparse.csr_matrix(problem.matrix)[rows], x, senses, sides)
    if limits.use_start and is_milp:
        x.Start = problem.start
    model.optimize()
    work.advance(model.Work)  # Gurobi's own unit is about a second too
    status = _STATUSES.get(model.Status)
    bound = model.ObjBound if is_milp and status in (Status.OPTIMAL, Status.TIME_LIMIT) else -np.inf
    if model.SolCount == 0:
        return SolverResult(status or Status.FAILED, bound=bound)
    duals = None if is_milp or status is not Status.OPTIMAL else -sum_by(rows, constraints.Pi, len(equal))
    return SolverResult(status or Status.STALLED, x.X, duals, problem.objective(x.X), bound)
