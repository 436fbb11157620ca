"""What one period costs a device at a given real power, with its reserves and reactive power sold at their best."""

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.compiled import inner
from goc3solve.data.case import QRD, QRU
from goc3solve.decomposition.unit.layout import (
    BETA_LB,
    BETA_UB,
    DOWN,
    END_BLOCK,
    FIRST_BLOCK,
    HIGHEST,
    LIVE,
    LOWEST,
    OFFLINE_DOWN,
    OFFLINE_UP,
    ON_COST,
    OUTPUTS,
    P_LB,
    P_UB,
    POWER,
    Q0_LB,
    Q0_UB,
    Q_LB,
    Q_UB,
    REACTIVE,
    RESERVES,
    SIGN,
    SLACK,
    SLOPED,
    TIERS,
    UP,
)  # fmt: skip

KINKS = 9  # beyond its blocks, a period's cost has two ends, five reserve tiers and two reactive lines


@inner
def operate(
    cell: Floats, unit: Floats, blocks: Floats, hours: float, power: float, on: bool, live: bool, output: Floats
) -> float:
    """Fill `output`, and return its cost less its earnings: infinite where the limits rule out that power."""
    for k in range(OUTPUTS):
        output[k] = 0.0
    output[POWER], producer = power, unit[SIGN] > 0
    cost, first = -cell[POWER] * power, int(cell[FIRST_BLOCK])
    for k in range(first, int(cell[END_BLOCK])):
        taken = min(power - blocks[k, 1], blocks[k, 2])
        cost += hours * unit[SIGN] * blocks[k, 0] * (taken if k == first else max(taken, 0.0))
    above, below = cell[P_UB] - power, power - cell[P_LB]
    if above < -SLACK:
        return np.inf
    if on:
        cost += hours * cell[ON_COST]
        cost -= _sell_reserves(cell, unit, UP, above if producer else below, output)
        cost -= _sell_reserves(cell, unit, DOWN, below if producer else above, output)
    else:
        cost -= _sell_reserves(cell, unit, OFFLINE_UP if producer else OFFLINE_DOWN, above, output)
    output[LIVE] = live
    return cost - cell[LIVE] - _sell_reactive(cell, unit, power, output) if live else cost


@inner
def running_cost(cell: Floats, unit: Floats, blocks: Floats, hours: float, curve: Floats, output: Floats) -> int:
    """The convex cost of a period while on, as corners (power, cost) in `curve`. Returns how many there are."""
    lowest, highest = cell[LOWEST], cell[HIGHEST]
    if lowest > highest + SLACK:
        return 0
    curve[0, 0], curve[1, 0] = lowest, highest
    count = 2 if highest > lowest else 1
    for k in range(int(cell[FIRST_BLOCK]) + 1, int(cell[END_BLOCK])):
        count = _add_corner(curve, count, blocks[k, 1])
    for tier in range(UP[0], DOWN[1]):
        if cell[RESERVES + TIERS[tier]] > 0:
            from_top = (tier < DOWN[0]) == (unit[SIGN] > 0)
            count = _add_corner(curve, count, cell[P_UB] - unit[tier] if from_top else cell[P_LB] + unit[tier])
    if unit[SLOPED] and unit[BETA_LB] != 0:
        count = _add_corner(curve, count, (cell[Q_LB] - unit[Q0_LB]) / unit[BETA_LB])
    if unit[SLOPED] and unit[BETA_UB] != 0:
        count = _add_corner(curve, count, (cell[Q_UB] - unit[Q0_UB]) / unit[BETA_UB])
    for k in range(count):
        curve[k, 1] = operate(cell, unit, blocks, hours, curve[k, 0], True, True, output)
        if curve[k, 1] == np.inf:
            return 0
    return count


@inner
def _add_corner(curve: Floats, count: int, power: float) -> int:
    if not curve[0, 0] < power < curve[count - 1, 0]:
        return count
    at = 1
    while curve[at, 0] < power:
        at += 1
    if curve[at, 0] == power:
        return count
    for k in range(count, at, -1):
        curve[k, 0] = curve[k - 1, 0]
    curve[at, 0] = power
    return count + 1


@inner
def _sell_reserves(cell: Floats, unit: Floats, nest: tuple[int, int], room: float, output: Floats) -> float:
    """Each tier of the room goes to the best-paid product that may use it."""
    earned, price, product = 0.0, 0.0, 0
    for tier in range(nest[1] - 1, nest[0] - 1, -1):
        if cell[RESERVES + TIERS[tier]] > price:
            product = RESERVES + TIERS[tier]
            price = cell[product]
        if price > 0:
            amount = max(min(unit[tier], room) - (unit[tier - 1] if tier > nest[0] else 0.0), 0.0)
            output[product] += amount
            earned += price * amount
    return earned


@inner
def _sell_reactive(cell: Floats, unit: Floats, power: float, output: Floats) -> float:
    """One end of the range is best, with all of the range as reserve in the other direction."""
    lower, upper = cell[Q_LB], cell[Q_UB]
    if unit[SLOPED]:
        lower = max(lower, unit[Q0_LB] + unit[BETA_LB] * power)
        upper = min(upper, unit[Q0_UB] + unit[BETA_UB] * power)
    if lower > upper + SLACK:
        return -np.inf
    more, less = (RESERVES + QRU, RESERVES + QRD) if unit[SIGN] > 0 else (RESERVES + QRD, RESERVES + QRU)
    at_top = cell[REACTIVE] + max(cell[less], 0.0) > max(cell[more], 0.0)
    reserve = less if at_top else more
    output[REACTIVE], output[reserve] = upper if at_top else lower, max(upper - lower, 0.0) * (cell[reserve] > 0)
    return cell[REACTIVE] * output[REACTIVE] + cell[reserve] * output[reserve]
