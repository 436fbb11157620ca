"""The order in which the interior-point method eliminates buses, reserve zones and cycles, found once per case."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from goc3solve.arrays import Bools, Ints
from goc3solve.data.case import Case
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.cycle_basis import cycle_basis

_UNPIVOTED = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_SPACING = 1 << 12


@dataclass(frozen=True)
class Order:
    """Ranks on one scale. The buses and zones lie `_SPACING` apart, which leaves room for other blocks between."""

    bus: Ints
    dc: Ints  # of a bus's DC angle and balance. They fill half a block, so a bus shares it with its parent if it can
    active: Ints
    reactive: Ints
    cycle: Ints


def order_of(model: Builder) -> Order:
    return _elimination_order(model.case, model.has_cycles)


def bus_order(case: Case) -> Ints:
    return _elimination_order(case, False).bus


@lru_cache(maxsize=4)
def _elimination_order(case: Case, with_cycles: bool) -> Order:
    """Minimum degree, with the zones among the buses or after them, whichever takes less work to factorise.

    Small zones gain from going early. Open branches count, so that one order serves every topology.
    """
    buses, active, links = len(case.buses), len(case.active_zones), _links(case, with_cycles)
    nodes = links.shape[0] - 2 * active - len(case.reactive_zones)  # the buses, and then the cycles
    mixed = _minimum_degree(links)
    last = np.append(_minimum_degree(links[:nodes, :nodes]), np.arange(nodes, len(mixed))[::-1])
    factor, rank = min(((_factor(links, rank), rank) for rank in (mixed, last)), key=lambda pair: _work(pair[0]))
    parent = _parents(factor)
    later = _postorder(parent)
    shared, rank = _with_next(np.append(later, -1)[parent][np.argsort(later)]), later[rank]
    spaced, zones = _SPACING * rank, slice(nodes, nodes + 2 * active)
    dc = _SPACING * (rank + shared[rank])[:buses] + 1
    return Order(
        spaced[:buses], dc, spaced[zones].reshape(-1, 2).max(axis=1), spaced[zones.stop :], spaced[buses:nodes]
    )


def _with_next(parent: Ints) -> Bools:
    """By rank, every other node of each chain in which the next is the parent."""
    rank = np.arange(len(parent))
    chained = parent == rank + 1
    return chained & ((rank - np.maximum.accumulate(rank * ~np.append(False, chained[:-1]))) % 2 == 0)


def _links(case: Case, with_cycles: bool) -> sparse.csc_array:
    """The graph of blocks that is left once the devices are gone: two per active zone, and one per other thing."""
    bus, active, (grid_first, grid_second, nodes) = case.devices.bus, len(case.active_zones), _grid(case, with_cycles)
    (zone, member), (other, other_member) = case.active_zones.members(bus), case.reactive_zones.members(bus)
    first = np.concatenate([grid_first, nodes + 2 * zone, nodes + 2 * zone + 1, nodes + 2 * active + other])
    second = np.concatenate([grid_second, bus[member], bus[member], bus[other_member]])
    size = nodes + 2 * active + len(case.reactive_zones)
    links = sparse.csc_array((np.full(len(first), -1.0), (first, second)), (size, size))
    links = links + links.T
    return (links + sparse.diags_array(1 - links.sum(axis=0))).tocsc()


def _grid(case: Case, with_cycles: bool) -> tuple[Ints, Ints, int]:
    """The ends of its links, and the number of its nodes. A branch joins its buses and its cycles to each other."""
    branches, buses = case.branches, len(case.buses)
    if not with_cycles:
        return branches.fr, branches.to, buses
    cycles, every = cycle_basis(case), np.arange(len(branches))
    at = np.concatenate([branches.fr, branches.to, buses + cycles.cycle]), np.concatenate([every, every, cycles.branch])
    touching = sparse.csr_array((np.ones(len(at[0])), at), (buses + cycles.count, len(branches)))
    first, second = sparse.triu(touching @ touching.T, 1).coords
    return first, second, buses + cycles.count


def _minimum_degree(links: sparse.csc_array) -> Ints:
    factor = splu(links, permc_spec="MMD_AT_PLUS_A", **_UNPIVOTED)
    return factor.perm_c.astype(np.int64)


def _factor(links: sparse.csc_array, rank: Ints) -> sparse.csc_array:
    order = np.argsort(rank)
    return splu(links[order][:, order], permc_spec="NATURAL", **_UNPIVOTED).L


def _work(factor: sparse.csc_array) -> float:
    return float((np.diff(factor.indptr) ** 2.0).sum())


def _parents(factor: sparse.csc_array) -> Ints:
    """In the elimination tree. A root's is the number of nodes."""
    size = factor.shape[0]
    below = np.where(factor.indices > np.repeat(np.arange(size), np.diff(factor.indptr)), factor.indices, size)
    return np.minimum.reduceat(below, factor.indptr[:-1])


def _postorder(parent: Ints) -> Ints:
    """New ranks with the same work, under which each branch of the elimination tree lies together in memory."""
    size = len(parent)
    tree = sparse.csr_array((np.ones(size), (parent, np.arange(size))), (size + 1, size + 1))
    return np.argsort(csgraph.depth_first_order(tree, size, return_predecessors=False)[:0:-1])
