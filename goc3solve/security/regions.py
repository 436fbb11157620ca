"""Which devices lie near each other, by the impedance of the shortest way between their buses."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goc3solve.arrays import Floats, Ints
from goc3solve.data.case import Case

_REGION_DEVICES = 200  # about as many as one MILP can hold
_REGION_BUSES = 50  # fewer than that share their voltages' troubles


def distances(case: Case, device: int) -> Floats:
    """From one device to each."""
    return _to_buses(case, device)[case.devices.bus]


@lru_cache(maxsize=1)
def bus_regions(case: Case) -> Ints:
    """Each region forms round the device that was furthest from the earlier centres."""
    region, nearest = np.zeros(len(case.buses), int), np.full(len(case.buses), np.inf)
    for number in range(min(len(case.devices) * 3 // (2 * _REGION_DEVICES), len(case.buses) // _REGION_BUSES)):
        distance = _to_buses(case, int(nearest[case.devices.bus].argmax()))
        region[distance < nearest], nearest = number, np.minimum(nearest, distance)
    return region


def _to_buses(case: Case, device: int) -> Floats:
    return csgraph.dijkstra(_impedances(case), directed=False, indices=case.devices.bus[device])


@lru_cache(maxsize=1)
def _impedances(case: Case) -> sparse.csr_array:
    branches, closed, size = case.branches, case.branches.initially_closed, len(case.buses)
    ends = branches.fr[closed].astype(np.int32), branches.to[closed].astype(np.int32)
    graph = sparse.csr_array((1 / np.hypot(branches.r, branches.x)[closed], ends), (size, size))  # parallel ones add up
    graph.data = 1 / graph.data
    return graph
