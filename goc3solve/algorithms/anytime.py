"""A good commitment first, and then moves, the paper's pipeline and the bound side by side."""

from goc3solve.algorithms.incumbent import merge_plan
from goc3solve.algorithms.moves import Moves
from goc3solve.algorithms.opening import open_run
from goc3solve.algorithms.recommit import Recommitter
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.algorithms.tighten import CoupledBound, prove_by_periods
from goc3solve.alternation.alternate import Blocks, alternate_on_cone
from goc3solve.alternation.final_solves import final_solves, interval_windows
from goc3solve.dispatch.ac_window import USUAL
from goc3solve.runtime.deadline import Deadline

_PIPELINE_COST = 3.0  # an alternation and the final solves, in AC passes, at the least
_PIPELINE_SHARE = 1 / 8  # of the time limit; with tasks that overrun and the scoring, it stays within a sixth
_PIPELINE_WEIGHT = 10.0  # against the best move's 1: it is cut short by the clock, whatever it has done
_PENALTIES = (1.0, 1e5)
_COMMITMENT_SHARE = 0.6  # of the time left: switching waits no longer for the commitment to settle
_PERIODS_SHARE, _SHARE_BEFORE_PROOF = 0.3, 0.4  # of the time left: a proof is worthless without a good solution
_PIPELINE_OF_REST = 0.5  # of the time left, so that moves can use what it finds
_ALTERNATIONS_SHARE, _FINAL_SHARE = 0.8, 0.9  # of the pipeline's time left; the rest assembles and scores


def anytime(run: Run, with_pipeline: bool = True, patience: int = 6) -> str:
    """`patience` is how many fruitless commitment searches in a row end that move."""
    recommitter, scheduler = Recommitter(run), run.scheduler
    moves = Moves(run, recommitter, open_run(run, recommitter, run.has_start), patience)
    portfolio, others, settling = moves.portfolio, [], run.deadline.share(_COMMITMENT_SHARE)
    if run.options.gap is not None:
        others.append(scheduler.start(lambda: _prove(run, moves)))
    if run.options.allow_switching and moves.congested:  # other moves would only fit themselves to it
        moves.allow_switching()
    portfolio.play(lambda: moves.search.failures or portfolio.resting or run.gap_reached or not settling.left)
    budget = run.deadline.share(_PIPELINE_OF_REST, _PIPELINE_SHARE * run.options.timeout)
    if with_pipeline and moves.search.failures and _PIPELINE_COST * moves.pass_seconds < budget.left:
        others.append(scheduler.start(lambda: _paper_pipeline(run, recommitter, budget), _PIPELINE_WEIGHT))
    if run.options.allow_switching:
        moves.allow_switching()
    portfolio.play(lambda: run.gap_reached or (portfolio.resting and all(other.ended for other in others)))
    for activity in others:
        scheduler.cancel(activity)
    return moves.finish()


def _prove(run: Run, moves: Moves) -> None:
    """The coupled bound waits for a good commitment, unless workers are idle."""
    periods, patience = prove_by_periods(run, run.deadline.share(_PERIODS_SHARE)), run.deadline.share(_SHARE_BEFORE_PROOF)
    run.scheduler.wait(lambda: moves.search.failures or moves.portfolio.resting or not patience.left)
    if not run.switched:
        CoupledBound(run, periods).tighten()


def _paper_pipeline(run: Run, recommitter: Recommitter, limit: Deadline) -> None:
    """Its solution becomes the best one or, if it loses, gives the commitment search its cuts."""
    with run.within(limit):
        origin, budget = run.plan, run.deadline.share(_ALTERNATIONS_SHARE)
        blocks = Blocks.of(run.case, origin.solution)
        for rho in _PENALTIES:
            blocks = alternate_on_cone(run.case, run.scheduler, origin, blocks, rho, budget)
            if budget.left < 2 * budget.elapsed:  # the time is better spent on the final solves and the moves
                break
        base = blocks.solution(run.case, origin.solution)
        windows = interval_windows(dispatcher(run), base, "lp-with-cuts", origin)
        plan = final_solves(dispatcher(run), base, windows, USUAL, run.deadline.share(_FINAL_SHARE))
    if plan is not None:
        recommitter.proposer.learn(origin if merge_plan(run, origin, plan) else plan)
