"""How losses grow as production moves, in a few directions.

Marginal losses alone would send all production to wherever they are lowest. A move d adds the losses |X d|^2, where a
bus's column of X holds the flows that it causes, times the roots of their resistances. The producers are halved again
and again by their columns, and each bisection gets one row: what moves from one half to the other.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from goc3solve.arrays import Bools, Floats, sum_by
from goc3solve.data.case import Case
from goc3solve.scoring.dc_network import dc_network

_DIMENSIONS = 48  # random mixtures of the branches, which keep the columns' distances to about a tenth
_SLIGHT = 2e-3  # marginal losses: halves that cannot differ by more stay together


@lru_cache(maxsize=1)
def loss_bisections(case: Case) -> tuple[sparse.csr_array, Floats]:
    """By (bisection, device), its part in the move between the halves; and the losses of a unit move."""
    size, place = case.devices.p_ub.max(axis=0) * case.devices.is_producer, _columns(case)[case.devices.bus]
    waiting, members, parts, distances = [np.flatnonzero(size > 0)], [np.zeros(0, int)], [np.zeros(0)], []
    while waiting:
        group = waiting.pop()
        first = _first_half(place[group], size[group])
        if first.all() or not first.any():
            continue
        halves = group[first], group[~first]
        centres = [np.average(place[half], axis=0, weights=size[half]) for half in halves]
        distance, share = np.sum((centres[0] - centres[1]) ** 2), size[halves[0]].sum() / size[group].sum()
        if 2 * distance * share * (1 - share) * size[group].sum() > _SLIGHT:
            members.append(group)
            parts.append(first - share)
            distances.append(distance)
            waiting += halves
    pointer = np.cumsum([len(group) for group in members])
    matrix = sparse.csr_array((np.concatenate(parts), np.concatenate(members), pointer), (len(distances), len(size)))
    return matrix, np.array(distances)


def _first_half(place: Floats, weight: Floats) -> Bools:
    """Across the direction in which they spread most."""
    if len(place) < 2:
        return np.ones(len(place), bool)
    centred = place - np.average(place, axis=0, weights=weight)
    if len(place) < _DIMENSIONS:  # the same from a smaller matrix
        scaled = centred * np.sqrt(weight)[:, None]
        return centred @ (np.linalg.eigh(scaled @ scaled.T)[1][:, -1] @ scaled) > 0
    return centred @ np.linalg.eigh(centred.T * weight @ centred)[1][:, -1] > 0


def _columns(case: Case) -> Floats:
    """By (bus, dimension)."""
    branches, buses, network = case.branches, len(case.buses), dc_network(case, case.branches.initially_closed)
    mixtures = np.random.default_rng(0).normal(0, _DIMENSIONS**-0.5, (_DIMENSIONS, len(branches)))
    pull = mixtures * np.sqrt(np.maximum(branches.r, 0)) * network.admittance
    return network.angles(sum_by(branches.fr, pull, buses) - sum_by(branches.to, pull, buses)).T
