"""Takes in results that were found from an earlier best plan, by merging them with the present one by periods."""

from collections.abc import Sequence

from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.arrays import Bools
from goc3solve.data.case import Case
from goc3solve.dispatch.repair import repair
from goc3solve.dispatch.sweep import Part
from goc3solve.formulation.timing import Commitment
from goc3solve.heuristics.salvage import changed_cells
from goc3solve.scoring.plan import Plan


def merge_parts(run: Run, origin: Plan, parts: Sequence[Part]) -> float:
    """Windows that were solved under the statuses and the topology of `origin`. Returns the gain."""
    with run.merging.held():
        before = run.plan
        outdated = recommitted(run.case, origin, before)
        after = dispatcher(run).improve(before, [part for part in parts if not outdated[part[0]].any()])
        run.best.keep(after)
        run.best.attach_duals(after)
        return run.plan.z - before.z


def merge_plan(run: Run, origin: Plan, plan: Plan | None) -> float:
    """The periods that `plan` changed, unless another move has recommitted them too; or all of it. Returns the gain."""
    with run.merging.held():
        before = run.plan
        if plan is not None and before.solution is not origin.solution:
            changed = (plan.solution.va != origin.solution.va).any(axis=1) | recommitted(run.case, origin, plan)
            if changed.any() and not (changed.all() or (changed & recommitted(run.case, origin, before)).any()):
                run.best.keep(_spliced(run, before, plan, changed))
        run.best.keep(plan)
        return run.plan.z - before.z


def recommitted(case: Case, then: Plan, now: Plan) -> Bools:
    """By period, whether statuses or the topology differ, or ramps do because of those."""
    switched = (then.solution.closed != now.solution.closed).any(axis=1)
    if (then.solution.on == now.solution.on).all():
        return switched
    return switched | changed_cells(*(Commitment.of(case, plan.solution.on) for plan in (then, now))).any(axis=1)


def _spliced(run: Run, base: Plan, other: Plan, taken: Bools) -> Plan | None:
    periods = [period for period in run.case.single_periods if taken[period.start]]
    solution = base.solution.patched((period, other.solution.during(period)) for period in periods)
    duals = [theirs if chosen else ours for ours, theirs, chosen in zip(base.duals, other.duals, taken)]
    return dispatcher(run).score(repair(run.case, solution), duals)
