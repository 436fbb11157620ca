"""The order in which the interior-point method eliminates buses and reserve zones, found once per case."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from goc3solve.arrays import Bools, Ints
from goc3solve.data.case import Case

_UNPIVOTED = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
SPACING = 1 << 12


@dataclass(frozen=True)
class Order:
    """Ranks on one scale. The buses and zones lie `SPACING` apart, which leaves room for other blocks between."""

    bus: Ints
    dc: Ints  # of a bus's DC angle and balance. They fill half a block, so a bus shares it with its parent if it can
    active: Ints
    reactive: Ints


@lru_cache(maxsize=2)
def elimination_order(case: Case) -> Order:
    """Minimum degree, with the zones among the buses or after them, whichever takes less work to factorise.

    Small zones gain from going early. Open branches count, so that one order serves every topology.
    """
    buses, active, links = len(case.buses), len(case.active_zones), _links(case)
    mixed = _minimum_degree(links)
    last = np.append(_minimum_degree(links[:buses, :buses]), np.arange(buses, len(mixed))[::-1])
    factor, rank = min(((_factor(links, rank), rank) for rank in (mixed, last)), key=lambda pair: _work(pair[0]))
    parent = _parents(factor)
    later = _postorder(parent)
    shared, rank = _with_next(np.append(later, -1)[parent][np.argsort(later)]), later[rank]
    spaced, zones = SPACING * rank, slice(buses, buses + 2 * active)
    dc = SPACING * (rank + shared[rank])[:buses] + 1
    return Order(spaced[:buses], dc, spaced[zones].reshape(-1, 2).max(axis=1), spaced[zones.stop :])


def _with_next(parent: Ints) -> Bools:
    """By rank, every other node of each chain in which the next is the parent."""
    rank = np.arange(len(parent))
    chained = parent == rank + 1
    return chained & ((rank - np.maximum.accumulate(rank * ~np.append(False, chained[:-1]))) % 2 == 0)


def _links(case: Case) -> sparse.csc_array:
    """The graph of blocks that is left once the devices are gone: one per bus, two per active zone, one per other."""
    bus, buses, active = case.devices.bus, len(case.buses), len(case.active_zones)
    (zone, member), (other, other_member) = case.active_zones.members(bus), case.reactive_zones.members(bus)
    first = np.concatenate([case.branches.fr, buses + 2 * zone, buses + 2 * zone + 1, buses + 2 * active + other])
    second = np.concatenate([case.branches.to, bus[member], bus[member], bus[other_member]])
    size = buses + 2 * active + len(case.reactive_zones)
    links = sparse.csc_array((np.full(len(first), -1.0), (first, second)), (size, size))
    links = links + links.T
    return (links + sparse.diags_array(1 - links.sum(axis=0))).tocsc()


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
