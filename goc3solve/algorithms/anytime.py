"""A good commitment first, and then moves, the paper's pipeline and the bound side by side."""

from goc3solve.algorithms.moves import Moves
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import alternate, dispatcher, intervals
from goc3solve.algorithms.tighten import CoupledBound, prove_by_periods
from goc3solve.alternation.alternate import AlternationState
from goc3solve.alternation.final_solves import final_solves
from goc3solve.dispatch.ac_window import USUAL
from goc3solve.runtime.deadline import Deadline

_PENALTIES = (1.0, 1e5)


def anytime(run: Run) -> str:
    policy, scheduler = run.policy, run.scheduler
    moves = Moves(run, run.has_start, policy.search_patience)
    portfolio, others, settling = moves.portfolio, [], run.deadline.share(policy.settling)
    if run.options.proving:
        others.append(scheduler.start(lambda: _prove(run, moves)))
    if run.options.allow_switching and moves.congested:  # other moves would only fit themselves to it
        moves.allow_switching()
    portfolio.play(lambda: moves.commitment_settled or run.gap_reached or not settling.left)
    budget = run.deadline.share(0.5, policy.pipeline * run.options.timeout)  # moves must have time to use what it finds
    if moves.commitment_settled and policy.pipeline_passes * moves.pass_seconds < budget.left:
        others.append(scheduler.start(lambda: _paper_pipeline(run, moves, budget), policy.pipeline_weight))
    if run.options.allow_switching:
        moves.allow_switching()
    portfolio.play(lambda: run.gap_reached or (portfolio.resting and all(other.ended for other in others)))
    for activity in others:
        scheduler.cancel(activity)
    return moves.finish()


def improve(run: Run) -> None:
    """The moves alone, with little patience."""
    moves = Moves(run, run.has_start, patience=2)
    moves.portfolio.play(lambda: moves.portfolio.resting)
    moves.portfolio.stop()


def _prove(run: Run, moves: Moves) -> None:
    periods = prove_by_periods(run, run.deadline.share(run.policy.period_bounds))
    patience = run.deadline.share(run.policy.before_proof)
    run.scheduler.wait(lambda: moves.commitment_settled or not patience.left)
    if not run.switched:
        CoupledBound(run, periods).tighten()


def _paper_pipeline(run: Run, moves: Moves, budget: Deadline) -> None:
    """Its solution becomes the best one or, if it loses, gives the relaxation its cuts."""
    origin, alternating = run.plan, budget.share(0.8)
    blocks = AlternationState.of(run.case, origin.solution)
    with run.within(alternating):
        for rho in _PENALTIES:
            blocks = alternate(run, origin, blocks, rho, on_cone=True)
            if alternating.left < 2 * alternating.elapsed:  # the time is better spent on the final solves and the moves
                break
    with run.within(budget):
        base = blocks.solution(run.case, origin.solution)
        plan = final_solves(
            dispatcher(run), base, intervals(run, base, "lp-with-cuts", origin), USUAL, budget.share(0.9)
        )
    if plan is not None:
        moves.recommitter.compare(origin, plan)
