"""The commitment MILP over one neighbourhood, against the linear network, as a worker runs it."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Array
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.devices import add_scheduled_devices
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.linear_network import Cut, LocalModel, add_cuts, add_local_model
from goc3solve.formulation.timing import status_bounds
from goc3solve.formulation.zones import Outside, add_zones
from goc3solve.runtime.task import Context
from goc3solve.solvers.problem import Limits, Problem, Result, Status
from goc3solve.solvers.solve import solve_linear
from goc3solve.stages.neighbourhood import Neighbourhood
from goc3solve.stages.repair import schedulable


@dataclass(frozen=True)
class Subproblem:
    """Arrays are for the neighbourhood's devices alone."""

    neighbourhood: Neighbourhood
    on: Array
    lower: Array  # limits on power, beyond the devices' own
    upper: Array
    outside: Outside
    local: list[LocalModel]
    cuts: list[Cut]
    tolerance: float  # dollars


@dataclass(frozen=True)
class Proposal:
    devices: Array
    on: Array
    output: Output
    gain: float  # as the linear model predicts it
    complete: bool  # whether the MILP was solved within its time
    seconds: float


def propose(context: Context, sub: Subproblem) -> Proposal | None:
    case, budget = context.case.with_devices(sub.neighbourhood.devices), context.left
    model, (must, may) = Builder(case, case.horizon), status_bounds(case)
    free = sub.neighbourhood.free
    status, output = add_scheduled_devices(model, np.where(free, must, sub.on), np.where(free, may, sub.on), sub.on)
    add_zones(model, status, output, None, sub.outside)
    penalties = add_cuts(model, output, sub.cuts, -np.inf)
    for local in sub.local:
        add_local_model(model, output, local, penalties)
    problem = _bounded(model.problem(), output.power, sub.lower, sub.upper)
    limits = Limits(context.until, 0.0, sub.tolerance, use_start=True)
    present = solve_linear(_bounded(problem, status.on, sub.on, sub.on), limits, context.backends)
    result = _search(context, problem, limits, present)
    if result.x is None or present.x is None:
        return Proposal(sub.neighbourhood.devices, sub.on, output, 0.0, False, budget)
    on = result.x[status.on] > 0.5
    on = np.where(schedulable(case, on), on, sub.on)
    gain = present.objective - result.objective
    return Proposal(sub.neighbourhood.devices, on, output.values(result.x), gain, result.status is Status.OPTIMAL, budget - context.left)


def _search(context: Context, problem: Problem, limits: Limits, present: Result) -> Result:
    """First among the statuses on which the LP and the present schedule disagree; then, with time left, among all."""
    relaxed = solve_linear(replace(problem, integer=np.zeros_like(problem.integer)), limits, context.backends)
    if relaxed.x is None or present.x is None or relaxed.status is not Status.OPTIMAL:
        return replace(present, status=Status.TIME_LIMIT)
    whole = np.flatnonzero(problem.integer)
    agreed = whole[abs(relaxed.x - problem.start)[whole] < 1e-6]
    best = present
    for narrowed in (_bounded(problem, agreed, problem.start[agreed], problem.start[agreed]), problem):
        if best.objective <= relaxed.objective + limits.absolute_gap or best.x is None:
            return replace(best, status=Status.OPTIMAL)
        if context.left <= 0:
            return replace(best, status=Status.TIME_LIMIT)
        result = solve_linear(replace(narrowed, start=best.x.round()), limits, context.backends)
        best = result if result.objective < best.objective else replace(best, status=result.status)
    return best


def _bounded(problem: Problem, columns: Array, lower: Array, upper: Array) -> Problem:
    new_lower, new_upper = problem.lower.copy(), problem.upper.copy()
    new_lower[columns], new_upper[columns] = (np.clip(b, problem.lower[columns], problem.upper[columns]) for b in (lower, upper))
    return replace(problem, lower=new_lower, upper=new_upper)
