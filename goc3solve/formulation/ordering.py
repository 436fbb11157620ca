"""The order in which the interior-point method eliminates buses and reserve zones, found once per case."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from goc3solve.arrays import Array
from goc3solve.data.case import Case


@dataclass(frozen=True)
class Order:
    """Ranks on one scale."""

    bus: Array
    active: Array
    reactive: Array


@lru_cache(maxsize=2)
def elimination_order(case: Case) -> Order:
    """Minimum degree, with the zones among the buses or after them, whichever takes less work to factorise.

    Small zones gain from going early. Open branches count, so that one order serves every topology.
    """
    buses, active, links = len(case.buses), len(case.active_zones), _links(case)
    mixed = _minimum_degree(links)
    last = np.append(_minimum_degree(links[:buses, :buses]), np.arange(buses, len(mixed))[::-1])
    rank = min((mixed, last), key=lambda rank: _work(links, rank))
    return Order(rank[:buses], rank[buses : buses + 2 * active].reshape(-1, 2).max(axis=1), rank[buses + 2 * active :])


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


def _minimum_degree(links: sparse.csc_array) -> Array:
    factor = splu(links, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return factor.perm_c.astype(np.int64)


def _work(links: sparse.csc_array, rank: Array) -> float:
    order = np.argsort(rank)
    factor = splu(links[order][:, order], permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return float((np.diff(factor.L.indptr) ** 2.0).sum())
