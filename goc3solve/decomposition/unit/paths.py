"""The cheapest path through each device's graph of on and off intervals, within its limits on starts."""

from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.compiled import inner, is_cached, jit
from goc3solve.decomposition.unit.arcs import (
    BEGIN,
    END,
    HEAD,
    IS_ON,
    SINK,
    SOURCE,
    TAIL,
    Graph,
    add_on_intervals,
    cost_periods,
    list_arcs,
    off_period,
    power_before_stop,
)  # fmt: skip
from goc3solve.decomposition.unit.layout import END_LIMIT, FIRST_LIMIT, OUTPUTS, RAMP_DOWN, RAMP_UP, Records
from goc3solve.decomposition.unit.period import operate
from goc3solve.decomposition.unit.steady import stay_on

MOST_TALLIES = 64  # ways to have used a device's limits on starts; the limits that would need more are left out


class Paths(NamedTuple):
    """Work space. A tally holds the starts so far under each limit, as the digits of one number."""

    next_tally: Ints  # by (period of a start, tally); -1 where a limit forbids it
    to: Floats  # by (node, tally), the least cost from the source
    onward: Floats  # and to the sink
    choice: Ints  # the arc with which that begins
    through: Floats  # by (status, period), the least cost of a path with that status
    spans: Floats


class Schedules(NamedTuple):
    """By device, and then by period."""

    value: Floats  # cost less earnings; infinite if there is no schedule
    on: Bools
    output: Floats
    advantage: Floats  # how much less the best schedule that is on then costs than the best that is off
    relaxed: Bools  # whether some limits on starts were left out
    searched: Bools  # whether its graph was needed


def solve_devices(cells: Floats, units: Floats, records: Records, most_blocks: int, compare: bool) -> Schedules:
    """`advantage` is filled only if asked to `compare`."""
    count, periods = cells.shape[:2]
    graph, shape = Graph.sized(periods, most_blocks), (4 * periods + 2, MOST_TALLIES)
    paths = Paths(
        np.empty((periods + 1, MOST_TALLIES), np.int64), np.empty(shape), np.empty(shape), np.empty(shape, np.int64),
        np.empty((2, periods)), np.empty((2, periods, periods + 1)),
    )  # fmt: skip
    solved = Schedules(
        np.empty(count), np.zeros((count, periods), bool), np.zeros((count, periods, OUTPUTS)),
        np.zeros((count, periods)), *np.zeros((2, count), bool),
    )  # fmt: skip
    _solve_each(cells, units, records, graph, paths, solved, compare)
    return solved


def is_compiled() -> bool:
    return is_cached(_solve_each)


@jit
def _solve_each(
    cells: Floats, units: Floats, records: Records, graph: Graph, paths: Paths, solved: Schedules, compare: bool
) -> None:
    for j in range(len(units)):
        cost_periods(cells[j], units[j], records, graph)
        if not compare:
            solved.value[j] = stay_on(cells[j], units[j], records, graph, solved.on[j], solved.output[j])
            if solved.value[j] < np.inf:
                continue
        count, solved.searched[j] = list_arcs(cells[j], units[j], records, graph), True
        tallies, solved.relaxed[j] = _count_starts(units[j], records.limits, paths.next_tally)
        _walk_back(graph, count, paths, tallies)
        solved.value[j] = paths.onward[SOURCE, 0]
        if solved.value[j] < np.inf:
            _follow(cells[j], units[j], records, graph, paths, solved.on[j], solved.output[j])
            if compare:
                _compare_statuses(graph, count, paths, tallies, solved.advantage[j])


@inner
def _count_starts(unit: Floats, limits: Ints, next_tally: Ints) -> tuple[int, bool]:
    """Fill `next_tally`. Returns the number of tallies, and whether a limit was left out."""
    tallies, relaxed = 1, False
    for t in range(len(next_tally)):
        next_tally[t, 0] = 0
    for k in range(int(unit[FIRST_LIMIT]), int(unit[END_LIMIT])):
        digits = max(limits[k, 2], 0) + 1
        if tallies * digits > MOST_TALLIES:
            relaxed = True
            continue
        for t in range(len(next_tally)):
            counts = limits[k, 0] <= t < limits[k, 1]
            for digit in range(digits - 1, -1, -1):
                for tally in range(tallies):
                    allowed = next_tally[t, tally] >= 0 and digit + counts < digits
                    after = next_tally[t, tally] + (digit + counts) * tallies
                    next_tally[t, digit * tallies + tally] = after if allowed else -1
        tallies *= digits
    return tallies, relaxed


