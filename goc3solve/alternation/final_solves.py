"""The paper's last steps: one AC solve per period within its ramp interval, and the contingency re-solves."""

from dataclasses import replace

from goc3solve.alternation.ramp_intervals import ramp_intervals
from goc3solve.alternation.screen import prescreen, screen_period
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import PUBLISHED, Effort, solve_window
from goc3solve.dispatch.sweep import Dispatcher, found_parts
from goc3solve.dispatch.windows import Window, make_windows
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Gain, Proposal
from goc3solve.work import Budget


def interval_windows(
    dispatcher: Dispatcher,
    base: Solution,
    method: str,
    budget: Budget,
    known: Plan | None = None,
    energy_limits: bool = True,
) -> list[Window]:
    case, commitment = dispatcher.case, Commitment.of(dispatcher.case, base.on)
    power = base.p_on + commitment.trajectory
    intervals = ramp_intervals(case, dispatcher.tasks.scheduler, commitment, power, method, budget)
    return make_windows(
        case, base, intervals, case.single_periods, known, energy_limits, dispatcher.limits if known else None
    )


def final_solves(dispatcher: Dispatcher, base: Solution, windows: list[Window], effort: Effort, budget: Budget) -> Gain:
    """A period that is not solved keeps the values of `base`."""
    tasks, best = dispatcher.tasks, dispatcher.tasks.best
    with tasks.scheduler.stage("final AC solves", periods=len(windows)) as entry:
        parts = dispatcher.solve(Proposal(best, [], base), windows, effort, budget)
        entry["converged"] = sum(solved.converged for _, solved in parts)
        gain = tasks.submit(Proposal(best, parts, base))
    return gain


def screened_resolves(dispatcher: Dispatcher, plan: Plan, windows: list[Window], budget: Budget) -> None:
    """Solve again, within the same intervals, the periods in which screening finds overloads; keep the better ones."""
    scheduler, best = dispatcher.tasks.scheduler, dispatcher.tasks.best
    windows = [replace(w, start=plan.solution.during(w.periods), duals=plan.duals[w.periods]) for w in windows]
    with scheduler.stage("contingency screening") as entry:
        outages = prescreen(dispatcher.case, plan)
        found = scheduler.map(screen_period, [(window, outages) for window in windows], budget)
        tasks = [(window, PUBLISHED, screened) for window, screened in zip(windows, found) if screened is not None]
        entry["pairs"] = sum(len(screened.pairs) for _, _, screened in tasks)
    listed = scheduler.listed(solve_window, tasks, budget)

    def submit() -> float:
        parts = found_parts([window for window, _, _ in tasks], listed.results)
        return dispatcher.tasks.submit(Proposal(best, parts, plan.solution)).dollars

    with scheduler.stage("contingency re-solves", periods=len(tasks)) as entry:
        with scheduler.at_stop(submit):
            scheduler.work_through(listed, budget)
        entry["gain"] = submit()
