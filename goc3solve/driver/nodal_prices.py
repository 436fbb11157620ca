"""Prices for a given solution: the duals of AC solves that hold its statuses, shunt steps and topology."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import Effort
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.dispatch.windows import longest_window, tied_periods
from goc3solve.driver.run import Run
from goc3solve.formulation.timing import Commitment
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import Options
from goc3solve.scoring.evaluate import spend
from goc3solve.scoring.plan import Plan
from goc3solve.search.incumbent import gain_from
from goc3solve.search.proposal import Part, Proposal
from goc3solve.search.repair import repair

_PATIENCE = 14_400.0  # seconds, against a solver that never returns
_PASSES = 4  # each follows the limits that the last one ran into
_FAR = 1e-3  # of the stake: a solution that gains more is no optimum, and a pass that gains less is the last
_LOWER = 1e-4  # of the stake: a solve that loses more has found another optimum
_PRICING = Effort(hold_steps=True, tolerance=1e-5, patience=100.0)
_BUS_PERIODS = 150_000  # in one model; about 3 GB


@dataclass(frozen=True)
class Priced:
    optimum: Plan  # the local optimum that is reached from the solution, with its duals
    doubts: tuple[str, ...]


def run_pricing(
    case: Case,
    solution: Solution,
    workers: int | None,
    observer: Observer,
    settled: float = _FAR,
    timeout: float = _PATIENCE,
) -> Priced:
    with Run(case, Options(timeout, workers=workers, allow_switching=True), time.monotonic(), observer) as run:
        if not run.tasks.incumbent.begin(solution):
            raise Stopped("the workers could not score the solution")
        plan = given = run.tasks.best.plan
        solver, doubts = Dispatcher(run.tasks, run.limits, run.tasks.rng("prices")), tuple[str, ...]()
        for _ in range(_PASSES):
            before = plan
            plan, doubts = _solve_again(solver, plan)
            if abs(plan.z - before.z) <= settled * given.stake:
                break
        given, plan = given.times(run.unit), plan.times(run.unit)
        return Priced(plan, (*doubts, *_distance(given, plan)))


def _solve_again(solver: Dispatcher, plan: Plan) -> tuple[Plan, tuple[str, ...]]:
    """Periods that a ramp or an energy limit ties share one model, so that its duals count the tie.

    A window whose solve ends below its start keeps that start.
    """
    tasks, best = solver.tasks, solver.tasks.best
    with tasks.scheduler.stage("prices"):
        windows = solver.windows(plan.solution, plan, longest_window(tasks.case, _BUS_PERIODS))
        parts = _by_first_period(solver.solve(Proposal(best, []), windows, _PRICING))
        lower = _ending_lower(solver, plan, parts)
        if doubtful := lower + [periods for periods, solved in parts.values() if solved.stalled]:
            # With duals, a solve stays near its start.
            again = [replace(w, duals=parts[w.periods.start][1].duals) for w in windows if w.periods in doubtful]
            parts |= _by_first_period(solver.solve(Proposal(best, []), again, _PRICING))
            lower = _ending_lower(solver, plan, parts)
        tasks.submit(proposal := Proposal(best, list(parts.values())))
        found = replace(tasks.best.plan, duals=tuple(proposal.onto(plan)[1]))
    if not all(found.duals):
        raise Stopped("the AC solves that give the prices failed")
    tied = tied_periods(tasks.case, Commitment.of(tasks.case, plan.solution.on), plan.evaluation.power)
    cut = [window.periods.start for window in windows if window.periods.start and tied[window.periods.start - 1]]
    doubts = {
        "the AC solve did not converge, so prices are rough in period": _listed(
            p for p, s in parts.values() if not s.converged
        ),
        "the AC solve stalled short of an optimum, so prices are rough in period": _listed(
            p for p, s in parts.values() if s.stalled
        ),
        "the AC solve ended below the solution, so prices are those of a poorer point in period": _listed(lower),
        "the grid is too large to price all tied periods together, so ties are held as they are before period": cut,
    }
    return found, tuple(f"{text} {', '.join(map(str, np.unique(at)))}" for text, at in doubts.items() if at)


def _by_first_period(parts: list[Part]) -> dict[int, Part]:
    return {periods.start: (periods, solved) for periods, solved in parts}


def _ending_lower(solver: Dispatcher, plan: Plan, parts: dict[int, Part]) -> list[slice]:
    solution = Proposal(solver.tasks.best, list(parts.values())).onto(plan)[0]
    trial = solver.tasks.incumbent.scorer.score(repair(solver.case, solution), like=[plan])
    slight = _LOWER * plan.stake
    return [run for run, _ in parts.values() if trial is None or gain_from(solver.case, plan, trial, run) < -slight]


def _listed(runs: Iterable[slice]) -> list[int]:
    return [t for run in runs for t in range(run.start, run.stop)]


def _distance(given: Plan, optimum: Plan) -> tuple[str, ...]:
    gain, spent = optimum.z - given.z, spend(given.evaluation)
    if gain <= _FAR * given.stake:
        return ()
    return (
        f"the solution is not at a local optimum: solving again with the same statuses changes z by ${gain:+,.2f}, "
        f"against a spend of ${spent:,.2f}. The prices are that optimum's, and may not support this dispatch",
    )
