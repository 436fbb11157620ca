"""The first commitment and its AC solution. Cold AC solves start from rough prices while those are refined."""

from goc3solve.algorithms.compiling import compiled_in_time
from goc3solve.algorithms.recommit import Recommitter
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import PASSING, Solved
from goc3solve.dispatch.sample import Sample
from goc3solve.dispatch.windows import shortest_window
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.scheduler import core_seconds

_FIRST_COMMITMENT_SHARE = 0.2  # of the time, at most: only the largest grids need it
_SAMPLED = 2  # periods, whose AC solves then say more of the network than DC estimates do
# In the times of the first look: how long pricing waits for them, and how long they go on. Slow ones seldom tell much.
_WAITING, _SAMPLING = 1.0, 3.0
_FIRST_DISPATCH_SHARE = 0.8  # of the time left; the rest assembles and scores what was solved


def open_run(run: Run, recommitter: Recommitter, keep_commitment: bool) -> float:
    """Returns the seconds that one core takes for an AC solve of every period."""
    seeds, first = dict[int, Solved](), None
    if not keep_commitment and compiled_in_time(run) and not recommitter.proposer.decided:
        first = _commit_first(run, recommitter, seeds)
    return _dispatch_first(run, first or run.plan, seeds)


def _commit_first(run: Run, recommitter: Recommitter, seeds: dict[int, Solved]) -> Plan | None:
    """Scored, but with no AC solve yet."""
    budget, case, scheduler, refining = run.deadline.share(_FIRST_COMMITMENT_SHARE), run.case, run.scheduler, True
    with recommitter.pricing() as proposer:
        if (looked := proposer.first_look(run.plan, budget)) is None:
            return None
    rough, expected = looked.solution(case, run.plan.solution), proposer.power_prices
    if shortest_window(case) == 1 and case.periods > 2 * _SAMPLED:
        patience, limit = (budget.share(0.5, looks * budget.elapsed) for looks in (_WAITING, _SAMPLING))
        seeding, wanted = scheduler.start(lambda: _seed(run, rough, seeds, limit)), min(scheduler.size, case.periods) // 2
        seeding.obsolete = lambda: not refining
        scheduler.wait(lambda: len(seeds) >= max(wanted, _SAMPLED) or seeding.ended or not patience.left)
    with recommitter.pricing():
        candidate = proposer.first(run.plan, lambda: Sample.of(case, rough, seeds, expected), budget)
    refining = False
    return dispatcher(run).score(candidate.solution(case, run.plan.solution))


def _seed(run: Run, rough: Solution, seeds: dict[int, Solved], budget: Deadline) -> None:
    """These solves only lend their points, prices and limits."""
    with run.scheduler.stage("rough dispatch") as entry:
        solver = dispatcher(run)
        entry["periods"] = len(solver.solve(solver.windows(rough, None, 1), PASSING, budget, seeds))


def _dispatch_first(run: Run, start: Plan, seeds: dict[int, Solved]) -> float:
    solver, was_best = dispatcher(run), start is run.plan
    windows = solver.windows(start.solution, start, shortest_window(run.case))
    with run.scheduler.stage("first dispatch", periods=run.case.periods) as entry:
        after = solver.sweep(start, windows, PASSING, run.deadline.share(_FIRST_DISPATCH_SHARE), seeds)
        entry["gain"] = after.z - start.z
    run.best.keep(after)
    run.best.attach_duals(after)
    if after is not run.plan and not was_best:  # the best plan needs prices of its own
        return _dispatch_first(run, run.plan, {})
    return core_seconds(entry)
