"""Keeps the list of loaded pairs short. A branch that is full before any outage pairs with every contingency."""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Floats, largest, pack, rank_within, sum_by
from goc3solve.data.outage_pairs import OutagePairs

WORST_OUTAGES = 3  # per period, kept whole: they make the worst-case term
_MOST_LOADED, _STAND_INS = 4, 3  # per branch and period
_PER_PERIOD = 4000


def thinned(pairs: OutagePairs, excess: Floats) -> OutagePairs:
    """Worst first. A pair that goes passes its weight to one of like loading, so the average term keeps its slope.

    `excess` is the summed overload by (period, contingency).
    """
    pairs = pairs.select(largest(pairs.excess, len(pairs)))
    worst = np.argsort(-excess, axis=1)[:, :WORST_OUTAGES]
    cell, at = pack(pairs.period, pairs.branch), (pairs.period, pairs.contingency)
    kept = (rank_within(cell) < _MOST_LOADED) | (
        (worst[pairs.period] == pairs.contingency[:, None]).any(axis=1) & (excess[at] > 0)
    )
    rest = np.flatnonzero(~kept)
    _, group, size = np.unique(cell[rest], return_inverse=True, return_counts=True)
    band = _STAND_INS * group + _STAND_INS * rank_within(group) // size[group]
    middle = rank_within(band) == np.bincount(band)[band] // 2
    weight = pairs.weight.copy()
    weight[rest[middle]], kept[rest[middle]] = sum_by(band, weight[rest], 0)[band[middle]], True
    pairs = replace(pairs, weight=weight).select(kept)
    return pairs.select(rank_within(pairs.period) < _PER_PERIOD)
