"""The paper's upper bound: one cone relaxation per period, with nothing linking them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from goc3solve.data.case import Case
from goc3solve.dispatch.cone_periods import Relaxed, Start, relax_on_cone, relax_periods
from goc3solve.formulation.network_free import network_free_bounds, transition_earnings
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.workers import Context
from goc3solve.work import UNLIMITED


def solve_periods(
    case: Case, scheduler: Scheduler, as_published: bool, prove: Callable[[float], None]
) -> list[Relaxed | None]:
    """The published bound ignores the up and down time that devices still owe from before the horizon."""
    with scheduler.stage("period bounds") as entry:
        others, starts = [(t, as_published) for t in range(case.periods)], [_cold(case)] * case.periods
        periods = relax_periods(
            scheduler, _bound_period, starts, others, UNLIMITED, lambda found: prove(summed_bound(case, found))
        )
        entry["solved"] = sum(period is not None for period in periods)
    prove(summed_bound(case, periods))
    return periods


def summed_bound(case: Case, periods: Sequence[Relaxed | None]) -> float:
    """A period that was not solved is bounded without its network."""
    solved = [period.bound if period else np.inf for period in periods]
    return np.minimum(network_free_bounds(case), solved).sum() + transition_earnings(case)


def _cold(case: Case) -> Start:
    return Start(np.zeros((1, len(case.branches)), bool))


def _bound_period(context: Context, start: Start, t: int, as_published: bool) -> Relaxed | None:
    if as_published:
        devices, nothing = context.case.devices, np.zeros(len(context.case.devices))
        context = replace(
            context, case=replace(context.case, devices=replace(devices, min_up=nothing, min_down=nothing))
        )
    return relax_on_cone(context, start, t, None, price_transitions=False)
