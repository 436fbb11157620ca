"""Prices for a given solution: the duals of AC solves that hold its statuses, shunt steps and topology."""

import time
from dataclasses import dataclass

import numpy as np

from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import Effort
from goc3solve.dispatch.windows import longest_window, tied_periods
from goc3solve.formulation.timing import Commitment
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import Options
from goc3solve.scoring.evaluate import spend

_PATIENCE = 14_400.0  # seconds, against a solver that never returns
_PASSES = 4  # each follows the limits that the last one ran into
_FAR = 1e-3  # of the spend: a solution that gains more is no optimum, and a pass that gains less is the last
_BUS_PERIODS = 150_000  # in one model; about 3 GB


@dataclass(frozen=True)
class Priced:
    optimum: Plan  # the local optimum that is reached from the solution, with its duals
    doubts: tuple[str, ...]


def run_pricing(
    case: Case, solution: Solution, workers: int | None, observer: Observer, settled: float = _FAR
) -> Priced:
    with Run(case, Options(_PATIENCE, workers=workers, allow_switching=True), time.monotonic(), observer) as run:
        given = run.judge.score(solution)
        if given is None:
            raise Stopped("the workers could not score the solution")
        plan, doubts = given, tuple[str, ...]()
        for _ in range(_PASSES):
            before = plan
            plan, doubts = _solve_again(run, plan)
            if abs(plan.z - before.z) <= settled * abs(spend(given.evaluation)):
                break
        return Priced(plan, (*doubts, *_distance(given, plan)))


def _solve_again(run: Run, plan: Plan) -> tuple[Plan, tuple[str, ...]]:
    """Periods that a ramp or an energy limit ties share one model, so that its duals count the tie."""
    solver = dispatcher(run)
    with run.pool.stage("prices"):
        windows = solver.windows(plan.solution, plan, longest_window(run.case, _BUS_PERIODS))
        parts = solver.solve(windows, Effort(hold_steps=True), run.deadline)
        found = solver.assemble(plan.solution, plan, parts)
    if found is None or not all(found.duals):
        raise Stopped("the AC solves that give the prices failed")
    tied = tied_periods(run.case, Commitment.of(run.case, plan.solution.on), plan.evaluation.power)
    cut = [window.periods.start for window in windows if window.periods.start and tied[window.periods.start - 1]]
    unsettled = [t for periods, solved in parts if not solved.converged for t in range(periods.start, periods.stop)]
    doubts = {
        "the AC solve did not converge, so prices are rough in period": unsettled,
        "the grid is too large to price all tied periods together, so ties are held as they are before period": cut,
    }
    return found, tuple(f"{text} {', '.join(map(str, np.unique(at)))}" for text, at in doubts.items() if at)


def _distance(given: Plan, optimum: Plan) -> tuple[str, ...]:
    gain, spent = optimum.z - given.z, abs(spend(given.evaluation))
    if abs(gain) <= _FAR * spent + 1e-3:
        return ()
    return (
        f"the solution is not at a local optimum: solving again with the same statuses changes z by ${gain:+,.2f}, "
        f"against a spend of ${spent:,.2f}. The prices are that optimum's, and may not support this dispatch",
    )
