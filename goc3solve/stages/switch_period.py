"""The search for a better topology in one period, as a worker runs it."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Array
from goc3solve.data.case import Case
from goc3solve.runtime.task import Context
from goc3solve.scoring.contingencies import Loading, screen
from goc3solve.stages.ac_window import Effort, Solved, measure, solve_window
from goc3solve.stages.switch_ranking import rank_switches, stays_connected
from goc3solve.stages.windows import Window

_FAILURES = 12  # single switches that may fail in a row
_LARGEST_GROUP = 16


@dataclass(frozen=True)
class Search:
    solved: Solved | None  # None if nothing was better
    rejected: Array  # mask of the branches whose switch was tried and lost


@dataclass(frozen=True)
class _Topology:
    window: Window
    value: float

    @property
    def closed(self) -> Array:
        return self.window.start.closed[0]


def search_period(context: Context, window: Window, hints: list[Array], rejected: Array, least_gain: float) -> Search:
    """Try other periods' topologies, and then the best-ranked switches: in larger groups while those keep winning."""
    case, rejected = context.case, rejected.copy()
    best = first = _assessed(case, window)
    for hint in hints:
        if stays_connected(case, hint):
            best = _better(context, best, hint, least_gain) or best
    group, failures = 1, 0
    while context.left > 0 and failures < _FAILURES:
        ranked, gain = rank_switches(
            case, measure(case, best.window, best.window.start), best.window.duals[0], rejected
        )
        closed, chosen = best.closed.copy(), []
        for branch in ranked[gain > least_gain]:
            closed[branch] ^= True
            if closed[branch] or stays_connected(case, closed):
                chosen.append(branch)
            else:
                closed[branch], rejected[branch] = True, True
            if len(chosen) == group:
                break
        if not chosen:
            break
        better = _better(context, best, closed, least_gain)
        if better is None and len(chosen) == 1:
            rejected[chosen], failures = True, failures + 1
        best, group, failures = (
            (better, min(2 * group, _LARGEST_GROUP), 0) if better else (best, max(len(chosen) // 4, 1), failures)
        )
    return Search(None if best is first else Solved(best.window.start, best.window.duals, True), rejected)


def _better(context: Context, best: _Topology, closed: Array, least_gain: float) -> _Topology | None:
    """Confirm a topology by a warm AC solve and the exact score."""
    if context.left <= 0 or (closed == best.closed).all():
        return None
    window = _assessed(
        context.case, replace(best.window, start=replace(best.window.start, closed=closed[None].copy()))
    ).window
    solved = solve_window(context, window, Effort(gap=1e-7))
    if solved is None or not solved.converged:
        return None
    trial = _assessed(context.case, replace(window, start=solved.solution, duals=solved.duals))
    return trial if trial.value > best.value + least_gain else None


def _assessed(case: Case, window: Window) -> _Topology:
    """The window with its own outage pairs, and its score with switching costs spread over the horizon."""
    point, branches = measure(case, window, window.start), case.branches
    screening = screen(case, Loading.of(case, window.start, point.operation))
    changed = window.start.closed[0] != branches.initially_closed
    switching = changed @ np.where(branches.initially_closed, branches.disconnection_cost, branches.connection_cost)
    value = point.operation.surplus[0] - np.sum(screening.penalties(case, window.periods))
    value -= case.energy_price * np.maximum(window.energy.excess(point.readings.power), 0).sum()
    return _Topology(
        replace(window, pairs=screening.pairs), value - switching * case.hours[window.periods][0] / case.ends[-1]
    )
