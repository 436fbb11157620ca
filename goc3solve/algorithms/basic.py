"""The paper's Algorithm 1, followed by one AC solve per period at the devices' power."""

from goc3solve.algorithms.pacing import LAST_RHO, iterations_that_fit
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import alternate, intervals, keep_final_solves
from goc3solve.alternation.alternate import AlternationState
from goc3solve.dispatch.ac_window import PUBLISHED
from goc3solve.runtime.options import RAMP_INTERVALS
from goc3solve.scoring.plan import Plan

_FINAL_COST = 3.0  # in AC stages
# Past the imbalance price, the first block agrees by leaving buses unbalanced, and the final solves inherit that.
# So rho grows slowly for as long as the blocks are still closing in.
_PROGRESS, _SLOW, _FAST = 0.9, 1.2, 4.0
_AGREED = 1e-4  # pu, summed over all copies
_UNBALANCED = 0.01  # imbalance penalties, as a share of z


def basic(run: Run) -> str:
    rho = 1.0
    blocks = alternate(run, run.plan, AlternationState.of(run.case, run.plan.solution), rho, on_cone=False)
    growth = _FAST
    while rho < LAST_RHO and iterations_that_fit(run.log, "ac", run.deadline, _FINAL_COST):
        rho, before = min(growth * rho, LAST_RHO), blocks.disagreement
        blocks = alternate(run, run.plan, blocks, rho, on_cone=False)
        growth = _SLOW if _AGREED < blocks.disagreement < _PROGRESS * before else _FAST
    base = blocks.solution(run.case, run.plan.solution)
    plan = keep_final_solves(run, base, intervals(run, base, "zero"), PUBLISHED)
    if rho < LAST_RHO and plan is not None and _unbalanced(plan):  # the time ran out before the blocks agreed
        keep_final_solves(run, base, intervals(run, base, RAMP_INTERVALS[0]), PUBLISHED)
    return "finished" if rho == LAST_RHO else "time limit"


def _unbalanced(plan: Plan) -> bool:
    return plan.evaluation.summary["sum_bus_t_z_p"] > _UNBALANCED * abs(plan.z)
