"""A basis of short cycles of the grid, with the angle that each edge gets in a cycle's cuts."""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goc3solve.arrays import Bools, Floats, Ints, pack, sum_by
from goc3solve.data.case import Case

_REACTIVE_WORTH = 0.01  # of reactive losses against real ones
_FOR_SETTINGS = 0.5  # of pi: the most that a cycle's taps and shifters take
_BISECTIONS = 60


@dataclass(frozen=True)
class Cycles:
    """By entry, which is one branch of one cycle."""

    cycle: Ints
    branch: Ints
    direction: Floats  # 1 where the cycle leaves by the branch's from end, and otherwise -1
    angle: Floats  # phi of the impedance
    setting_angle: Floats  # phi of the tap or shifter, which is an edge of its own; 0 where there is none

    @property
    def count(self) -> int:
        return int(self.cycle.max(initial=-1)) + 1


@lru_cache(maxsize=1)
def cycle_basis(case: Case) -> Cycles:
    """Each branch that closes a cycle gives the shortest one among the branches before it."""
    fr, to = case.branches.fr.tolist(), case.branches.to.tolist()
    neighbours: list[list[tuple[int, int, int]]] = [[] for _ in range(len(case.buses))]
    root, entries, count = list(range(len(case.buses))), [], 0
    for branch in _growing_order(case).tolist():
        start, end = fr[branch], to[branch]
        if (first := _root_of(root, start)) != (second := _root_of(root, end)):
            root[second] = first
        else:
            entries += [(count, *step) for step in [(branch, 1), *_shortest_path(neighbours, end, start)]]
            count += 1
        neighbours[start].append((end, branch, 1))
        neighbours[end].append((start, branch, -1))
    cycle, members, direction = np.array(entries, int).reshape(-1, 3).T
    return Cycles(cycle, members, direction.astype(float), *_angles(case, cycle, members))


def _growing_order(case: Case) -> Ints:
    """Outwards from one bus. Taps and then shifters come last, as they loosen every cycle that they are in."""
    branches, (closed, first) = case.branches, first_parallels(case)
    chosen = closed[closed == first]
    links = sparse.csr_array((np.ones(len(chosen)), (branches.fr[chosen], branches.to[chosen])), (len(case.buses),) * 2)
    hops = csgraph.shortest_path(links, directed=False, unweighted=True, indices=0)
    kind = adjustable(case).astype(int) + (branches.ta_lb < branches.ta_ub)
    return chosen[np.lexsort(((hops[branches.fr] + hops[branches.to])[chosen], kind[chosen]))]


def _root_of(root: list[int], bus: int) -> int:
    while root[bus] != bus:
        root[bus] = bus = root[root[bus]]
    return bus


def _shortest_path(neighbours: list[list[tuple[int, int, int]]], start: int, end: int) -> list[tuple[int, int]]:
    """Its branches, each with the direction in which it is crossed."""
    reached, waiting = {start: (start, 0, 0)}, deque([start])
    while end not in reached:
        for other, branch, direction in neighbours[bus := waiting.popleft()]:
            if other not in reached:
                reached[other] = bus, branch, direction
                waiting.append(other)
    path = []
    while end != start:
        end, branch, direction = reached[end]
        path.append((branch, direction))
    return path


def _angles(case: Case, cycle: Ints, branch: Ints) -> tuple[Floats, Floats]:
    """A cut's price is drawn from the curvature of each branch's losses, so cot(phi) follows what each can lend.

    A tap has none, and wants a right angle, at which its term vanishes. A shifter needs only its range.
    """
    branches, count = case.branches, cycle.max(initial=-1) + 1
    wanted = np.minimum(np.where(branches.tm_lb < branches.tm_ub, np.pi, branches.ta_ub - branches.ta_lb), np.pi / 2)
    granted = _FOR_SETTINGS * np.pi / np.maximum(sum_by(cycle, wanted[branch], count), _FOR_SETTINGS * np.pi)
    setting_angle = wanted[branch] * granted[cycle]
    curvature = (abs(branches.r) + _REACTIVE_WORTH * abs(branches.x)) / (branches.r**2 + branches.x**2)
    lent, left = curvature[branch] / np.bincount(branch)[branch], np.pi - sum_by(cycle, setting_angle, count)
    low, high = np.full(count, -40.0), np.full(count, 40.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        angle = np.arctan(np.exp(middle)[cycle] / lent)
        over = sum_by(cycle, angle, count) > left
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return angle * (left / sum_by(cycle, angle, count))[cycle], setting_angle


def adjustable(case: Case) -> Bools:
    branches = case.branches
    return branches.initially_closed & ((branches.tm_lb < branches.tm_ub) | (branches.ta_lb < branches.ta_ub))


def near_nodes(case: Case) -> Ints:
    """By branch, the node at which its fixed part begins."""
    return np.where(adjustable(case), len(case.buses) + np.arange(len(case.branches)), case.branches.fr)


def first_parallels(case: Case) -> tuple[Ints, Ints]:
    """The closed branches; and for each, the first branch between the same two nodes."""
    closed = np.flatnonzero(case.branches.initially_closed)
    keys = pack(*np.sort([near_nodes(case)[closed], case.branches.to[closed]], axis=0))
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    return closed, closed[first[pair]]