@inner
def _tally_after(arcs: Ints, a: int, next_tally: Ints, tally: int) -> int:
    return tally if arcs[a, IS_ON] or arcs[a, HEAD] == SINK else next_tally[arcs[a, END], tally]


@inner
def _walk_back(graph: Graph, count: int, paths: Paths, tallies: int) -> None:
    arcs, onward = graph.arcs, paths.onward
    for node in range(len(onward)):
        for tally in range(tallies):
            onward[node, tally] = 0.0 if node == SINK else np.inf
    for a in range(count - 1, -1, -1):
        for tally in range(tallies):
            after = _tally_after(arcs, a, paths.next_tally, tally)
            cost = graph.costs[a] + onward[arcs[a, HEAD], after] if after >= 0 else np.inf
            if cost < onward[arcs[a, TAIL], tally]:
                onward[arcs[a, TAIL], tally], paths.choice[arcs[a, TAIL], tally] = cost, a


@inner
def _follow(
    cells: Floats, unit: Floats, records: Records, graph: Graph, paths: Paths, on: Bools, output: Floats
) -> None:
    """Fill in the cheapest path. Power is traced back from each stop, as near each period's best as ramps allow."""
    node, tally, clock = 0, 0, records.clock
    while node != SINK:
        a = paths.choice[node, tally]
        begin, end, head = graph.arcs[a, BEGIN], graph.arcs[a, END], graph.arcs[a, HEAD]
        if graph.arcs[a, IS_ON]:
            add_on_intervals(cells, unit, records, graph, node, begin, -1)
            power = graph.best_power[end - 1]
            if head != SINK:
                power = power_before_stop(unit, clock, end, graph.beside[head], power)
            for t in range(end - 1, begin - 1, -1):
                hours, on[t] = clock[t + 1] - clock[t], True
                operate(cells[t], unit, records.blocks, hours, power, True, True, output[t])
                wanted = graph.best_power[max(t - 1, begin)]
                power = min(max(wanted, power - hours * unit[RAMP_UP]), power + hours * unit[RAMP_DOWN])
        else:
            for t in range(begin, end):
                off_period(cells, unit, records, begin, end, t, output[t])
        node, tally = head, _tally_after(graph.arcs, a, paths.next_tally, tally)


@inner
def _compare_statuses(graph: Graph, count: int, paths: Paths, tallies: int, advantage: Floats) -> None:
    """The cheapest path through each arc bears on every period that the arc spans."""
    arcs, to, spans, periods = graph.arcs, paths.to, paths.spans, len(advantage)
    for node in range(len(to)):
        for tally in range(tallies):
            to[node, tally] = 0.0 if node == SOURCE and tally == 0 else np.inf
    for status in range(2):
        for begin in range(periods):
            paths.through[status, begin] = np.inf
            for end in range(periods + 1):
                spans[status, begin, end] = np.inf
    for a in range(count):
        for tally in range(tallies):
            after, cost = _tally_after(arcs, a, paths.next_tally, tally), to[arcs[a, TAIL], tally] + graph.costs[a]
            if after >= 0:
                head, span = arcs[a, HEAD], (arcs[a, IS_ON], arcs[a, BEGIN], arcs[a, END])
                to[head, after] = min(to[head, after], cost)
                spans[span] = min(spans[span], cost + paths.onward[head, after])
    for status in range(2):
        for begin in range(periods):
            least = np.inf
            for t in range(periods - 1, begin - 1, -1):
                least = min(least, spans[status, begin, t + 1])
                paths.through[status, t] = min(paths.through[status, t], least)
    for t in range(periods):
        advantage[t] = paths.through[0, t] - paths.through[1, t]
