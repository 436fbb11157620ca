"""What a case's money amounts to, whatever its unit, and whatever constant its costs hold."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from goc3solve.arrays import Floats, sum_by
from goc3solve.data.case import Case, Frozen

_LEAST_STAKE = 0.05  # of the demand at the typical price, where free power could serve it all
_DEAREST_IMBALANCE = 1e4  # in typical prices: a higher one only says "never"
_USUAL_DECADES = 3.5, 5.5  # of the geometric mean of the typical price and the price of imbalance
_DIGITS = 13


@lru_cache(maxsize=2)
def _offers(case: Case) -> tuple[Floats, Floats]:
    """By (period, producer), the capacity and its price. The cost of the least output is left out, since a constant
    can hide there, and an offer below 0 counts as free.
    """
    devices, blocks = case.devices, case.devices.blocks
    at = blocks.period, blocks.device
    ends = np.clip([blocks.start, blocks.start + blocks.width], devices.p_lb[at], devices.p_ub[at])
    cost = sum_by(blocks.period * len(devices) + blocks.device, blocks.price * (ends[1] - ends[0]), devices.p_ub.size)
    price = cost.reshape(devices.p_ub.shape) / np.maximum(devices.p_ub - devices.p_lb, 1e-9)
    price = np.maximum(price, 0) + np.maximum(devices.on_cost, 0) / np.maximum(devices.p_ub, 1e-3)
    return (devices.p_ub * devices.on_ub)[:, devices.is_producer], price[:, devices.is_producer]


@lru_cache(maxsize=2)
def typical_price(case: Case) -> float:
    """The median, by capacity, of the producers' prices that are above 0."""
    capacity, price = _offers(case)
    if not (paying := (price > 0) & (capacity > 0)).any():
        return case.imbalance_price / _DEAREST_IMBALANCE or 1.0
    order = np.argsort(price[paying])
    below = np.cumsum(capacity[paying][order])
    return float(price[paying][order[np.searchsorted(below, below[-1] / 2)]])


@lru_cache(maxsize=2)
def demand_costs(case: Case) -> Floats:
    """By period, what the demand would cost in merit order. It is never 0, and tolerances are shares of it."""
    (capacity, price), devices = _offers(case), case.devices
    demand = np.clip(devices.p_ub @ ~devices.is_producer, 1e-3, np.maximum(capacity.sum(axis=1), 1e-3))
    capacity, price = (np.take_along_axis(each, np.argsort(price, axis=1), axis=1) for each in (capacity, price))
    used = np.clip(demand[:, None] - np.cumsum(capacity, axis=1) + capacity, 0, capacity)
    return case.hours * np.maximum((used * price).sum(axis=1), _LEAST_STAKE * typical_price(case) * demand)


def money_unit(case: Case) -> float:
    """The power of ten by which its money must be divided to be of the size that the solvers' tolerances suit."""
    price = typical_price(case)
    decades = math.log10(price * math.sqrt(np.clip(case.imbalance_price / price, 1, _DEAREST_IMBALANCE)))
    return 1.0 if _USUAL_DECADES[0] <= decades <= _USUAL_DECADES[1] else 10.0 ** (math.floor(decades) - 4)


def in_unit(case: Case, unit: float) -> Case:
    """With all of its money divided by `unit`. It is rounded in any unit, since a last digit can turn a search."""

    def divided(record: Frozen, *names: str, **others: Any) -> Any:
        return replace(record, **{name: rounded(getattr(record, name) / unit) for name in names}, **others)  # type: ignore[type-var]

    devices = divided(
        case.devices, "on_cost", "startup_cost", "shutdown_cost", "reserve_price",
        blocks=divided(case.devices.blocks, "price"), startup_states=divided(case.devices.startup_states, "adjustment"),
    )  # fmt: skip
    return replace(
        case, devices=devices, branches=divided(case.branches, "connection_cost", "disconnection_cost"),
        active_zones=divided(case.active_zones, "shortfall_price"),
        reactive_zones=divided(case.reactive_zones, "shortfall_price"),
        imbalance_price=float(rounded(case.imbalance_price / unit)),
        overload_price=float(rounded(case.overload_price / unit)),
        energy_price=float(rounded(case.energy_price / unit)),
    )  # fmt: skip


def rounded(money: Any) -> Floats:
    """To so many digits that a case in another unit comes back to the very same numbers."""
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.clip(abs(money), 1e-200, 1e200))))
    return np.asarray(np.round(money * scale) / scale)
