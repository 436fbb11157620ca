"""A device's schedules as paths through a graph whose arcs are on and off intervals.

A node is a start or a stop in some period. Ramp limits tie an on interval to the power just before and after it. A
shut-down trajectory that lasts until the next start changes the former, and a start-up trajectory that reaches back to
the last stop changes the latter, so each of those has a node of its own.
"""

from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.compiled import inner
from goc3solve.data.case import TIME_SLACK
from goc3solve.decomposition.unit.curves import advance, cost_at
from goc3solve.decomposition.unit.layout import (
    DOWN_TIME,
    END_STATE,
    FIRST_STATE,
    INITIAL_P,
    LAST_LED,
    LEAD_BEGIN,
    LIVE_BEGIN,
    LIVE_END,
    MAY,
    MIN_DOWN,
    MIN_UP,
    MUST,
    OUTPUTS,
    P_LB,
    RAMP_DOWN,
    RAMP_UP,
    SHUTDOWN_COST,
    SHUTDOWN_RAMP,
    SLACK,
    STARTUP_COST,
    STARTUP_RAMP,
    TAIL_END,
    WAS_ON,
    Records,
)  # fmt: skip
from goc3solve.decomposition.unit.period import KINKS, operate, running_cost

SOURCE, SINK = 0, 1
TAIL, HEAD, BEGIN, END, IS_ON = range(5)  # the columns of `Graph.arcs`
_START, _START_AFTER_TAIL, _STOP, _STOP_BEFORE_LEAD = range(4)


class Graph(NamedTuple):
    """Work space for one device at a time. Arcs are listed in the order of their beginnings."""

    arcs: Ints
    costs: Floats
    beside: Floats  # by node, the power in the period before a start or in that of a stop; infinite if unreached
    corners: Floats  # each period's cost while on
    corner_counts: Ints
    idle: Floats  # the cost of being off with no power, summed up to each period
    best_power: Floats  # of the last on interval that was followed, in each period
    curve: Floats
    spread: Floats
    output: Floats

    @classmethod
    def sized(cls, periods: int, blocks: int) -> "Graph":
        corners, arcs = blocks + KINKS, 5 * (periods + 1) ** 2
        curves = np.empty((2, (periods + 1) * (corners + 1), 2))
        return cls(
            np.empty((arcs, 5), np.int64), np.empty(arcs), np.empty(4 * periods + 2), np.empty((periods, corners, 2)),
            np.empty(periods, np.int64), np.zeros(periods + 1), np.empty(periods), curves[0], curves[1],
            np.empty(OUTPUTS),
        )  # fmt: skip


@inner
def list_arcs(cells: Floats, unit: Floats, records: Records, graph: Graph) -> int:
    """Every interval that can be reached, with its least cost. Returns how many there are."""
    periods, count = len(cells), 0
    for node in range(len(graph.beside)):
        graph.beside[node] = np.inf
    graph.beside[SOURCE] = unit[INITIAL_P]
    for t in range(periods):
        count = _add_rests(cells, unit, records, graph, t, count)
        if t == 0 and unit[WAS_ON]:
            count = add_on_intervals(cells, unit, records, graph, SOURCE, 0, count)
        for stop in range(t + 1):
            node = _node(_START_AFTER_TAIL, stop, periods) if stop < t else _node(_START, t, periods)
            if graph.beside[node] < np.inf and (stop == t or cells[stop, TAIL_END] == t):
                count = add_on_intervals(cells, unit, records, graph, node, t, count)
    return count


@inner
def add_on_intervals(
    cells: Floats, unit: Floats, records: Records, graph: Graph, node: int, start: int, count: int
) -> int:
    """The on intervals from one node. With a negative `count`, only `best_power` is filled."""
    periods, clock, curve = len(cells), records.clock, graph.curve
    curve[0, 0], curve[0, 1], size = graph.beside[node], 0.0, 1
    for t in range(start, periods):
        hours, rate = clock[t + 1] - clock[t], unit[STARTUP_RAMP if t == start and node != SOURCE else RAMP_UP]
        size, lowest = advance(
            curve, size, hours * rate, hours * unit[RAMP_DOWN], graph.corners[t], graph.corner_counts[t], graph.spread
        )
        if not size:
            break
        graph.best_power[t] = curve[lowest, 0]
        if count >= 0 and t + 1 == periods:
            count = _add_arc(graph, count, node, SINK, start, periods, True, curve[lowest, 1])
        elif (
            count >= 0
            and not cells[t + 1, MUST]
            and (node == SOURCE or clock[t + 1] - clock[start] >= unit[MIN_UP] - TIME_SLACK)
        ):
            count = _add_stops(cells, unit, clock, graph, size, node, start, t + 1, count)
    return count


@inner
def power_before_stop(unit: Floats, clock: Floats, stop: int, after: float, wanted: float) -> float:
    hours = clock[stop + 1] - clock[stop]
    return min(max(wanted, after - hours * unit[STARTUP_RAMP]), after + hours * unit[SHUTDOWN_RAMP])


@inner
def rest_power(cells: Floats, unit: Floats, clock: Floats, stop: int, start: int, t: int) -> float:
    """In period `t` of the off interval from `stop` until `start`, which may be the end of the horizon."""
    power = 0.0
    if t < cells[stop, TAIL_END]:
        level = cells[stop - 1, P_LB] if stop else unit[INITIAL_P]
        power += max(level - unit[SHUTDOWN_RAMP] * (clock[t + 1] - clock[stop]), 0.0)
    if start < len(cells) and t >= cells[start, LEAD_BEGIN]:
        power += max(cells[start, P_LB] - unit[STARTUP_RAMP] * (clock[start + 1] - clock[t + 1]), 0.0)
    return power


