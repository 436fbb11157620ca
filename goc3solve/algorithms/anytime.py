"""A good commitment first, then the paper's pipeline, then whichever move has been paying best."""

from goc3solve.algorithms.compiling import prepare_workers
from goc3solve.algorithms.moves import Moves
from goc3solve.algorithms.recommit import Recommitter
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher, keep_final_solves
from goc3solve.algorithms.tighten import CoupledBound, prove_by_periods
from goc3solve.alternation.alternate import Blocks, alternate_on_cone
from goc3solve.alternation.cone_periods import Relaxed
from goc3solve.alternation.final_solves import interval_windows
from goc3solve.bounds.periods import start_periods_aside
from goc3solve.dispatch.ac_window import USUAL

_PIPELINE_COST = 3.0  # an alternation and the final solves, in AC passes, at the least
_PIPELINE_SHARE = 1 / 8  # of the time limit; with tasks that overrun and the scoring, it stays within a sixth
_PENALTIES = (1.0, 1e5)
_COMMITMENT_SHARE = 0.6  # of the time left: switching and a proof wait no longer for the commitment to settle
_PERIODS_SHARE, _SHARE_BEFORE_PROOF = 0.3, 0.5  # of the time left: a proof is worthless without a good solution
_ASIDE_SHARE = 0.2  # of the time left: a bound that hangs on a spare worker must leave time for another try
_PIPELINE_OF_REST = 0.5  # of the time left, so that moves can use what it finds
_ALTERNATIONS_SHARE, _FINAL_SHARE = 0.8, 0.9  # of the pipeline's time left; the rest assembles and scores


def anytime(run: Run, with_pipeline: bool = True, patience: int = 6) -> str:
    """`patience` is how many fruitless commitment searches in a row end that move."""
    recommitter = Recommitter(run)
    moves = Moves(run, recommitter, patience)
    periods = _open(run, moves)
    settled = moves.settle_commitment(run.deadline.share(_COMMITMENT_SHARE))
    budget = run.deadline.share(_PIPELINE_OF_REST, _PIPELINE_SHARE * run.options.timeout)
    if with_pipeline and settled and not run.gap_reached and _PIPELINE_COST * moves.pass_seconds < budget.left:
        with run.within(budget):
            _paper_pipeline(run, recommitter)
    if run.options.allow_switching:
        moves.allow_switching()
    if periods is not None:
        with run.within(run.deadline.share(_SHARE_BEFORE_PROOF)):
            moves.make_while_they_pay()
        if not run.switched:
            CoupledBound(run, periods).tighten()
    return moves.make_while_they_pay()


def _open(run: Run, moves: Moves) -> list[Relaxed | None] | None:
    """The opening moves and, for a target gap, the periods' bounds. Spare workers find those meanwhile."""
    proving, aside = run.options.gap is not None, list[Relaxed | None]()
    if proving and run.pool.size >= 2 * run.case.periods:
        prepare_workers(run)
        aside = start_periods_aside(run.case, run.pool, run.deadline.share(_ASIDE_SHARE))
    moves.make_opening_moves(keep_commitment=run.has_start)
    return prove_by_periods(run, run.deadline.share(_PERIODS_SHARE), aside=aside) if proving else None


def _paper_pipeline(run: Run, recommitter: Recommitter) -> None:
    """Its solution becomes the best one or, if it loses, gives the commitment search its cuts."""
    before, budget = run.plan, run.deadline.share(_ALTERNATIONS_SHARE)
    blocks = Blocks.of(run.case, before.solution)
    for rho in _PENALTIES:
        blocks = alternate_on_cone(run.case, run.pool, run.plan, blocks, rho, budget)
        if budget.left < 2 * budget.elapsed:  # the time is better spent on the final solves and the moves
            break
    base = blocks.solution(run.case, before.solution)
    windows = interval_windows(dispatcher(run), base, "lp-with-cuts", before)
    plan = keep_final_solves(run, base, windows, USUAL, run.deadline.share(_FINAL_SHARE))
    if plan is not None:
        recommitter.compare(before, plan)
