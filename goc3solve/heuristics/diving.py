"""Diving: integral statuses from the restricted master. Fix some fractional devices, price again, and repeat."""

import copy
from collections.abc import Callable

import numpy as np

from goc3solve.arrays import Bools, Floats, largest, rank_within
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.heuristics.settings import HeuristicSettings
from goc3solve.runtime.deadline import Deadline

INTEGRAL = 1e-3  # a status this near to 0 or 1 counts as integral
_LEAST_CERTAINTY = 0.05  # so that size still ranks the devices at one half
_FORCED_SHARE = 0.3  # of the devices that lean away, those fixed in each pass
_URGENT = 0.1  # of the largest regret


def dived(root: ColumnGeneration, settings: HeuristicSettings, budget: Deadline) -> ColumnGeneration:
    """A copy whose statuses are all fixed. The less time there is, the more devices each pass settles."""
    generation, passes, began = copy.copy(root), 0, budget.elapsed
    visited = np.zeros(root.must.shape[1], bool)
    while budget.left:
        on = generation.statuses()
        fractional = abs(on - on.round()) > INTEGRAL
        count = fractional.any(axis=0).sum()
        if not count:
            break
        affordable = budget.left * passes / max(budget.elapsed - began, 1e-9) if passes else np.inf
        needed = 2 * np.log1p(count)  # passes times share: settling a device tends to make another fractional
        chosen = _most_certain(
            generation, on, fractional, max(settings.fixed_share, needed / max(affordable, needed)), settings.round_up
        )
        fixed, nearest = (
            chosen & (fractional | visited),
            nearest_statuses(generation, settings),
        )  # a second visit fixes every period
        visited |= chosen
        generation.restrict(generation.must | (fixed & nearest), generation.may & ~(fixed & ~nearest))
        generation.solve_master()
        generation.settle(0.0, budget, settings.rounds_per_pass)
        passes += 1
    integral = nearest_statuses(generation, settings)
    generation.restrict(integral, integral)
    return generation


def backtracked(
    root: ColumnGeneration, integral: ColumnGeneration, settle: Callable[[ColumnGeneration], float],
    settings: HeuristicSettings, budget: Deadline,
) -> tuple[ColumnGeneration, float]:  # fmt: skip
    """Undo the roundings that cost most. Returns the cost too, which `settle` finds.

    A fraction of a unit may be all that stands between the master and a dear penalty. Diving drops it, and only the
    prices after the dive tell.
    """
    cost = settle(integral)
    for _ in range(settings.backtracks):
        regret = regrets(integral, root, integral.must, budget) if budget.left else None
        if regret is None or regret.max(initial=0) < settings.slight_regret * root.turnover:
            break
        freed, urgent = copy.copy(integral), regret > _URGENT * regret.max()
        freed.restrict(np.where(urgent, root.must, integral.must), np.where(urgent, root.may, integral.must))
        settle(freed)
        other = dived(_forced_away(freed, integral.must, settings, budget), settings, budget)
        if (other.must == integral.must).all() or not (lower := settle(other)) < cost:
            break
        integral, cost = other, lower
    return integral, cost


def regrets(priced: ColumnGeneration, root: ColumnGeneration, on: Bools, budget: Deadline) -> Floats | None:
    """By device, what it would gain at those prices by leaving the statuses `on` for any that the `root` allows."""
    held, free = priced.least_costs(on, on, budget), priced.least_costs(root.must, root.may, budget)
    return None if held is None or free is None else np.maximum(held - free, 0)


def _forced_away(
    generation: ColumnGeneration, anchor: Bools, settings: HeuristicSettings, budget: Deadline
) -> ColumnGeneration:
    """Fix the devices whose convex combination leans away from `anchor` at all, to the schedule that it leans to."""
    while budget.left:
        columns, undecided = generation.columns, (generation.must != generation.may).any(axis=0)
        away = columns.weight * (columns.on != anchor.T[columns.device]).any(axis=1) * undecided[columns.device]
        order = largest(away, int((away > INTEGRAL).sum()))
        order = order[rank_within(columns.device[order]) == 0]
        if not len(chosen := order[: int(np.ceil(_FORCED_SHARE * len(order)))]):
            break
        must, may = generation.must.copy(), generation.may.copy()
        must[:, columns.device[chosen]] = may[:, columns.device[chosen]] = columns.on[chosen].T
        generation.restrict(must, may)
        generation.solve_master()
        generation.settle(0.0, budget, 2 * settings.rounds_per_pass)
    return generation


def _most_certain(generation: ColumnGeneration, on: Floats, fractional: Bools, share: float, up: float) -> Bools:
    """A mask of the large devices that rounding changes least. Small ones come last, to fill the gaps."""
    devices = np.flatnonzero(fractional.any(axis=0))
    distance = np.minimum((1 - on) / (1 - up), on / up).max(axis=0)
    priority = generation.case.devices.p_ub.max(axis=0) * (1 + _LEAST_CERTAINTY - distance)
    return np.isin(np.arange(len(distance)), devices[largest(priority[devices], int(np.ceil(share * len(devices))))])


def nearest_statuses(generation: ColumnGeneration, settings: HeuristicSettings) -> Bools:
    """By (period, device), the statuses of the column in use that is most like the convex combination."""
    columns, on = generation.columns, generation.statuses()
    likeness = np.where(
        columns.weight > 0, (columns.on * (on.T[columns.device] - settings.round_up)).sum(axis=1), -np.inf
    )
    order = np.lexsort((-likeness, columns.device))
    return columns.on[order[np.searchsorted(columns.device[order], np.arange(on.shape[1]))]].T
