"""The first commitment and its AC solution. AC solves start from rough prices, and help to refine them."""

from goc3solve.data.solution import Solution
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.diving import nearest_statuses
from goc3solve.decomposition.driver import Decomposition
from goc3solve.decomposition.relaxation import FIRST_ERROR, STATUS_ERROR, Optimum
from goc3solve.dispatch.ac_window import PASSING, ROUGH
from goc3solve.dispatch.sample import Sample
from goc3solve.dispatch.sweep import Dispatcher, Starts, worst_first
from goc3solve.dispatch.windows import is_large, shortest_window
from goc3solve.search.activity import Activity
from goc3solve.search.proposal import Proposal
from goc3solve.search.subsolver import Tasks
from goc3solve.security.pool import has_expensive_overloads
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
        early = [tasks.scheduler.start(lambda: _dispatch_merit_order(dispatcher))] if small else []
        first = _commit_first(dispatcher, decomposition, starts, budget)
        tasks.scheduler.wait(lambda: all(activity.ended for activity in early))
    _dispatch_first(dispatcher, first, starts)
    if first is not None and not all(tasks.best.plan.duals):  # it lost, and the incumbent needs prices of its own
        _dispatch_first(dispatcher, None, {})


def _dispatch_merit_order(dispatcher: Dispatcher) -> None:
    """Beside the first prices, so that even the shortest run leaves a balanced file."""
    tasks, proposal = dispatcher.tasks, Proposal(dispatcher.tasks.best, [])
    windows = dispatcher.windows(tasks.best.plan.solution, None, shortest_window(tasks.case))
    with tasks.scheduler.stage("rough dispatch", periods=tasks.case.periods):
        tasks.submit(proposal._replace(parts=dispatcher.solve(proposal, windows, ROUGH)))


def _commit_first(
    dispatcher: Dispatcher, decomposition: Decomposition, starts: Starts, budget: Budget
) -> Solution | None:
    """With no AC solve yet. However rough, prices choose better than a merit order."""
    case, plan = dispatcher.case, dispatcher.tasks.best.plan
    with decomposition.held():
        if (rough := decomposition.solved(lambda: _rough_optimum(decomposition, plan.solution, budget))) is None:
            return None
    base = Candidate(nearest_statuses(rough.generation), rough.generation.outputs()).solution(case, plan.solution)
    if is_large(case) and has_expensive_overloads(case):  # then DC estimates are no guide, and AC solves come first
        decomposition.start = rough.generation
        return relax_and_round(dispatcher, base) if decomposition.relaxation.network.outgrown else base
    sampling, refining = _start_sampling(dispatcher, base, starts, budget), budget.share(0.5)

    def refined() -> Optimum | None:
        sample = lambda: Sample.of(case, base, starts, rough.power_prices)  # noqa: E731
        return decomposition.relaxation.sampled(rough, plan.solution, sample, refining)

    with decomposition.held():
        optimum = decomposition.solved(refined, samples=len(starts)) or rough
        decomposition.start = optimum.generation
        candidate = decomposition.dive(optimum, plan, FIRST_ERROR if len(case.branches) else STATUS_ERROR, budget)
    sampling.obsolete = lambda: True
    return candidate.solution(case, plan.solution)


def _rough_optimum(decomposition: Decomposition, settings: Solution, budget: Budget) -> Optimum | None:
    lossless = decomposition.relaxation.at_rest(decomposition.start, settings, budget.share(0.2))
    return lossless and (decomposition.relaxation.roughly(lossless, settings, budget.share(0.2)) or lossless)


def _start_sampling(dispatcher: Dispatcher, base: Solution, starts: Starts, budget: Budget) -> Activity:
    """On a large grid, AC solves of single periods give their points, prices and limits.

    Pricing waits for the first few, but no longer than it has taken so far: slow ones seldom tell much. If every period
    is solved meanwhile, they are the first AC answer too.
    """
    case, tasks, scheduler = dispatcher.case, dispatcher.tasks, dispatcher.tasks.scheduler
    patience, limit = budget.share(0.3, budget.elapsed), Budget.of(_SAMPLING * budget.elapsed)

    def sample() -> None:
        if is_large(case) and case.periods > 2 * _SAMPLED_PERIODS:
            proposal = Proposal(tasks.best, [], base)
            with scheduler.stage("rough dispatch") as entry:
                parts = dispatcher.solve(proposal, dispatcher.windows(base, None, 1), ROUGH, limit, starts)
                entry["periods"] = len(parts)
            if len(parts) == case.periods:
                tasks.submit(proposal._replace(parts=parts))

    sampling, wanted = scheduler.start(sample), max(min(scheduler.size, case.periods) // 2, _SAMPLED_PERIODS)
    scheduler.wait(lambda: len(starts) >= wanted or sampling.ended or not patience.left)
    return sampling


def _dispatch_first(dispatcher: Dispatcher, commitment: Solution | None, starts: Starts) -> None:
    tasks, best, began = dispatcher.tasks, dispatcher.tasks.best, dispatcher.tasks.scheduler.own_work()
    windows = dispatcher.windows(commitment or best.plan.solution, None, shortest_window(tasks.case))
    with tasks.scheduler.stage("first dispatch", periods=tasks.case.periods) as entry:
        effort = ROUGH if is_large(tasks.case) else PASSING
        parts = dispatcher.solve(Proposal(best, [], commitment), worst_first(best.plan, windows), effort, starts=starts)
        entry["gain"] = tasks.submit(Proposal(best, parts, commitment)).dollars
    tasks.pass_work = max(tasks.scheduler.own_work() - began, 1e-3)
