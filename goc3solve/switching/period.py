"""The search for a better topology in one period, as a worker runs it."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import Case
from goc3solve.dispatch.ac_window import Effort, solve_window
from goc3solve.dispatch.point import measure
from goc3solve.dispatch.prices import Prices
from goc3solve.dispatch.windows import Window, is_large
from goc3solve.scoring.contingencies import screen
from goc3solve.search.proposal import Solved
from goc3solve.search.workers import Context
from goc3solve.switching.dc_estimate import DcEstimate
from goc3solve.switching.ranking import rank_switches, stays_connected

_FAILURES = 12  # single switches that may fail in a row
_LARGEST_GROUP = 48
_KEPT_PROMISE = 0.4  # of its expected gain: a group that gains less is followed by a smaller one
_TRIAL = Effort(gap=1e-7)  # as exact as the least gain that counts
_LARGE_TRIAL = replace(_TRIAL, accuracy=1e-4, tolerance=1e-3, proximal=1.0)
_ESTIMATED, _FIRST_GROUP = 80, 12  # the most switches that are estimated for one AC solve, and that it tries at first
_SURE = 5.0  # least gains: a switch whose estimate is lower is left to AC solves
_PLAIN_GAIN = 1000.0  # in least gains: switches that promise this much are first tried all together


@dataclass(frozen=True)
class SwitchSearch:
    solved: Solved | None  # None if nothing was better
    rejected: Bools  # mask of the branches whose switch was tried and lost


@dataclass(frozen=True)
class _Topology:
    window: Window
    value: float
    excess: Floats  # by contingency

    @property
    def closed(self) -> Bools:
        return self.window.start.closed[0]


def search_period(
    context: Context, window: Window, hints: list[Bools], rejected: Bools, least_gain: float
) -> SwitchSearch:
    """Try other periods' topologies, then the best-ranked switches: in larger groups while those keep their word."""
    case, rejected = context.case, rejected.copy()
    best = first = _assessed(case, window)
    for hint in hints:
        if stays_connected(case, hint):
            best = _better(context, best, hint, least_gain) or best
    best, (group, failures) = _relieved(context, best, rejected, least_gain), (0, 0)
    while context.left > 0 and failures < _FAILURES:
        point = measure(case, best.window, best.window.start)
        ranked = rank_switches(case, point, best.window.duals[0], case.hours[window.periods.start], rejected)
        plain, slight = (int((ranked.expected > gain).sum()) for gain in (_PLAIN_GAIN * least_gain, least_gain))
        group = max(min(group or plain, plain or slight, _LARGEST_GROUP), 1)
        closed, splitting = _switched(case, best.closed, ranked.branch[ranked.hoped > least_gain], group)
        chosen, rejected[splitting] = np.flatnonzero(closed != best.closed), True
        if not len(chosen):
            break
        better = _better(context, best, closed, least_gain)
        if better is None and len(chosen) == 1:
            rejected[chosen], failures = True, failures + 1
        promised = ranked.expected[np.isin(ranked.branch, chosen)].sum()
        trusted = better is not None and better.value - best.value > _KEPT_PROMISE * promised
        group = 2 * group if trusted else max(len(chosen) // 4, 1)
        best, failures = (better, 0) if better else (best, failures)
    rejected &= best.value - first.value < _PLAIN_GAIN * least_gain  # after a large change they may win
    return SwitchSearch(None if best is first else Solved(best.window.start, best.window.duals, True), rejected)


def _relieved(context: Context, best: _Topology, rejected: Bools, least_gain: float) -> _Topology:
    """By groups of switches that pay with no redispatch. Those that an AC solve then refutes join the `rejected`."""
    case, most, passed = context.case, _FIRST_GROUP, rejected.copy()
    while context.left > 0 and len(chosen := _paying_switches(context, best, passed, most, _SURE * least_gain)):
        better = _better(context, best, best.closed ^ np.isin(np.arange(len(case.branches)), chosen), least_gain)
        if better is None and len(chosen) == 1:
            rejected[chosen] = passed[chosen] = True
        best, most = (better, 2 * len(chosen)) if better else (best, max(len(chosen) // 2, 1))
    return best


def _paying_switches(context: Context, best: _Topology, passed: Bools, most: int, least: float) -> Ints:
    """Greedily, down the ranking. Those that do not pay are marked as `passed`."""
    case, duals, hours = context.case, best.window.duals[0], context.case.hours[best.window.periods.start]
    point = measure(case, best.window, best.window.start)
    if not (best.excess.any() or point.operation.overload.any()):
        return np.zeros(0, int)
    estimate = DcEstimate.of(case, point, hours, float(np.median(Prices.of(case, [duals]).p)), best.excess)
    ranked, chosen = rank_switches(case, point, duals, hours, passed), []
    for branch in ranked.branch[ranked.hoped > least][:_ESTIMATED].tolist():
        closed = estimate.closed ^ (np.arange(len(passed)) == branch)
        if stays_connected(case, closed) and (other := estimate.switched(branch)).cost < estimate.cost - least:
            estimate = other
            chosen.append(branch)
        else:
            passed[branch] = True
        if len(chosen) == most or context.left <= 0:
            break
    return np.array(chosen, int)


def _switched(case: Case, before: Bools, ranked: Ints, count: int) -> tuple[Bools, list[int]]:
    """The topology with the first `count` switches that keep the grid connected, and the branches passed over."""
    closed, splitting = before.copy(), []
    for branch in ranked:
        closed[branch] ^= True
        if not closed[branch] and not stays_connected(case, closed):
            closed[branch] = True
            splitting.append(branch)
        if (closed != before).sum() == count:
            break
    return closed, splitting


def _better(context: Context, best: _Topology, closed: Bools, least_gain: float) -> _Topology | None:
    """Confirm a topology by a warm AC solve and the exact score."""
    if context.left <= 0 or (closed == best.closed).all():
        return None
    every = replace(best.window.limits, outages=np.arange(len(context.case.contingencies)))  # any may matter now
    window = replace(best.window, start=replace(best.window.start, closed=closed[None].copy()), limits=every)
    solved = solve_window(context, window, _LARGE_TRIAL if is_large(context.case) else _TRIAL)
    if solved is None or not solved.converged:
        return None
    trial = _assessed(context.case, replace(window, start=solved.solution, duals=solved.duals))
    return trial if trial.value > best.value + least_gain else None


def _assessed(case: Case, window: Window) -> _Topology:
    """The window with its score, with switching costs spread over the horizon."""
    point, branches = measure(case, window, window.start), case.branches
    screening = screen(case, point.loading)
    changed = window.start.closed[0] != branches.initially_closed
    switching = changed @ np.where(branches.initially_closed, branches.disconnection_cost, branches.connection_cost)
    value = point.operation.surplus[0] - np.sum(screening.penalties(case, window.periods))
    value -= window.energy.price @ np.maximum(window.energy.excess(point.readings.power, window.start.reserves), 0)
    return _Topology(window, value - switching * case.hours[window.periods][0] / case.ends[-1], screening.excess[0])
