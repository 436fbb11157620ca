"""Kirchhoff's voltage law for the cone relaxation, as linear cuts round a basis of the grid's cycles.

For complex numbers U round a cycle, and angles phi on its edges that add up to pi,

    sum of cot(phi) |U_i - U_j|^2  >=  2 |sum of Im(U_i conj U_j)|.

This is the polygon's isoperimetric inequality, and a cut from the semidefinite cone of U U^H. Take U as each voltage
over its value at an AC point. Then both sides are linear in the relaxation's columns and vanish at that point, and the
cut says that the angles round the cycle add up, but for terms of the second order. It holds for any load.
"""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goc3solve.arrays import Floats, Ints, rank_within, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import Rows
from goc3solve.data.solution import Solution
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.cone_network import ConeNetwork
from goc3solve.formulation.ordering import SPACING, elimination_order
from goc3solve.formulation.parallel_ties import adjustable, first_parallels

_REACTIVE_WORTH = 0.01  # of reactive losses against real ones
_FOR_SETTINGS = 0.97  # of pi: the most that a cycle's taps and shifters take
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


def add_cycle_cuts(model: Builder, network: ConeNetwork, around: Solution) -> None:
    """They hold for any voltages in `around`, and are tight where those are the optimum's."""
    case, cycles = model.case, cycle_basis(model.case)
    branches, rank = case.branches, np.zeros(cycles.count, int)
    for end in (branches.fr, branches.to):
        np.maximum.at(rank, cycles.cycle, elimination_order(case).bus[end[cycles.branch]])
    place = model.place(Tier.BUS, rank + SPACING // 2 + rank_within(rank))
    length = sum_by(cycles.cycle, np.hypot(branches.r, branches.x)[cycles.branch], cycles.count)
    per_flow = 1 / length[cycles.cycle]  # so that the rows count in circulating flows
    for k, sign in enumerate((1.0, -1.0)):
        rows = model.rows((Rows.CYCLE, k), 0.0, np.inf, place=place, where=np.ones(place.shape, bool))
        for terms in (_impedance_terms, _setting_terms):
            for columns, factor in terms(case, network, cycles, around, sign):
                model.add(rows[:, cycles.cycle], columns, factor * per_flow)


def _impedance_terms(
    case: Case, network: ConeNetwork, cycles: Cycles, around: Solution, sign: float
) -> list[tuple[Ints, Floats]]:
    """With V behind the tap, V_to = V - z I, so U - U_to = ((1 - k) V + k z I) / V*, where k = V* / V_to*."""
    branches, series, at = case.branches, network.series, cycles.branch
    voltage, z = around.vm * np.exp(1j * around.va), (branches.r + 1j * branches.x)[at]
    behind = voltage[:, branches.fr[at]] / (around.tm * np.exp(1j * around.ta))[:, at]
    k, cot, turn = behind / voltage[:, branches.to[at]], 1 / np.tan(cycles.angle), 2 * sign * cycles.direction
    crossed, turned = 2 * cot * (1 - k).conj() * k * z, turn * (k * z).conj()
    terms = (
        (series.behind, (cot * abs(1 - k) ** 2 + turn * k.imag) * series.scale[at]),
        (series.p, crossed.real + turned.imag),
        (series.q, crossed.imag + turned.real),
        (series.loss, cot * abs(k) ** 2 * abs(z)),
    )
    return [(columns[:, at], factor / abs(behind) ** 2) for columns, factor in terms]


def _setting_terms(
    case: Case, network: ConeNetwork, cycles: Cycles, around: Solution, sign: float
) -> list[tuple[Ints, Floats]]:
    """At least the edge's term, cot(phi) (1 + t^2) u - 2 t u cos(d) / sin(phi), for every ratio t and angle d."""
    branches, at, movable = case.branches, cycles.branch, cycles.setting_angle > 0
    angle, tm = np.where(movable, cycles.setting_angle, np.pi / 2), around.tm[:, at]
    swings = np.array([branches.ta_lb[at] - around.ta[:, at], branches.ta_ub[at] - around.ta[:, at]])
    farthest = np.minimum(abs(sign * cycles.direction * swings - angle).max(axis=0), np.pi)
    pull, lowest, highest = np.cos(farthest) / np.sin(angle), tm / branches.tm_ub[at], tm / branches.tm_lb[at]
    # t u lies above its chord, and below the mean of u and t^2 u.
    of_near, of_behind = (np.where(pull > 0, weight / (lowest + highest), 0.5) for weight in (lowest * highest, 1.0))
    cot, per_square = 1 / np.tan(angle), movable / around.vm[:, branches.fr[at]] ** 2
    return [
        (network.squared_vm[:, branches.fr[at]], (cot - 2 * pull * of_near) * per_square),
        (network.series.behind[:, at], (cot - 2 * pull * of_behind) * per_square * tm**2 * network.series.scale[at]),
    ]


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

    A tap has none, and takes a right angle if it can, at which its term vanishes. A shifter needs only its range.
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
