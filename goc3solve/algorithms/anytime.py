"""A good answer first, then the paper's pipeline, then whichever move has been paying best."""

import time

from goc3solve.runtime.run import Run
from goc3solve.stages.ac_window import Effort
from goc3solve.stages.alternate import Blocks, alternate_on_cone, penalties
from goc3solve.stages.final_solves import final_solves, interval_windows
from goc3solve.stages.moves import Moves, redispatch
from goc3solve.stages.recommit import Recommitter

_PIPELINE_COST = 6.0  # two alternations and the final solves, in first dispatches
_ITERATIONS = 2


def anytime(run: Run) -> str:
    began = time.monotonic()
    redispatch(run, "first dispatch", Effort(rounding=1, gap=1e-7), run.deadline.share(0.8), longest=1)
    pass_seconds = time.monotonic() - began
    recommitter = Recommitter(run)
    moves = Moves(run, recommitter, pass_seconds)
    moves.make_opening_moves()
    if _PIPELINE_COST * moves.pass_seconds < run.deadline.left / 2:
        _paper_pipeline(run, recommitter)
    return moves.make_while_they_pay()


def _paper_pipeline(run: Run, recommitter: Recommitter) -> None:
    """Its solution becomes the best one or, if it loses, gives the commitment search cuts and a neighbourhood."""
    before, budget = run.plan, run.deadline.share(0.4)
    blocks = Blocks.of(run, before.solution)
    for rho in penalties(run, "cone", budget, 2.0, _ITERATIONS):
        blocks = alternate_on_cone(run, blocks, rho, budget)
    base = blocks.solution(run, before.solution)
    plan = final_solves(run, base, interval_windows(run, base, "lp-with-cuts", before), Effort(rounding=1), run.deadline.share(0.5))
    if plan is not None:
        recommitter.learn(before if run.plan is plan else plan)
