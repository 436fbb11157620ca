"""The grid as a chordal graph, on whose cliques the semidefinite cone of the voltages' products falls apart."""

import heapq
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from goc3solve.arrays import Ints
from goc3solve.data.case import Case
from goc3solve.formulation.cycle_basis import first_parallels, near_nodes

_MOST_BUSES, _MOST_ENTRIES = 1000, 5e5  # of the dense blocks in a Newton system


@dataclass(frozen=True)
class VoltageGraph:
    """The nodes are the buses, and then one behind each tap that can move. Shifters that can move are left out."""

    branches: Ints  # the first edges: the first branch between two nodes
    taps: Ints  # the other edges, each from its branch's bus to its node
    ends: Ints  # (2, edge)
    nodes: int
    cliques: tuple[tuple[int, ...], ...]  # of three nodes or more


def has_small_cliques(case: Case) -> bool:
    """Whether a period's semidefinite relaxation adds anything to the cones, and takes at most a few seconds."""
    if len(case.buses) > _MOST_BUSES:
        return False
    return (
        0 < sum((len(clique) * (2 * len(clique) + 1)) ** 2 for clique in voltage_graph(case).cliques) <= _MOST_ENTRIES
    )


@lru_cache(maxsize=1)
def voltage_graph(case: Case) -> VoltageGraph:
    given, (closed, first), buses = case.branches, first_parallels(case), len(case.buses)
    branches = closed[(closed == first) & (given.ta_lb == given.ta_ub)[closed]]
    near = near_nodes(case)[branches]
    taps = branches[near >= buses]
    near[near >= buses] = behind = buses + np.arange(len(taps))
    ends = np.hstack([[near, given.to[branches]], [given.fr[taps], behind]])
    return VoltageGraph(branches, taps, ends, buses + len(taps), _cliques(buses + len(taps), ends))


def _cliques(nodes: int, ends: Ints) -> tuple[tuple[int, ...], ...]:
    """The maximal ones that eliminating by minimum degree makes."""
    neighbours: dict[int, set[int]] = {node: set() for node in range(nodes)}
    for one, other in ends.T.tolist():
        neighbours[one].add(other)
        neighbours[other].add(one)
    waiting, cliques = sorted((len(around), node) for node, around in neighbours.items()), []
    holding: list[list[set[int]]] = [[] for _ in range(nodes)]
    while waiting:
        degree, node = heapq.heappop(waiting)
        if node not in neighbours or degree != len(neighbours[node]):
            continue
        clique = (around := neighbours.pop(node)) | {node}
        if degree > 1 and not any(clique <= earlier for earlier in holding[node]):
            cliques.append(tuple(sorted(clique)))
        for other in around:
            neighbours[other] = (neighbours[other] | around) - {node, other}
            holding[other].append(clique)
            heapq.heappush(waiting, (len(neighbours[other]), other))
    return tuple(cliques)
