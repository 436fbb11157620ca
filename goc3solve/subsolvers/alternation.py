"""The paper's steps, each with its share of a budget; and all of them as one try from the incumbent."""

from numpy.random import Generator

from goc3solve.alternation.alternate import AlternationState, first_block_on_ac, first_block_on_cone, second_block
from goc3solve.alternation.final_solves import final_solves, interval_windows
from goc3solve.dispatch.ac_window import USUAL
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Snapshot
from goc3solve.search.subsolver import Outcome, Tasks, Temper
from goc3solve.subsolvers.trial import Trials
from goc3solve.work import Budget

_FIRST_BLOCK, _SECOND_BLOCK = 0.45, 0.5  # of what is left, so that final solves can follow
PREPARATION = 0.3  # for the ramp intervals
PIPELINE = True


def alternate(
    tasks: Tasks, plan: Plan, blocks: AlternationState, rho: float, on_cone: bool, budget: Budget
) -> AlternationState:
    case, scheduler, first_block = tasks.case, tasks.scheduler, first_block_on_cone if on_cone else first_block_on_ac
    periods = first_block(case, scheduler, plan, blocks, rho, budget.share(_FIRST_BLOCK))
    return second_block(case, scheduler, blocks, periods, rho, on_cone, budget.share(_SECOND_BLOCK))


class Pipeline:
    name, temper = "alternation", Temper(weight=10.0)

    def __init__(self, trials: Trials) -> None:
        self._trials = trials

    def ready(self, best: Snapshot) -> bool:
        return PIPELINE and self._trials.settled

    def run(self, best: Snapshot, tasks: Tasks, budget: Budget, rng: Generator) -> Outcome:
        budget = Budget.of(max(8.0, 4 * tasks.pass_work / min(tasks.scheduler.size, tasks.case.periods)))
        origin, alternating = best.plan, budget.share(0.8)
        blocks = AlternationState.of(tasks.case, origin.solution)
        for rho in (1.0, 1e5):
            blocks = alternate(tasks, origin, blocks, rho, True, alternating)
            if alternating.left < 2 * alternating.elapsed:
                break
        base, dispatcher = (
            blocks.solution(tasks.case, origin.solution),
            Dispatcher(tasks, self._trials.decomposition.limits, rng),
        )
        windows = interval_windows(dispatcher, base, "lp-with-cuts", budget.share(PREPARATION), origin)
        gain = final_solves(dispatcher, base, windows, USUAL, Budget.of(1e3))
        self._trials.learn(origin, gain.trial)
        return Outcome(gain.dollars)
