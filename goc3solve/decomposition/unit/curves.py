"""The least cost of an on interval so far, as a convex piecewise-linear function of the present power.

A curve is an array of corners (power, cost) and their count. Frangioni and Gentile (2006) have the idea.
"""

from goc3solve.arrays import Floats
from goc3solve.compiled import inner
from goc3solve.decomposition.unit.layout import SLACK


@inner
def advance(
    curve: Floats, count: int, rise: float, fall: float, added: Floats, added_count: int, spread: Floats
) -> tuple[int, int]:
    """Move `curve` one period on, through the ramp limits and that period's own cost.

    Returns its new count, which is 0 if no power can be reached, and its lowest corner. `spread` is work space.
    """
    if not added_count:
        return 0, 0
    lowest = lowest_corner(curve, count)
    for k in range(lowest + 1):
        spread[k, 0], spread[k, 1] = curve[k, 0] - fall, curve[k, 1]
    for k in range(lowest, count):
        spread[k + 1, 0], spread[k + 1, 1] = curve[k, 0] + rise, curve[k, 1]
    count = _add(spread, count + 1, added, added_count, curve)
    return count, lowest_corner(curve, count)


@inner
def cost_at(curve: Floats, count: int, power: float) -> float:
    k = 0
    while k < count - 1 and curve[k, 0] < power:
        k += 1
    return _interpolate(curve, k, power)


@inner
def lowest_corner(curve: Floats, count: int) -> int:
    lowest = 0
    for k in range(1, count):
        if curve[k, 1] < curve[lowest, 1]:
            lowest = k
    return lowest


@inner
def _add(first: Floats, first_count: int, second: Floats, second_count: int, total: Floats) -> int:
    """The sum of two curves, where both are defined."""
    power, end = max(first[0, 0], second[0, 0]), min(first[first_count - 1, 0], second[second_count - 1, 0])
    if power > end + SLACK:
        return 0
    count, a, b = 0, 0, 0
    while True:
        while a < first_count - 1 and first[a, 0] <= power:
            a += 1
        while b < second_count - 1 and second[b, 0] <= power:
            b += 1
        total[count, 0], total[count, 1] = power, _interpolate(first, a, power) + _interpolate(second, b, power)
        count += 1
        if not power < end:
            return count
        power = min(first[a, 0], second[b, 0])


@inner
def _interpolate(curve: Floats, k: int, power: float) -> float:
    """On the piece that ends at corner `k`."""
    if k == 0 or power >= curve[k, 0]:
        return curve[k, 1]
    if power <= curve[k - 1, 0]:
        return curve[k - 1, 1]
    share = (power - curve[k - 1, 0]) / (curve[k, 0] - curve[k - 1, 0])
    return curve[k - 1, 1] + share * (curve[k, 1] - curve[k - 1, 1])