@inner
def off_period(cells: Floats, unit: Floats, records: Records, stop: int, start: int, t: int, output: Floats) -> float:
    live = t < cells[stop, LIVE_END] or (start < len(cells) and t >= cells[start, LIVE_BEGIN])
    hours, power = records.clock[t + 1] - records.clock[t], rest_power(cells, unit, records.clock, stop, start, t)
    return operate(cells[t], unit, records.blocks, hours, power, False, live, output)


@inner
def cost_periods(cells: Floats, unit: Floats, records: Records, graph: Graph) -> None:
    """Everything else needs these in the graph."""
    for t in range(len(cells)):
        hours, blocks = records.clock[t + 1] - records.clock[t], records.blocks
        graph.corner_counts[t] = (
            running_cost(cells[t], unit, blocks, hours, graph.corners[t], graph.output) if cells[t, MAY] else 0
        )
        graph.idle[t + 1] = graph.idle[t] + operate(cells[t], unit, blocks, hours, 0.0, False, False, graph.output)


@inner
def _add_stops(
    cells: Floats, unit: Floats, clock: Floats, graph: Graph, size: int, node: int, start: int, stop: int, count: int
) -> int:
    """End the present on interval, towards each node of a stop in that period."""
    periods, curve = len(cells), graph.curve
    for restart in range(stop, int(cells[stop, LAST_LED]) + 1):
        led = restart > stop
        if led and cells[restart, LEAD_BEGIN] != stop:
            continue
        after = rest_power(cells, unit, clock, stop, restart if led else periods, stop)
        power = power_before_stop(unit, clock, stop, after, graph.best_power[stop - 1])
        if curve[0, 0] - SLACK <= power <= curve[size - 1, 0] + SLACK:
            head = _node(_STOP_BEFORE_LEAD, restart, periods) if led else _node(_STOP, stop, periods)
            graph.beside[head] = after
            count = _add_arc(graph, count, node, head, start, stop, True, cost_at(curve, size, power))
    return count


@inner
def _add_rests(cells: Floats, unit: Floats, records: Records, graph: Graph, stop: int, count: int) -> int:
    """The off intervals that begin in one period. Those of a device that was off may be empty."""
    periods, clock, stopping = len(cells), records.clock, stop > 0 or unit[WAS_ON] > 0
    for start in range(stop + stopping, periods + 1):
        if start > stop and cells[start - 1, MUST]:
            break
        led = stop > 0 and start < periods and cells[start, LEAD_BEGIN] <= stop
        tail = SOURCE if stop == 0 else _node(_STOP_BEFORE_LEAD, start, periods) if led else _node(_STOP, stop, periods)
        if graph.beside[tail] == np.inf or not _may_rest(cells, unit, clock, stop, start):
            continue
        cost, head = _rest_cost(cells, unit, records, graph, stop, start) + stopping * unit[SHUTDOWN_COST], SINK
        if cost == np.inf:
            continue
        if start < periods:
            tailed = stop < start <= cells[stop, TAIL_END]
            head = _node(_START_AFTER_TAIL, stop, periods) if tailed else _node(_START, start, periods)
            graph.beside[head] = rest_power(cells, unit, clock, stop, start, start - 1) if start else unit[INITIAL_P]
            cost += _startup_cost(unit, records.states, clock[start] - clock[stop] + (stop == 0) * unit[DOWN_TIME])
        count = _add_arc(graph, count, tail, head, stop, start, False, cost)
    return count


@inner
def _may_rest(cells: Floats, unit: Floats, clock: Floats, stop: int, start: int) -> bool:
    if stop == 0 < start:
        change, hours = rest_power(cells, unit, clock, 0, start, 0) - unit[INITIAL_P], clock[1]
        if not -hours * unit[SHUTDOWN_RAMP] - SLACK <= change <= hours * unit[STARTUP_RAMP] + SLACK:
            return False
    if start == len(cells):
        return True
    if (stop > 0 or unit[WAS_ON] > 0) and clock[start] - clock[stop] < unit[MIN_DOWN] - TIME_SLACK:
        return False
    clear_before = stop == 0 or cells[start, LEAD_BEGIN] >= stop
    return cells[start, MAY] > 0 and cells[stop, TAIL_END] <= start and clear_before


@inner
def _rest_cost(cells: Floats, unit: Floats, records: Records, graph: Graph, stop: int, start: int) -> float:
    quiet = min(int(cells[stop, LIVE_END]), start)
    leading = max(int(cells[start, LIVE_BEGIN]), quiet) if start < len(cells) else start
    cost = graph.idle[leading] - graph.idle[quiet]
    for t in range(stop, quiet):
        cost += off_period(cells, unit, records, stop, start, t, graph.output)
    for t in range(leading, start):
        cost += off_period(cells, unit, records, stop, start, t, graph.output)
    return cost


@inner
def _startup_cost(unit: Floats, states: Floats, rested: float) -> float:
    adjustment = 0.0
    for k in range(int(unit[FIRST_STATE]), int(unit[END_STATE])):
        if rested <= states[k, 1] + TIME_SLACK:
            adjustment = min(adjustment, states[k, 0])
    return unit[STARTUP_COST] + adjustment


@inner
def _node(kind: int, period: int, periods: int) -> int:
    return 2 + kind * periods + period


@inner
def _add_arc(graph: Graph, count: int, tail: int, head: int, begin: int, end: int, is_run: bool, cost: float) -> int:
    arc = graph.arcs[count]
    arc[TAIL], arc[HEAD], arc[BEGIN], arc[END], arc[IS_ON] = tail, head, begin, end, is_run
    graph.costs[count] = cost
    return count + 1
