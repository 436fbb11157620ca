"""The first commitment and its AC solution. AC solves start from rough prices, and help to refine them."""

import numpy as np

from goc3solve.data.solution import Solution
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.diving import nearest_statuses
from goc3solve.decomposition.driver import Decomposition
from goc3solve.decomposition.relaxation import FIRST_ERROR, STATUS_ERROR, Optimum
from goc3solve.dispatch.ac_window import PASSING, ROUGH
from goc3solve.dispatch.sample import Sample
from goc3solve.dispatch.sweep import Dispatcher, Starts
from goc3solve.dispatch.windows import is_large
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.subsolver import Tasks
from goc3solve.security.pool import has_expensive_overloads
from goc3solve.subsolvers.first_dispatch import FirstDispatch, Phase
from goc3solve.subsolvers.relax_and_round import relax_and_round
from goc3solve.work import Budget

_LEAST_WORK, _WORK_PER_CELL = 20.0, 5e-4  # of the first commitment, by devices times periods
_QUICK_BUS_PERIODS = 4000  # an AC pass over so few takes less than a second
_FEW_PERIODS = 4  # a sample of so few would be the whole
_SAMPLED = 0.25  # of the periods: more solves lend no better starts, and take cores from the pricing
_SAMPLING = 15.0  # times what the first prices took: the budget of such solves, if all periods had one


def open_by_prices(tasks: Tasks, decomposition: Decomposition, keep_commitment: bool) -> None:
    """It also measures the work of an AC pass."""
    dispatcher, starts, first = Dispatcher(tasks, decomposition.limits, tasks.rng("opening")), Starts(), None
    if not (keep_commitment or decomposition.decided):
        small = len(tasks.case.buses) * tasks.case.periods <= _QUICK_BUS_PERIODS and not is_large(tasks.case)
        merit_order = FirstDispatch(dispatcher, tasks.best.plan.solution, {})  # so that even a short run is balanced
        early = [tasks.scheduler.start(lambda: merit_order.run("rough dispatch", ROUGH))] if small else []
        if early and tasks.scheduler.size == 1:  # the pricing would keep a lone worker to itself
            tasks.scheduler.wait(lambda: early[0].ended)
        budget = Budget.of(max(_LEAST_WORK, _WORK_PER_CELL * tasks.case.devices.p_ub.size))
        first = _commit_first(dispatcher, decomposition, starts, budget)
        tasks.scheduler.wait(lambda: all(activity.ended for activity in early))
    effort = ROUGH if is_large(tasks.case) else PASSING
    work = FirstDispatch(dispatcher, first or tasks.best.plan.solution, starts).run("first dispatch", effort)
    unpriced = np.array([not duals for duals in tasks.best.plan.duals])
    if first is not None and unpriced.any():  # there it lost, and the incumbent needs prices of its own
        FirstDispatch(dispatcher, tasks.best.plan.solution, starts, wanted=unpriced).run("first dispatch", effort)
    tasks.pass_work = max(work, 1e-3)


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
    limit = Budget.of(_SAMPLING * budget.elapsed)
    sampling = FirstDispatch(dispatcher, base, starts, limit, samples=_SAMPLED * case.periods)
    if is_large(case) and case.periods > _FEW_PERIODS:
        _start_sampling(dispatcher.tasks.scheduler, sampling, budget.share(0.3, budget.elapsed))
    refining = budget.share(0.5)

    def refined() -> Optimum | None:
        sample = lambda: Sample.of(case, base, starts, rough.power_prices)  # noqa: E731
        return decomposition.relaxation.sampled(rough, plan.solution, sample, refining)

    with decomposition.held():
        optimum = decomposition.solved(refined, samples=len(starts)) or rough
        decomposition.start = optimum.generation
        candidate = decomposition.dive(optimum, plan, FIRST_ERROR if len(case.branches) else STATUS_ERROR, budget)
    sampling.obsolete = True
    return candidate.solution(case, plan.solution)


def _rough_optimum(decomposition: Decomposition, settings: Solution, budget: Budget) -> Optimum | None:
    lossless = decomposition.relaxation.at_rest(decomposition.start, settings, budget.share(0.2))
    return lossless and (decomposition.relaxation.roughly(lossless, settings, budget.share(0.2)) or lossless)


def _start_sampling(scheduler: Scheduler, sampling: FirstDispatch, patience: Budget) -> None:
    """The dispatch of the rough commitment gives a balanced file, and then points, prices and limits.

    Pricing waits for that file, unless its first solves outlast the `patience`: slow ones seldom tell much.
    """
    scheduler.start(lambda: sampling.run("rough dispatch", ROUGH))
    scheduler.wait(lambda: sampling.phase is Phase.SOLVING or (sampling.phase is Phase.COLD and not patience.left))
