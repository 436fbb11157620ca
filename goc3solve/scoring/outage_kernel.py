"""Compiled loops that score a slice of outages against every branch and period."""

from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.compiled import jit

SLICE = 32  # outages solved side by side: wide enough for SIMD, small enough for the cache
_BARELY = 2e-3  # of a rating


@jit
def substitute(pointer: Ints, index: Ints, value: Floats, backward: bool, angles: Floats) -> None:
    """Solve in place with a unit triangular matrix given by its strict rows, for SLICE right-hand sides."""
    size, width = angles.shape
    for step in range(size):
        row = size - 1 - step if backward else step
        target = angles[row]
        for entry in range(pointer[row], pointer[row + 1]):
            source, weight = angles[index[entry]], value[entry]
            for k in range(width):
                target[k] -= weight * source[k]


class Loads(NamedTuple):
    """The branches before any outage."""

    fr: Ints
    to: Ints
    admittance: Floats
    flow: Floats  # (branch, period)
    reactive: Floats
    rating: Floats
    room: Floats  # the least change of flow that loads a branch past `watch` times its rating
    watch: float
    lines: int


@jit
def score_slice(
    loads: Loads, angles: Floats, lost: Ints, lost_flow: Floats, swing: Floats, excess: Floats, highest: Floats,
    listed: Bools, found: Floats, crowd: Floats,
) -> int:  # fmt: skip
    """Add overloads to `excess` (outage, period), list in `found` the pairs loaded past `watch`, and count them.

    `highest` gets the largest overload by (outage, period, line or transformer).
    A pair is skipped when the largest flow of the lost component (`swing`) cannot use up the branch's least `room`.
    Unless its (outage, period) must be `listed`, a pair that barely feels the outage is only counted in `crowd`, which
    holds by (branch, period) the count, and the last one's lost component, factor and excess.
    """
    count, width, flow, reactive = 0, len(lost), loads.flow, loads.reactive
    for branch in range(len(loads.fr)):
        here, there, y = angles[loads.fr[branch]], angles[loads.to[branch]], loads.admittance[branch]
        room, rating, kind = loads.room[branch], loads.rating[branch], int(branch >= loads.lines)
        if y == 0.0 and room > 0.0:
            continue
        hits = 0
        for k in range(width):
            hits += abs(y * (here[k] - there[k])) * swing[k] >= room
        for k in range(width if hits else 0):
            factor = y * (here[k] - there[k])
            if abs(factor) * swing[k] < room or lost[k] == branch:
                continue
            for t in range(flow.shape[1]):
                moved = factor * lost_flow[k, t]
                apparent = np.sqrt((flow[branch, t] + moved) ** 2 + reactive[branch, t] ** 2)
                if apparent > rating:
                    excess[k, t] += apparent - rating
                    highest[k, t, kind] = max(highest[k, t, kind], apparent - rating)
                if not apparent > loads.watch * rating:
                    continue
                if abs(moved) < _BARELY * rating and not listed[k, t]:
                    crowd[branch, t, 0] += 1
                    crowd[branch, t, 1], crowd[branch, t, 2], crowd[branch, t, 3] = lost[k], factor, apparent - rating
                elif count < len(found):
                    found[count, 0], found[count, 1], found[count, 2] = t, branch, k
                    found[count, 3], found[count, 4] = factor, apparent - rating
                    count += 1
    return count
