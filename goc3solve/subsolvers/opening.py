"""The first commitment and its AC solution. AC solves start from rough prices, and help to refine them."""

from goc3solve.data.solution import Solution
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.diving import nearest_statuses
from goc3solve.decomposition.driver import Decomposition
from goc3solve.decomposition.relaxation import FIRST_ERROR, STATUS_ERROR, Optimum
from goc3solve.dispatch.ac_window import PASSING, ROUGH
from goc3solve.dispatch.sample import Sample
from goc3solve.dispatch.sweep import Dispatcher, Starts
from goc3solve.dispatch.windows import is_large
from goc3solve.search.subsolver import Tasks
from goc3solve.security.pool import has_expensive_overloads
from goc3solve.subsolvers.first_dispatch import FirstDispatch
from goc3solve.subsolvers.relax_and_round import relax_and_round
from goc3solve.work import Budget

_LEAST_WORK, _WORK_PER_CELL = 20.0, 5e-4  # of the first commitment, by devices times periods
_QUICK_BUS_PERIODS = 4000  # an AC pass over so few takes less than a second
_SAMPLED_PERIODS = 2  # whose AC solves say more of the network than DC estimates do
_SAMPLING = 9.0  # times what the first prices took: the budget of such solves, if all periods had one


def open_by_prices(tasks: Tasks, decomposition: Decomposition, keep_commitment: bool) -> None:
    """It also measures the work of an AC pass."""
    dispatcher, starts, first = Dispatcher(tasks, decomposition.limits, tasks.rng("opening")), Starts(), None
    if not (keep_commitment or decomposition.decided):
        budget = Budget.of(max(_LEAST_WORK, _WORK_PER_CELL * tasks.case.devices.p_ub.size))
        small = len(tasks.case.buses) * tasks.case.periods <= _QUICK_BUS_PERIODS and not is_large(tasks.case)
        merit_order = FirstDispatch(dispatcher, tasks.best.plan.solution)  # so that the shortest run is balanced too
        early = [tasks.scheduler.start(lambda: merit_order.run("rough dispatch", ROUGH))] if small else []
        first = _commit_first(dispatcher, decomposition, starts, budget)
        tasks.scheduler.wait(lambda: all(activity.ended for activity in early))
    effort = ROUGH if is_large(tasks.case) else PASSING
    work = FirstDispatch(dispatcher, first or tasks.best.plan.solution, starts).run("first dispatch", effort)
    if first is not None and not all(tasks.best.plan.duals):  # it lost, and the incumbent needs prices of its own
        work = FirstDispatch(dispatcher, tasks.best.plan.solution).run("first dispatch", effort)
    tasks.pass_work = max(work, 1e-3)


def _commit_first(
    dispatcher: Dispatcher, decomposition: Decomposition, starts: Starts, budget: Budget
) -> Solution | None:
    """With no AC solve yet. However rough, prices choose better than a merit order."""
    case, plan, dived = dispatcher.case, dispatcher.tasks.best.plan, list[Candidate]()
    with decomposition.held():
        if (rough := decomposition.solved(lambda: _rough_optimum(decomposition, plan.solution, budget))) is None:
            return None
    base = Candidate(nearest_statuses(rough.generation), rough.generation.outputs()).solution(case, plan.solution)
    if is_large(case) and has_expensive_overloads(case):  # then DC estimates are no guide, and AC solves come first
        decomposition.start = rough.generation
        return relax_and_round(dispatcher, base) if decomposition.relaxation.network.outgrown else base
    sampling = FirstDispatch(dispatcher, base, starts, Budget.of(_SAMPLING * budget.elapsed), lambda: bool(dived))
    _start_sampling(sampling, budget.share(0.3, budget.elapsed))
    refining = budget.share(0.5)

    def refined() -> Optimum | None:
        sample = lambda: Sample.of(case, base, starts, rough.power_prices)  # noqa: E731
        return decomposition.relaxation.sampled(rough, plan.solution, sample, refining)

    with decomposition.held():
        optimum = decomposition.solved(refined, samples=len(starts)) or rough
        decomposition.start = optimum.generation
        candidate = decomposition.dive(optimum, plan, FIRST_ERROR if len(case.branches) else STATUS_ERROR, budget)
    dived.append(candidate)
    return candidate.solution(case, plan.solution)


def _rough_optimum(decomposition: Decomposition, settings: Solution, budget: Budget) -> Optimum | None:
    lossless = decomposition.relaxation.at_rest(decomposition.start, settings, budget.share(0.2))
    return lossless and (decomposition.relaxation.roughly(lossless, settings, budget.share(0.2)) or lossless)


def _start_sampling(sampling: FirstDispatch, patience: Budget) -> None:
    """On a large grid, the first dispatch of the rough commitment gives points, prices and limits.

    Pricing waits for the first few, but no longer than its `patience`: slow ones seldom tell much.
    """
    case, scheduler = sampling.dispatcher.case, sampling.dispatcher.tasks.scheduler
    if is_large(case) and case.periods > 2 * _SAMPLED_PERIODS:
        scheduler.start(lambda: sampling.run("rough dispatch", ROUGH))
        scheduler.wait(lambda: not sampling.balancing or (sampling.cold and not patience.left))
