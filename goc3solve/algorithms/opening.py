"""The first commitment and its AC solution. AC solves start from rough prices, and help to refine them."""

from goc3solve.algorithms.compiling import compiled_in_time
from goc3solve.algorithms.pricing import Pricing
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import PASSING, ROUGH, Solved
from goc3solve.dispatch.sample import Sample
from goc3solve.dispatch.windows import shortest_window
from goc3solve.heuristics.candidate import Candidate
from goc3solve.heuristics.diving import nearest_statuses
from goc3solve.heuristics.relaxation import Optimum
from goc3solve.runtime.activity import Activity
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.scheduler import core_seconds
from goc3solve.scoring.plan import Plan

Seeds = dict[int, Solved]


def open_run(run: Run, pricing: Pricing, keep_commitment: bool) -> float:
    """Returns the seconds that one core takes for an AC solve of every period."""
    seeds, first = Seeds(), None
    if not keep_commitment and compiled_in_time(run) and not pricing.decided:
        first = _commit_first(run, pricing, seeds, run.deadline.share(run.policy.first_commitment))
    return _dispatch_first(run, first or run.plan, seeds)


def _commit_first(run: Run, pricing: Pricing, seeds: Seeds, budget: Deadline) -> Plan | None:
    """Scored, but with no AC solve yet. However rough, prices choose better than a merit order."""
    case, plan, settings = run.case, run.plan, run.settings.heuristics
    with pricing.held():
        if (rough := pricing.solved(lambda: _rough_optimum(pricing, plan.solution, budget))) is None:
            return None
    base = Candidate(nearest_statuses(rough.generation, settings), rough.generation.outputs()).solution(
        case, plan.solution
    )
    sampling, refining = _start_sampling(run, base, seeds, budget), budget.share(run.policy.pricing)

    def refined() -> Optimum | None:
        sample = lambda: Sample.of(case, base, seeds, rough.power_prices)  # noqa: E731
        return pricing.relaxation.sampled(rough, plan.solution, sample, refining)

    with pricing.held():
        optimum = pricing.solved(refined, samples=len(seeds)) or rough
        pricing.start, error = optimum.generation, settings.first_error if len(case.branches) else settings.status_error
        candidate = pricing.dive(optimum, plan, error, budget)
    sampling.obsolete = lambda: True
    return dispatcher(run).score(candidate.solution(case, plan.solution))


def _rough_optimum(pricing: Pricing, settings: Solution, budget: Deadline) -> Optimum | None:
    lossless = pricing.relaxation.at_rest(pricing.start, settings, budget.share(0.2))
    return lossless and (pricing.relaxation.roughly(lossless, settings, budget.share(0.2)) or lossless)


def _start_sampling(run: Run, base: Solution, seeds: Seeds, budget: Deadline) -> Activity:
    """On a large grid, AC solves of single periods lend their points, prices and limits.

    Pricing waits for the first few, but no longer than it has taken so far: slow ones seldom tell much. With workers
    enough to solve every period meanwhile, they are the first AC answer too.
    """
    case, scheduler, least = run.case, run.scheduler, run.policy.sampled_periods
    patience, limit = budget.share(0.3, budget.elapsed), run.deadline.share(0.5, run.policy.sampling * budget.elapsed)

    def sample() -> None:
        if shortest_window(case) == 1 and 0 < 2 * least < case.periods:
            with scheduler.stage("rough dispatch") as entry:
                solver = dispatcher(run)
                parts = solver.solve(solver.windows(base, None, 1), ROUGH, limit, seeds)
                entry["periods"] = len(parts)
            if len(parts) == case.periods:
                run.best.keep(solver.assemble(base, None, parts))

    sampling, wanted = scheduler.start(sample), max(min(scheduler.size, case.periods) // 2, least)
    scheduler.wait(lambda: len(seeds) >= wanted or sampling.ended or not patience.left)
    return sampling


def _dispatch_first(run: Run, start: Plan, seeds: Seeds) -> float:
    solver, was_best = dispatcher(run), start is run.plan
    windows = solver.windows(start.solution, start, shortest_window(run.case))
    with run.scheduler.stage("first dispatch", periods=run.case.periods) as entry:
        after = solver.sweep(start, windows, PASSING, run.deadline.share(run.policy.first_dispatch), seeds)
        entry["gain"] = after.z - start.z
    run.best.keep(after)
    run.best.attach_duals(after)
    if after is not run.plan and not was_best:  # the best plan needs prices of its own
        return _dispatch_first(run, run.plan, {})
    return core_seconds(entry)
