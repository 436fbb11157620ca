"""Sparse PTDFs, remembered: much the same branches matter in every period and in every build."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints
from goc3solve.scoring.dc_network import DcNetwork

SMALL_FACTOR = 0.01  # a PTDF below this is left out, which keeps rows sparse
_MOST_KEPT = 10_000_000  # entries, for one topology


def sparse_ptdfs(network: DcNetwork, branches: Ints) -> sparse.csr_array:
    """By (branch, bus), down to half a small factor. Each row is shifted to a median of 0, which a balance allows."""
    known = _known_rows(network)
    if sum(len(buses) for buses, _ in known.values()) > _MOST_KEPT:
        known.clear()
    for branch in np.setdiff1d(branches, np.fromiter(known, int)).tolist():
        row = network.ptdfs(np.array([branch]))[0]  # in a batch, its last bits would depend on what was remembered
        row -= np.median(row)
        buses = np.flatnonzero(abs(row) >= SMALL_FACTOR / 2).astype(np.int32)
        known[branch] = buses, row[buses]
    columns, values = zip((np.zeros(0, np.int32), np.zeros(0)), *(known[branch] for branch in branches.tolist()))
    pointer = np.cumsum([len(row) for row in columns], dtype=np.int32)
    return sparse.csr_array((np.concatenate(values), np.concatenate(columns), pointer), (len(branches), network.size))


@lru_cache(maxsize=2)
def _known_rows(network: DcNetwork) -> dict[int, tuple[Ints, Floats]]:
    return {}
