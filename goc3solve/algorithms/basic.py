"""The paper's Algorithm 1, followed by one AC solve per period at the devices' power."""

from goc3solve.runtime.run import Run
from goc3solve.stages.ac_window import Effort
from goc3solve.stages.alternate import Blocks, alternate_on_ac, penalties
from goc3solve.stages.final_solves import final_solves, interval_windows

_FINAL_COST = 2.0  # in AC stages
_ITERATIONS = 37  # four per factor of ten: each only halves the imbalance that the final solves would inherit


def basic(run: Run) -> str:
    blocks = Blocks.of(run, run.plan.solution)
    for rho in penalties(run, "ac", run.deadline, _FINAL_COST, _ITERATIONS):
        blocks = alternate_on_ac(run, blocks, rho, run.deadline)
    base = blocks.solution(run, run.plan.solution)
    final_solves(run, base, interval_windows(run, base, "zero"), Effort(), run.deadline)
    return "finished" if run.deadline.left else "time limit"
