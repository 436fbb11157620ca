"""The paper's steps, each with its share of a budget."""

from goc3solve.alternation.alternate import AlternationState, first_block_on_ac, first_block_on_cone, second_block
from goc3solve.scoring.plan import Plan
from goc3solve.search.subsolver import Tasks
from goc3solve.work import Budget

_FIRST_BLOCK, _SECOND_BLOCK = 0.45, 0.5  # of what is left, so that final solves can follow
PREPARATION = 0.3  # for the ramp intervals


def alternate(
    tasks: Tasks, plan: Plan, blocks: AlternationState, rho: float, on_cone: bool, budget: Budget
) -> AlternationState:
    case, scheduler, first_block = tasks.case, tasks.scheduler, first_block_on_cone if on_cone else first_block_on_ac
    periods = first_block(case, scheduler, plan, blocks, rho, budget.share(_FIRST_BLOCK))
    return second_block(case, scheduler, blocks, periods, rho, on_cone, budget.share(_SECOND_BLOCK))
