"""The loops round binding limits, as the cliques of a chordal graph."""

import heapq
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goc3solve.arrays import Floats, Ints
from goc3solve.data.case import Case
from goc3solve.formulation.voltage_products import Cliques, adjustable, near_nodes

_MOST_BUSES = 200  # Clarabel takes about a second for a period with so many
_LARGEST_CLIQUE = 8  # one costs the sixth power of its size
_HOPS_PER_DECADE = 1.0  # a limit with a tenth of the price gets a region so much smaller


def loops_round(case: Case, shadow_price: Floats) -> Cliques:
    """`rent` is what each branch's limits are worth. The buses nearest to the dearest are taken."""
    if not shadow_price.any():
        return ()
    branches, near = case.branches, near_nodes(case)
    inside = np.isin(np.arange(len(case.buses)), _nearest_buses(case, shadow_price))
    kept = branches.initially_closed & inside[branches.fr] & inside[branches.to]
    split = kept & adjustable(case)
    neighbours: dict[int, set[int]] = defaultdict(set)
    for a, b in zip(
        np.append(near[kept], branches.fr[split]).tolist(), np.append(branches.to[kept], near[split]).tolist()
    ):
        neighbours[a].add(b)
        neighbours[b].add(a)
    by_size = defaultdict(list)
    for clique in _cliques(neighbours):
        by_size[len(clique)].append(sorted(clique))
    return tuple(np.array(cliques) for size, cliques in sorted(by_size.items()) if size > 2)


def _nearest_buses(case: Case, shadow_price: Floats) -> Ints:
    """By hops from one more node, which is joined to the ends of each binding branch."""
    branches, size, binding = case.branches, len(case.buses), np.flatnonzero(shadow_price)
    handicap = np.full(size, np.inf)
    for end in (branches.fr, branches.to):
        np.minimum.at(
            handicap, end[binding], 1 + _HOPS_PER_DECADE * np.log10(shadow_price.max() / shadow_price[binding])
        )
    ends, closed = np.flatnonzero(np.isfinite(handicap)), branches.initially_closed
    links = sparse.csr_array((np.ones(closed.sum(), bool), (branches.fr[closed], branches.to[closed])), (size + 1,) * 2)
    graph = 1.0 * links + sparse.csr_array((handicap[ends], (np.full(len(ends), size), ends)), links.shape)
    return np.argsort(csgraph.dijkstra(graph, directed=False, indices=size)[:size], kind="stable")[:_MOST_BUSES]


def _cliques(neighbours: dict[int, set[int]]) -> list[set[int]]:
    """Eliminate the node with the fewest neighbours, and join those. Too many are cut down, which only loosens."""
    found: list[set[int]] = []
    containing: dict[int, list[set[int]]] = defaultdict(list)
    waiting = sorted((len(others), node) for node, others in neighbours.items())
    while waiting:
        degree, node = heapq.heappop(waiting)
        if node not in neighbours or degree != len(neighbours[node]):
            continue
        others = neighbours.pop(node)
        clique = {node, *sorted(others, key=lambda other: -len(neighbours[other] & others))[: _LARGEST_CLIQUE - 1]}
        for other in others:
            neighbours[other] = (neighbours[other] | (clique if other in clique else set())) - {node, other}
            heapq.heappush(waiting, (len(neighbours[other]), other))
        if not any(clique <= earlier for earlier in containing[node]):
            found.append(clique)
            for member in clique:
                containing[member].append(clique)
    return found
