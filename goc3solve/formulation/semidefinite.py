"""The semidefinite relaxation, in the cone relaxation's columns.

U is each node's voltage over its value at an AC point. Its *products* are |U_i|^2 by node, then |U_i - U_j|^2 by edge,
and then Im(U_i conj U_j) by edge. Weights on them make a Hermitian form in U. Where that form is never negative, the
weighted sum is a valid cut.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import sparse

from goc3solve.arrays import Array, Floats
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.cliques import VoltageGraph, voltage_graph
from goc3solve.formulation.cone_network import ConeNetwork
from goc3solve.formulation.cycles import branch_products

_SPREAD = 0.1  # a typical |U_i - U_j|, by which the blocks are scaled
_ROUNDING = 1e-14  # of the largest eigenvalue: what computing the least one may be off by


def products(model: Builder, network: ConeNetwork, around: Solution, t: int) -> sparse.csr_array:
    """By (product, column). Across a tap, |U_i - U_j|^2 is its chord over the tap's range, which is never less."""
    case, graph, series = model.case, voltage_graph(model.case), network.series
    branches, taps, edges = case.branches, graph.taps, graph.ends.shape[1]
    per_square, tm, bus = 1 / around.vm[t] ** 2, around.tm[t, taps], branches.fr[taps]
    near = network.squared_vm[t, bus], per_square[bus]
    behind = series.behind[t, taps], per_square[bus] * tm**2 * series.scale[taps]
    lowest, highest = tm / branches.tm_ub[taps], tm / branches.tm_lb[taps]
    on_branches = graph.nodes + np.arange(len(graph.branches))
    on_taps = graph.nodes + len(graph.branches) + np.arange(len(taps))
    terms = [
        (np.arange(len(case.buses)), network.squared_vm[t], per_square),
        (np.arange(len(case.buses), graph.nodes), *behind),
        (on_taps, near[0], near[1] * (1 - 2 * lowest * highest / (lowest + highest))),
        (on_taps, behind[0], behind[1] * (1 - 2 / (lowest + highest))),
    ]
    for columns, distance, turn in branch_products(case, network, around, graph.branches):
        terms += [(on_branches, columns[t], distance[t]), (on_branches + edges, columns[t], turn[t])]
    row, column, value = map(np.concatenate, zip(*terms))
    return sparse.csr_array((value, (row, column)), (graph.nodes + 2 * edges, model.column_count))


@lru_cache(maxsize=1)
def blocks(case: Case) -> tuple[sparse.csr_array, list[int]]:
    """Real symmetric matrices that must be semidefinite, with their orders.

    Each is its upper triangle by columns, with the entries off the diagonal times the root of 2. They are linear in
    the products and then in free variables: the products of the fill, and what each tap lies below its chord.
    """
    graph = voltage_graph(case)
    edges, taps = graph.ends.shape[1], len(graph.taps)
    width = graph.nodes + 2 * edges + taps
    slacks = range(width - taps, width)
    distance = [{graph.nodes + k: 1.0} for k in range(edges)]
    for terms, slack in zip(distance[edges - taps :], slacks):
        terms[slack] = -(_SPREAD**2)
    pairs = {}
    for k, (one, other) in enumerate(graph.ends.T.tolist()):
        pairs[min(one, other), max(one, other)] = distance[k], {graph.nodes + edges + k: 1.0 if one < other else -1.0}
    for pair in (pair for clique in graph.cliques for pair in combinations(clique, 2) if pair not in pairs):
        pairs[pair], width = ({width: _SPREAD**2}, {width + 1: _SPREAD}), width + 2
    parts = [sparse.csr_array(np.eye(1, width, slack)) for slack in slacks]
    parts += [_block(clique, pairs, width) for clique in graph.cliques]
    return sparse.vstack(parts, format="csr"), [1] * taps + [2 * len(clique) for clique in graph.cliques]


def _block(clique: tuple[int, ...], pairs: dict[tuple[int, int], tuple[dict, dict]], width: int) -> sparse.csr_array:
    """Of the first voltage and the others' differences from it, which is far better conditioned than of all alike."""
    order, terms = len(clique), list(_entries(clique, pairs))
    used, slot = np.unique([variable for *_, variable, _ in terms], return_inverse=True)
    outer = np.zeros((len(used), order, order), complex)
    np.add.at(outer, (slot, *zip(*(term[:2] for term in terms))), [term[3] for term in terms])
    basis = np.eye(order) / _SPREAD
    basis[:, 0] = np.append(1.0, np.full(order - 1, -1 / _SPREAD))
    hermitian = basis @ (outer + outer.conj().swapaxes(1, 2)) @ basis.T
    real = np.block([[hermitian.real, -hermitian.imag], [hermitian.imag, hermitian.real]])
    column, row = np.tril_indices(2 * order)
    values = real[:, row, column].T * np.where(row == column, 1.0, np.sqrt(2))[:, None]
    entry, which = np.nonzero(abs(values) > 1e-9)
    return sparse.csr_array((values[entry, which], (entry, used[which])), (len(row), width))


def _entries(
    clique: tuple[int, ...], pairs: dict[tuple[int, int], tuple[dict, dict]]
) -> Iterator[tuple[int, int, int, complex]]:
    """The terms of U_i conj U_j above the diagonal, and half of those on it: (i, j, variable, factor)."""
    yield from ((i, i, node, 0.5) for i, node in enumerate(clique))
    for (i, one), (j, other) in combinations(enumerate(clique), 2):
        distance, turn = pairs[one, other]
        yield from ((i, j, node, 0.5) for node in (one, other))
        yield from ((i, j, variable, -factor / 2) for variable, factor in distance.items())
        yield from ((i, j, variable, 1j * factor) for variable, factor in turn.items())


def valid_weights(graph: VoltageGraph, weights: Floats) -> Floats:
    """Near to those given, but with a form that is never negative, whatever a solver left undone."""
    by_node, distance, turn = np.split(weights.copy(), [graph.nodes, graph.nodes + graph.ends.shape[1]])
    distance[len(graph.branches) :] = np.maximum(distance[len(graph.branches) :], 0)  # a chord is only an upper bound
    values = np.linalg.eigvalsh(_form(graph, by_node, distance, turn))
    return np.concatenate([by_node + max(_ROUNDING * graph.nodes * abs(values).max() - values[0], 0), distance, turn])


def _form(graph: VoltageGraph, by_node: Floats, distance: Floats, turn: Floats) -> Array:
    (one, other), form = graph.ends, np.diag(by_node).astype(complex)
    for row, column, sign in ((one, other, 1), (other, one, -1)):
        np.add.at(form, (row, row), distance)
        np.add.at(form, (row, column), 0.5j * sign * turn - distance)
    return form
