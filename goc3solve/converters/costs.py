"""Cost curves as a cost of being on and blocks of rising price."""

from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.converters.notes import Notes
from goc3solve.data.document import SPARE_WIDTH, Item
from goc3solve.data.errors import InputError

_PIECEWISE = 1  # MATPOWER's number for that model
_ROUNDED, _NEARLY_CONVEX = 1e-6, 0.01  # of a curve's largest cost
ASSUMED_PRICE = 10.0  # $/MWh


class Offer(NamedTuple):
    on_cost: float
    blocks: list[list[float]]  # price and width, from 0 up


def offer(uid: str, power: Floats, cost: Floats, notes: Notes) -> Offer:
    """From points of a curve, in pu and $/h, that span the range. Cheap blocks fill first, so it must be convex."""
    width = np.diff(power)
    price, width = np.diff(cost)[width > 0] / width[width > 0], width[width > 0]
    order = np.argsort(price, kind="stable")
    (along, given), convex = _running(price, width), _running(price[order], width[order])
    understated = (given - np.interp(along, *convex)).max()
    if understated > _NEARLY_CONVEX * abs(cost).max():
        raise InputError(f"cannot be represented: the cost of '{uid}' is not convex, as its price falls with output")
    if understated > _ROUNDED * abs(cost).max():
        notes.approximated(f"a cost that is within {_NEARLY_CONVEX:.0%} of convex, by a convex one", uid)
    blocks = np.column_stack([price, width])[order].tolist() or [[0.0, 0.0]]
    blocks[0][1] += float(power[0])
    blocks[-1][1] += SPARE_WIDTH
    return Offer(float(cost[0] - blocks[0][0] * power[0]), blocks)


def is_curved(generator: Item) -> bool:
    curve = generator["cost"]
    return bool(curve and curve["model"] != _PIECEWISE and any(curve["coeffs"][: max(curve["ncost"] - 2, 0)]))


def cost_at(generator: Item, power: Floats) -> Floats:
    """In $/h, for MW. A piecewise curve's outer pieces go on beyond its outer points."""
    if not (curve := generator["cost"]):
        return ASSUMED_PRICE * power
    if curve["model"] != _PIECEWISE:
        return np.polyval(curve["coeffs"][: curve["ncost"]], power) + 0 * power
    knots, cost = _points(generator)
    slope = np.diff(cost) / np.diff(knots) if len(knots) > 1 else np.zeros(1)
    piece = np.clip(np.searchsorted(knots, power) - 1, 0, len(slope) - 1)
    return cost[piece] + slope[piece] * (power - knots[piece])


def corners(generator: Item, lower: float, upper: float) -> Floats:
    """In MW, the ends of the straight pieces of a cost that is not curved."""
    curve = generator["cost"]
    knots = _points(generator)[0] if curve and curve["model"] == _PIECEWISE else np.zeros(0)
    return np.concatenate([[lower], knots[(knots > lower) & (knots < upper)], [upper]])


def _points(generator: Item) -> tuple[Floats, Floats]:
    points = np.reshape(generator["cost"]["coeffs"][: 2 * generator["cost"]["ncost"]], (-1, 2))
    power, cost = points[np.diff(points[:, 0], prepend=np.nan) != 0].T
    if not len(power) or (np.diff(power) < 0).any():
        raise InputError(f"the cost of '{generator['uid']}' needs points in order of rising power")
    return power, cost


def _running(price: Floats, width: Floats) -> tuple[Floats, Floats]:
    return np.append(0.0, width.cumsum()), np.append(0.0, (price * width).cumsum())
