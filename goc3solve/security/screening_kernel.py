"""The compiled loop that finds where a slice of outages changes the overloads."""

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.compiled import jit
from goc3solve.scoring.outage_kernel import Loads, Outages


@jit
def list_changes(loads: Loads, outages: Outages, floor: Floats, totals: Floats, found: Floats) -> int:
    """List the pairs whose load past `threshold` differs from the intact branch's by `floor` (period), and count them.

    `totals`, by (past the rating or past `threshold`, outage, period), gets what the outages add to the summed loads.
    """
    count, angles, swing = 0, outages.angles, outages.swing
    for branch in range(len(loads.fr)):
        here, there, y = angles[loads.fr[branch]], angles[loads.to[branch]], loads.admittance[branch]
        room, hits = loads.room[branch], 0
        for k in range(len(swing)):
            hits += abs(y * (here[k] - there[k])) * swing[k] >= room
        rating, near = loads.rating[branch], loads.threshold * loads.rating[branch]
        for t in range(len(floor) if hits else 0):
            flow, square = loads.flow[branch, t], loads.reactive[branch, t] ** 2
            intact = np.sqrt(flow * flow + square)
            for k in range(len(swing)):
                own = outages.lost[k] == branch
                factor = -1.0 if own else y * (here[k] - there[k])
                apparent = 0.0 if own else np.sqrt((flow + factor * outages.flow[k, t]) ** 2 + square)
                change = max(apparent, near) - max(intact, near)
                totals[0, k, t] += max(apparent, rating) - max(intact, rating)
                totals[1, k, t] += change
                if abs(change) > floor[t]:
                    found[count, 0], found[count, 1], found[count, 2] = t, branch, k
                    found[count, 3], found[count, 4] = factor, apparent - rating
                    count += 1
    return count
