"""Diving: whole statuses from a mix of schedules. Fix some of the fractional devices, price again, and repeat."""

import copy
from collections.abc import Callable

import numpy as np

from goc3solve.arrays import Bools, Floats, largest, rank_within
from goc3solve.commitment.pricing import Pricing
from goc3solve.runtime.deadline import Deadline

_WHOLE = 1e-3  # a status this near to 0 or 1 is not split
_UP = 0.3  # a status above this rounds up, since missing capacity costs far more than idle capacity
_LEAST_SHARE = 0.2  # of the split devices, settled in each pass; the others make up for them
_ROUNDS = 2  # of pricing after each pass
_LEAST_CERTAINTY = 0.05  # so that size still ranks the devices that are split evenly
_SLIGHT = 2e-3  # of the producers' costs: a smaller regret is the ordinary price of whole statuses
_URGENT = 0.1  # of the largest regret
_BACKTRACKS, _FORCED_SHARE = 4, 0.3  # tries at most; and of the devices that lean away, those fixed in each pass
_TIE_BREAK = 0.01  # of a typical price, on the least power that a status in doubt stands for
_NOISE = 0.7  # on the logarithmic scale by which devices are ranked


def rounded(root: Pricing, budget: Deadline) -> Pricing:
    """A copy whose statuses are all fixed. The less time there is, the more devices each pass settles."""
    pricing, passes, began = copy.copy(root), 0, budget.elapsed
    visited = np.zeros(root.must.shape[1], bool)
    while budget.left:
        on = pricing.statuses()
        split = abs(on - on.round()) > _WHOLE
        count = split.any(axis=0).sum()
        if not count:
            break
        affordable = budget.left * passes / max(budget.elapsed - began, 1e-9) if passes else np.inf
        needed = 2 * np.log1p(count)  # passes times share: settling a device tends to split another
        chosen = _most_certain(pricing, on, split, max(_LEAST_SHARE, needed / max(affordable, needed)))
        fixed, nearest = chosen & (split | visited), nearest_statuses(pricing)  # a second visit fixes every period
        visited |= chosen
        pricing.restrict(pricing.must | (fixed & nearest), pricing.may & ~(fixed & ~nearest))
        pricing.remix()
        pricing.settle(0.0, _ROUNDS, budget)
        passes += 1
    whole = nearest_statuses(pricing)
    pricing.restrict(whole, whole)
    return pricing


def backtracked(
    root: Pricing, whole: Pricing, settle: Callable[[Pricing], float], budget: Deadline
) -> tuple[Pricing, float]:
    """Undo the roundings that cost most. Returns the cost too, which `settle` finds.

    A small fraction of a unit may be all that stands between the mix and a dear penalty. Diving drops it, and only the
    prices after the dive tell.
    """
    cost = settle(whole)
    for _ in range(_BACKTRACKS):
        regret = _regrets(whole, root, whole.must, budget) if budget.left else None
        if regret is None or regret.max(initial=0) < _SLIGHT * root.turnover:
            break
        freed, urgent = copy.copy(whole), regret > _URGENT * regret.max()
        freed.restrict(np.where(urgent, root.must, whole.must), np.where(urgent, root.may, whole.must))
        settle(freed)
        other = rounded(_forced_away(freed, whole.must, budget), budget)
        if (other.must == whole.must).all() or not (lower := settle(other)) < cost:
            break
        whole, cost = other, lower
    return whole, cost


def near(root: Pricing, on: Bools, devices: int, rng: np.random.Generator, budget: Deadline) -> Pricing | None:
    """A copy in which only so many devices may leave the statuses `on`: those that would gain most by it."""
    if (regret := _regrets(root, root, on, budget)) is None:
        return None
    case, pricing = root.case, copy.copy(root)
    doubt = case.hours @ (abs(root.statuses() - on) * (case.devices.p_lb + _TIE_BREAK * case.devices.p_ub))
    wish = np.where(
        (abs(root.statuses() - on) > _WHOLE).any(axis=0), regret + _TIE_BREAK * root.typical_price * doubt, 0
    )
    free = np.isin(np.arange(len(wish)), largest(wish * np.exp(_NOISE * rng.gumbel(size=len(wish))), devices))
    free &= wish > 0
    pricing.restrict(np.where(free, root.must, on), np.where(free, root.may, on))
    return pricing


def _regrets(priced: Pricing, root: Pricing, on: Bools, budget: Deadline) -> Floats | None:
    """By device, what it would gain at those prices by leaving the statuses `on` for any that the `root` allows."""
    held, free = priced.least_costs(on, on, budget), priced.least_costs(root.must, root.may, budget)
    return None if held is None or free is None else np.maximum(held - free, 0)


def _forced_away(pricing: Pricing, anchor: Bools, budget: Deadline) -> Pricing:
    """Fix the devices whose mix leans away from `anchor` at all, to the schedule that it leans to."""
    while budget.left:
        offers, undecided = pricing.offers, (pricing.must != pricing.may).any(axis=0)
        away = offers.weight * (offers.on != anchor.T[offers.device]).any(axis=1) * undecided[offers.device]
        order = largest(away, int((away > _WHOLE).sum()))
        order = order[rank_within(offers.device[order]) == 0]
        if not len(chosen := order[: int(np.ceil(_FORCED_SHARE * len(order)))]):
            break
        must, may = pricing.must.copy(), pricing.may.copy()
        must[:, offers.device[chosen]] = may[:, offers.device[chosen]] = offers.on[chosen].T
        pricing.restrict(must, may)
        pricing.remix()
        pricing.settle(0.0, 2 * _ROUNDS, budget)
    return pricing


def _most_certain(pricing: Pricing, on: Floats, split: Bools, share: float) -> Bools:
    """A mask of the large devices that rounding changes least. Small ones come last, to fill the gaps."""
    devices = np.flatnonzero(split.any(axis=0))
    doubt = np.minimum((1 - on) / (1 - _UP), on / _UP).max(axis=0)
    priority = pricing.case.devices.p_ub.max(axis=0) * (1 + _LEAST_CERTAINTY - doubt)
    return np.isin(np.arange(len(doubt)), devices[largest(priority[devices], int(np.ceil(share * len(devices))))])


def nearest_statuses(pricing: Pricing) -> Bools:
    """By (period, device), the statuses of the offer in use that is most like the mix."""
    offers, on = pricing.offers, pricing.statuses()
    likeness = np.where(offers.weight > 0, (offers.on * (on.T[offers.device] - _UP)).sum(axis=1), -np.inf)
    order = np.lexsort((-likeness, offers.device))
    return offers.on[order[np.searchsorted(offers.device[order], np.arange(on.shape[1]))]].T
