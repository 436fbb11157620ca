"""The paper's Algorithm 3."""

from goc3solve.algorithms.anytime import opened
from goc3solve.algorithms.pacing import Pace
from goc3solve.alternation.alternate import AlternationState
from goc3solve.alternation.final_solves import final_solves, interval_windows, screened_resolves
from goc3solve.decomposition.driver import Decomposition
from goc3solve.dispatch.ac_window import PUBLISHED
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.runtime.options import Experiment, Options
from goc3solve.scoring.penalties import costly_penalties, unbalanced
from goc3solve.search.portfolio import play
from goc3solve.search.subsolver import Tasks
from goc3solve.security.pool import LimitPool
from goc3solve.subsolvers.alternation import PREPARATION, alternate
from goc3solve.subsolvers.dual_bound import DualBound
from goc3solve.subsolvers.trial import Trials

_FINAL_COST = 4.0  # final solves and re-solves, in cone stages


def tailored(tasks: Tasks, limits: LimitPool, options: Options, has_start: bool) -> str:
    _as_published(Dispatcher(tasks, limits, tasks.rng("alternation")), options.experiment)
    trials = Trials(Decomposition(tasks.case, tasks.scheduler, limits))
    # The relaxation can count on power that the ramp intervals and statuses then hold on to, which the paper does not
    # foresee. An experiment must show what its own steps give.
    if options.experiment == Experiment() and unbalanced(costly_penalties(tasks.case, tasks.best.plan.evaluation)):
        tasks.scheduler.log.write("recovery")
        play(opened(tasks, trials, keep_commitment=True, patience=1), tasks)
    play([DualBound(trials)] * options.proving, tasks)
    return "finished"


def _as_published(dispatcher: Dispatcher, experiment: Experiment) -> None:
    tasks, plan, pace = dispatcher.tasks, dispatcher.tasks.best.plan, Pace(dispatcher.tasks.scheduler, "cone")
    blocks = AlternationState.of(tasks.case, plan.solution)
    for rho in pace.penalties(_FINAL_COST):
        blocks = alternate(tasks, plan, blocks, rho, True, pace.budget)
    base, preparing = blocks.solution(tasks.case, plan.solution), pace.budget.share(PREPARATION)
    windows = interval_windows(
        dispatcher, base, experiment.ramp_intervals, preparing, None, experiment.energy_restriction
    )
    solved = final_solves(dispatcher, base, windows, PUBLISHED, pace.budget).trial
    if solved is not None and experiment.contingency_resolve:
        screened_resolves(dispatcher, solved, windows, pace.budget)
