"""The paper's Algorithm 1, followed by one AC solve per period at the devices' power."""

from goc3solve.algorithms.pacing import LAST_RHO, Pace
from goc3solve.alternation.alternate import AlternationState
from goc3solve.alternation.final_solves import final_solves, interval_windows
from goc3solve.decomposition.driver import Decomposition
from goc3solve.dispatch.ac_window import PUBLISHED
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.runtime.options import RAMP_INTERVALS, Options
from goc3solve.search.portfolio import play
from goc3solve.search.subsolver import Tasks
from goc3solve.security.pool import LimitPool
from goc3solve.subsolvers.alternation import PREPARATION, alternate
from goc3solve.subsolvers.dual_bound import DualBound
from goc3solve.subsolvers.trial import Trials

_FINAL_COST = 3.0  # in AC stages
# Past the imbalance price, the first block agrees by leaving buses unbalanced, and the final solves inherit that.
# So rho grows slowly for as long as the blocks are still closing in.
_PROGRESS, _SLOW, _FAST = 0.9, 1.2, 4.0
_AGREED = 1e-4  # pu, summed over all copies
_UNBALANCED = 0.2  # imbalance penalties, as a share of the stake


def basic(tasks: Tasks, limits: LimitPool, options: Options, has_start: bool) -> str:
    agreed = _as_published(Dispatcher(tasks, limits, tasks.rng("alternation")))
    play([DualBound(Trials(Decomposition(tasks.case, tasks.scheduler, limits)))] * options.proving, tasks)
    return "finished" if agreed else "work limit" if options.work_limit else "time limit"


def _as_published(dispatcher: Dispatcher) -> bool:
    """Whether rho reached its last value."""
    tasks, plan, pace = dispatcher.tasks, dispatcher.tasks.best.plan, Pace(dispatcher.tasks.scheduler, "ac")
    rho, growth = 1.0, _FAST
    blocks = alternate(tasks, plan, AlternationState.of(tasks.case, plan.solution), rho, False, pace.budget)
    while rho < LAST_RHO and pace.iterations_that_fit(_FINAL_COST):
        rho, before = min(growth * rho, LAST_RHO), blocks.disagreement
        blocks = alternate(tasks, plan, blocks, rho, False, pace.budget)
        growth = _SLOW if _AGREED < blocks.disagreement < _PROGRESS * before else _FAST
    base = blocks.solution(tasks.case, plan.solution)
    for method in ("zero", RAMP_INTERVALS[0]):  # the second only if the run was too short for the blocks to agree
        windows = interval_windows(dispatcher, base, method, pace.budget.share(PREPARATION))
        solved = final_solves(dispatcher, base, windows, PUBLISHED, pace.budget).trial
        if rho == LAST_RHO or not solved or solved.evaluation.summary["sum_bus_t_z_p"] <= _UNBALANCED * solved.stake:
            break
    return rho == LAST_RHO
