"""A device that is best left on throughout, as most loads are, needs no search of its schedules."""

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.compiled import inner
from goc3solve.decomposition.unit.arcs import Graph
from goc3solve.decomposition.unit.curves import lowest_corner
from goc3solve.decomposition.unit.layout import (
    END_STATE,
    FIRST_STATE,
    INITIAL_P,
    LIVE_BEGIN,
    LIVE_END,
    MUST,
    RAMP_DOWN,
    RAMP_UP,
    SHUTDOWN_COST,
    STARTUP_COST,
    WAS_ON,
    Records,
)
from goc3solve.decomposition.unit.period import operate


@inner
def stay_on(cells: Floats, unit: Floats, records: Records, graph: Graph, on: Bools, output: Floats) -> float:
    """Fills in that schedule and returns its cost, if each period's own best is to run and the ramps allow all those.

    Otherwise it returns infinity. The graph must hold the periods' costs.
    """
    if not (unit[WAS_ON] and _never_gains_by_resting(cells, unit, graph)):
        return np.inf
    before = unit[INITIAL_P]
    for t in range(len(cells)):
        hours = records.clock[t + 1] - records.clock[t]
        graph.best_power[t] = power = graph.corners[t, lowest_corner(graph.corners[t], graph.corner_counts[t]), 0]
        if not -hours * unit[RAMP_DOWN] <= power - before <= hours * unit[RAMP_UP]:
            return np.inf
        before = power
    cost = 0.0
    for t in range(len(cells)):
        hours, on[t] = records.clock[t + 1] - records.clock[t], True
        cost += operate(cells[t], unit, records.blocks, hours, graph.best_power[t], True, True, output[t])
    return cost


@inner
def _never_gains_by_resting(cells: Floats, unit: Floats, graph: Graph) -> bool:
    """A trajectory, or a start or stop that earns money, could pay for a rest."""
    plain = min(unit[STARTUP_COST], unit[SHUTDOWN_COST]) >= 0 and unit[FIRST_STATE] == unit[END_STATE]
    may_rest = False
    for t in range(len(cells)):
        if not graph.corner_counts[t]:
            return False
        plain = plain and cells[t, LIVE_BEGIN] == t == cells[t, LIVE_END]
        if not cells[t, MUST]:
            may_rest, least = True, graph.corners[t, lowest_corner(graph.corners[t], graph.corner_counts[t]), 1]
            if not least <= graph.idle[t + 1] - graph.idle[t]:
                return False
    return plain or not may_rest
