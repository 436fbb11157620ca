"""Compiled loops that score a slice of outages against every branch and period."""

from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.compiled import jit


class Loads(NamedTuple):
    """The branches before any outage."""

    fr: Ints
    to: Ints
    admittance: Floats
    flow: Floats  # (branch, period)
    reactive: Floats
    rating: Floats
    room: Floats  # the least change of flow that loads a branch past `threshold` times its rating
    threshold: float
    lines: int


class Outages(NamedTuple):
    """One slice."""

    angles: Floats  # (bus, outage), of a unit transfer across it
    scale: Floats  # that transfer, per unit that the lost component carried
    lost: Ints
    flow: Floats  # (outage, period): of the lost component
    swing: Floats  # the largest transfer. A pair is skipped if that cannot use up the branch's `room`


@jit
def sum_overloads(loads: Loads, outages: Outages, sums: Floats, highest: Floats, touched: Ints) -> int:
    """Fill `sums` (past the rating or the threshold, outage, period) and `highest` (line or transformer, ...).

    Lists the branches that any outage may load in `touched`, and counts them.
    """
    count, angles, swing = 0, outages.angles, outages.swing
    for branch in range(len(loads.fr)):
        here, there, y = angles[loads.fr[branch]], angles[loads.to[branch]], loads.admittance[branch]
        room, hits = loads.room[branch], 0
        for k in range(len(swing)):
            hits += abs(y * (here[k] - there[k])) * swing[k] >= room
        if not hits:
            continue
        touched[count], count = branch, count + 1
        rating, kind = loads.rating[branch], int(branch >= loads.lines)
        for k in range(len(swing)):
            share = y * (here[k] - there[k])
            if abs(share) * swing[k] >= room and outages.lost[k] != branch:
                factor = share * outages.scale[k]
                for t in range(sums.shape[2]):
                    real = loads.flow[branch, t] + factor * outages.flow[k, t]
                    apparent = np.sqrt(real * real + loads.reactive[branch, t] ** 2)
                    over = max(apparent - rating, 0.0)
                    sums[0, k, t] += over
                    sums[1, k, t] += max(apparent - loads.threshold * rating, 0.0)
                    highest[kind, k, t] = max(highest[kind, k, t], over)
    return count


@jit
def list_pairs(loads: Loads, outages: Outages, branches: Ints, floor: Floats, barely: Floats, found: Floats) -> int:
    """List in `found` the pairs loaded past `threshold`, before or after the outage, as far as they fit.

    That load must change by `floor` (period), and by `barely` (outage, period) times the rating. Returns their count.
    """
    count, angles = 0, outages.angles
    for branch in branches:
        here, there, y = angles[loads.fr[branch]], angles[loads.to[branch]], loads.admittance[branch]
        rating, near = loads.rating[branch], loads.threshold * loads.rating[branch]
        for t in range(len(floor)):
            flow, square = loads.flow[branch, t], loads.reactive[branch, t] ** 2
            intact = max(np.sqrt(flow * flow + square), near)
            for k in range(len(outages.lost)):
                own = outages.lost[k] == branch
                factor = y * (here[k] - there[k]) * outages.scale[k]
                after = 0.0 if own else (flow + factor * outages.flow[k, t]) ** 2 + square
                if (intact > near or after > near * near) and count < len(found):
                    apparent = np.sqrt(after)
                    if abs(max(apparent, near) - intact) >= max(floor[t], barely[k, t] * rating):
                        found[count, 0], found[count, 1], found[count, 2] = t, branch, k
                        found[count, 3], found[count, 4] = -1.0 if own else factor, apparent - rating
                        count += 1
    return count
