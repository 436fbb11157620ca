"""What holds for the products of complex voltages, and ties the cone relaxation's branches together.

A branch with impedance z, series flow S and squared voltage u behind its tap has V' conj(V_to) = u - conj(z) S, where
V' is the voltage behind the tap. That is linear, so is V_from conj(V_to) if the tap and the shift are fixed. Where they
can move, a node of its own stands behind them. Nodes are numbered after the buses, by their branch.
"""

import numpy as np

from goc3solve.arrays import Array, Bools, Ints, pack, unpack
from goc3solve.data.case import Case
from goc3solve.data.duals import Rows
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.cone_network import ConeNetwork
from goc3solve.solvers.problem import Semidefinite

Cliques = tuple[Ints, ...]  # for each size, the nodes by (clique, member), in rising order
_MAGNIFICATION = 3.0  # of the small differences between voltages; it gives the most exact duals


def adjustable(case: Case) -> Bools:
    branches = case.branches
    return branches.initially_closed & ((branches.tm_lb < branches.tm_ub) | (branches.ta_lb < branches.ta_ub))


def near_nodes(case: Case) -> Ints:
    """By branch, the node at which its fixed part begins."""
    return np.where(adjustable(case), len(case.buses) + np.arange(len(case.branches)), case.branches.fr)


def add_parallel_ties(model: Builder, network: ConeNetwork) -> None:
    """Branches between the same two nodes share one product."""
    closed, _, first = _node_pairs(model.case)
    later, branches = closed[closed != first], model.case.branches
    first, impedance = first[closed != first], np.hypot(branches.r, branches.x)
    weight = 1 / np.maximum(impedance[later], impedance[first])  # so that the rows count in flows
    terms = [(columns, weight * factor) for columns, factor in _product(model.case, network, later)]
    terms += [(columns, -weight * factor) for columns, factor in _product(model.case, network, first)]
    place = model.place(Tier.TAP, len(branches) + np.arange(len(later)))
    for k, part in enumerate((np.real, np.imag)):
        model.rows((Rows.PARALLEL, k), 0.0, 0.0, *((columns, part(factor)) for columns, factor in terms), place=place)


def add_cliques(model: Builder, network: ConeNetwork, cliques: Cliques) -> None:
    """The products among a clique's nodes form V V^H, which is semidefinite. Pairs with no branch get free ones."""
    case, squares = model.case, np.hstack([network.squared_vm, network.series.behind])
    within = [pack(*(nodes[:, side] for side in np.triu_indices(nodes.shape[1], 1))) for nodes in cliques]
    pairs = np.unique(np.concatenate([keys.ravel() for keys in within]))
    highest = np.append(case.buses.vm_ub, case.buses.vm_ub[case.branches.fr] / np.minimum(case.branches.tm_lb, 1))
    most = np.tile(np.prod(highest[np.array(unpack(pairs))], axis=0), (model.count, 1))
    real, imaginary = (model.variables(-np.inf, np.inf, reach=most) for _ in range(2))
    _link_branches(model, network, pairs, real, imaginary)
    _link_settings(model, network, pairs, real, imaginary)
    for nodes, keys in zip(cliques, within):
        at, size = np.searchsorted(pairs, keys), nodes.shape[1]
        columns = np.concatenate([squares[:, nodes], real[:, at], imaginary[:, at]], axis=2)
        rows = model.rows((Rows.CLIQUE, size), -np.inf, np.inf, where=np.ones(columns.shape, bool))
        differences = np.eye(size)
        differences[1:] = _MAGNIFICATION * (differences[1:] - differences[0])
        model.curves.append(Semidefinite(rows.reshape(-1, size**2), columns.reshape(-1, size**2), differences))


def _node_pairs(case: Case) -> tuple[Ints, Ints, Ints]:
    """The closed branches; and for each, its pair of nodes as one key, and the first branch with that key."""
    closed = np.flatnonzero(case.branches.initially_closed)
    keys = pack(*np.sort([near_nodes(case)[closed], case.branches.to[closed]], axis=0))
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    return closed, keys, closed[first[pair]]


def _product(case: Case, network: ConeNetwork, chosen: Ints) -> list[tuple[Ints, Array]]:
    """Columns with complex factors: the voltage of each branch's lower node, times the conjugate of its higher one's.

    A node behind a shifter is turned by the shift's distance from the middle of its range.
    """
    branches, series = case.branches, network.series
    ratio = (np.exp(0.5j * (branches.ta_lb + branches.ta_ub)) / np.sqrt(series.scale))[chosen]
    across = ratio * (branches.r - 1j * branches.x)[chosen]
    terms = (series.behind, ratio * series.scale[chosen]), (series.p, -across), (series.q, -1j * across)
    rising = (near_nodes(case) < branches.to)[chosen]
    return [(columns[:, chosen], np.where(rising, factor, factor.conj())) for columns, factor in terms]


def _link_branches(model: Builder, network: ConeNetwork, pairs: Ints, real: Ints, imaginary: Ints) -> None:
    closed, keys, first = _node_pairs(model.case)
    linked = (closed == first) & np.isin(keys, pairs)  # the others are tied to these
    terms, at = _product(model.case, network, closed[linked]), np.searchsorted(pairs, keys[linked])
    weight = _MAGNIFICATION**2
    for k, (part, product) in enumerate(((np.real, real), (np.imag, imaginary))):
        scaled = ((columns, weight * part(factor)) for columns, factor in terms)
        model.rows((Rows.PRODUCT, k), 0.0, 0.0, (product[:, at], -weight), *scaled)


def _link_settings(model: Builder, network: ConeNetwork, pairs: Ints, real: Ints, imaginary: Ints) -> None:
    """Across a tap t and a shift that swings by d, the product's angle is within d, and (t - lb)(t - ub) <= 0."""
    branches, keys = model.case.branches, pack(model.case.branches.fr, near_nodes(model.case))
    chosen = np.flatnonzero(adjustable(model.case) & np.isin(keys, pairs))
    at, swing = np.searchsorted(pairs, keys[chosen]), (branches.ta_ub - branches.ta_lb)[chosen] / 2
    lower, upper = (np.where(branches.tm_lb < branches.tm_ub, t, 1.0)[chosen] for t in (branches.tm_lb, branches.tm_ub))
    acute, cos, sin = swing < np.pi / 2, np.cos(swing), np.sin(swing)
    near, behind = network.squared_vm[:, branches.fr[chosen]], network.series.behind[:, chosen]
    chord = (real[:, at], lower + upper), (near, -cos), (behind, -cos * lower * upper)
    model.rows((Rows.SETTING, 0), 0.0, np.inf, *chord, where=acute)
    for k, sign, most, needed in ((1, 1.0, np.where(swing > 0, np.inf, 0.0), acute), (2, -1.0, np.inf, swing > 0)):
        edge = (real[:, at], sin), (imaginary[:, at], sign * cos)
        model.rows((Rows.SETTING, k), 0.0, most, *edge, where=acute & needed)
