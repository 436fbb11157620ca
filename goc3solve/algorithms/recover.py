"""What `tailored` does when its last solves leave a costly imbalance, which the paper does not foresee."""

from goc3solve.algorithms.moves import Moves
from goc3solve.algorithms.run import Run
from goc3solve.scoring.penalties import costly_penalties


def recover_balance(run: Run) -> None:
    """The relaxation can count on power that the ramp intervals and statuses then hold on to. So both are freed."""
    if run.deadline.left and "imbalance" in costly_penalties(run.case, run.plan.evaluation):
        run.log.write("recovery")
        moves = Moves(run, keep_commitment=True, patience=1)
        moves.portfolio.play(lambda: moves.portfolio.resting or run.gap_reached)
        moves.finish()
