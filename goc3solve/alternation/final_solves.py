"""The paper's last steps: one AC solve per period within its ramp interval, and the contingency re-solves."""

from dataclasses import replace

from goc3solve.alternation.ramp_intervals import ramp_intervals
from goc3solve.alternation.screen import prescreen, screen_period
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import PUBLISHED, Effort, solve_window
from goc3solve.dispatch.sweep import Dispatcher, found_parts
from goc3solve.dispatch.windows import Window, make_windows
from goc3solve.formulation.timing import Commitment
from goc3solve.runtime.deadline import Deadline
from goc3solve.scoring.plan import Plan


def interval_windows(
    dispatcher: Dispatcher,
    base: Solution,
    method: str,
    budget: Deadline,
    known: Plan | None = None,
    energy_limits: bool = True,
) -> list[Window]:
    case, commitment = dispatcher.case, Commitment.of(dispatcher.case, base.on)
    power = base.p_on + commitment.trajectory
    intervals = ramp_intervals(case, dispatcher.scheduler, commitment, power, method, budget)
    return make_windows(
        case, base, intervals, case.single_periods, known, energy_limits, dispatcher.limits if known else None
    )


def final_solves(
    dispatcher: Dispatcher, base: Solution, windows: list[Window], effort: Effort, budget: Deadline
) -> Plan | None:
    """A period that is not solved keeps the values of `base`."""
    with dispatcher.scheduler.stage("final AC solves") as entry:
        parts = dispatcher.solve(windows, effort, budget)
        entry |= {
            "periods": len(windows),
            "converged": len({periods.start for periods, solved in parts if solved.converged}),
        }
        plan = dispatcher.assemble(base, None, parts)
    return plan


def screened_resolves(dispatcher: Dispatcher, plan: Plan, windows: list[Window], screening: Deadline) -> Plan:
    """Solve again, within the same intervals, the periods in which screening finds overloads; keep the better ones."""
    scheduler, budget = dispatcher.scheduler, dispatcher.deadline
    windows = [replace(w, start=plan.solution.during(w.periods), duals=plan.duals[w.periods]) for w in windows]
    with scheduler.stage("contingency screening") as entry:
        outages = prescreen(dispatcher.case, plan)
        found = scheduler.map(screen_period, [(window, outages) for window in windows], screening)
        tasks = [(window, PUBLISHED, screened) for window, screened in zip(windows, found) if screened is not None]
        entry["pairs"] = sum(len(screened.pairs) for _, _, screened in tasks)
    with scheduler.stage("contingency re-solves", periods=len(tasks)) as entry:
        results = scheduler.map(solve_window, tasks, budget)
        better = dispatcher.improve(plan, found_parts([window for window, _, _ in tasks], results))
        entry["gain"] = better.z - plan.z
    return better
