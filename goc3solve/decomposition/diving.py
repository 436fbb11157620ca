"""Diving: integral statuses from the restricted master. Fix some fractional devices, price again, and repeat."""

import copy
from collections.abc import Callable

import numpy as np

from goc3solve.arrays import Bools, Floats, largest, rank_within
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.work import Budget

INTEGRAL = 1e-3  # a status this near to 0 or 1 counts as integral
_ROUND_UP = 0.3  # a status above this rounds up, since missing capacity costs far more than idle capacity
_NEEDED = 0.01  # the same where a voltage rests on it, since no unit elsewhere can stand in
_FIXED_SHARE = 0.2  # of the fractional devices, fixed in each pass; the others make up for them
_ROUNDS_PER_PASS, _BACKTRACKS = 2, 4
_SLIGHT_REGRET = 2e-3  # of the production cost: a smaller one is the ordinary price of integrality
_LEAST_CERTAINTY = 0.05  # so that size still ranks the devices at one half
_FORCED_SHARE = 0.3  # of the devices that lean away, those fixed in each pass
_URGENT = 0.1  # of the largest regret


def dived(root: ColumnGeneration, budget: Budget) -> ColumnGeneration:
    """A copy whose statuses are all fixed. The smaller the budget, the more devices each pass settles."""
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
        chosen = _most_certain(generation, on, fractional, max(_FIXED_SHARE, needed / max(affordable, needed)))
        fixed, nearest = (
            chosen & (fractional | visited),
            nearest_statuses(generation),
        )  # a second visit fixes every period
        visited |= chosen
        generation.restrict(generation.must | (fixed & nearest), generation.may & ~(fixed & ~nearest))
        generation.solve_master()
        generation.settle(0.0, budget, _ROUNDS_PER_PASS)
        passes += 1
    integral = nearest_statuses(generation)
    generation.restrict(integral, integral)
    return generation


def backtracked(
    root: ColumnGeneration, integral: ColumnGeneration, settle: Callable[[ColumnGeneration], float],
    budget: Budget,
) -> tuple[ColumnGeneration, float]:  # fmt: skip
    """Undo the roundings that cost most. Returns the cost too, which `settle` finds.

    A fraction of a unit may be all that stands between the master and a high penalty. Diving drops it, and only the
    prices after the dive tell.
    """
    cost, least, slight = settle(integral), root.expected_cost(), _SLIGHT_REGRET * root.production_cost
    for _ in range(_BACKTRACKS):
        regret = regrets(integral, root, integral.must, budget) if budget.left and cost > least + slight else None
        if regret is None or regret.max(initial=0) < slight:
            break
        freed, urgent = copy.copy(integral), regret > _URGENT * regret.max()
        freed.restrict(np.where(urgent, root.must, integral.must), np.where(urgent, root.may, integral.must))
        settle(freed)
        other = dived(_forced_away(freed, integral.must, budget), budget)
        if (other.must == integral.must).all() or not (lower := settle(other)) < cost:
            break
        integral, cost = other, lower
    return integral, cost


def regrets(priced: ColumnGeneration, root: ColumnGeneration, on: Bools, budget: Budget) -> Floats | None:
    """By device, what it would gain at those prices by leaving the statuses `on` for any that the `root` allows."""
    held, free = priced.least_costs(on, on, budget), priced.least_costs(root.must, root.may, budget)
    return None if held is None or free is None else np.maximum(held - free, 0)


def _forced_away(generation: ColumnGeneration, anchor: Bools, budget: Budget) -> ColumnGeneration:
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
        generation.settle(0.0, budget, 2 * _ROUNDS_PER_PASS)
    return generation


def _most_certain(generation: ColumnGeneration, on: Floats, fractional: Bools, share: float) -> Bools:
    """A mask of the large devices that rounding changes least. Small ones come last, to fill the gaps."""
    devices = np.flatnonzero(fractional.any(axis=0))
    distance = np.minimum((1 - on) / (1 - _ROUND_UP), on / _ROUND_UP).max(axis=0)
    priority = generation.case.devices.p_ub.max(axis=0) * (1 + _LEAST_CERTAINTY - distance)
    return np.isin(np.arange(len(distance)), devices[largest(priority[devices], int(np.ceil(share * len(devices))))])


def nearest_statuses(
    generation: ColumnGeneration,
) -> Bools:
    """By (period, device), the statuses of the column in use that is most like the convex combination."""
    columns, on = generation.columns, generation.statuses()
    leaning = on.T - np.where(generation.holds_voltage(), _NEEDED, _ROUND_UP)
    likeness = np.where(columns.weight > 0, (columns.on * leaning[columns.device]).sum(axis=1), -np.inf)
    order = np.lexsort((-likeness, columns.device))
    return columns.on[order[np.searchsorted(columns.device[order], np.arange(on.shape[1]))]].T
