"""Keeps a score's list of loaded pairs short. It is for reports, and for telling which outages matter."""

import numpy as np

from goc3solve.arrays import Floats, largest, pack, rank_within
from goc3solve.data.outage_pairs import OutagePairs

WORST_OUTAGES = 3  # per period, kept whole
_MOST_LOADED = 7  # per branch and period: one that is full before any outage pairs with every contingency
_PER_PERIOD = 4000


def thinned(pairs: OutagePairs, excess: Floats) -> OutagePairs:
    """Worst first. `excess` is the summed overload by (period, contingency)."""
    pairs = pairs.select(largest(pairs.excess, len(pairs)))
    worst = np.argsort(-excess, axis=1)[:, :WORST_OUTAGES]
    of_worst = (worst[pairs.period] == pairs.contingency[:, None]).any(axis=1)
    leading = rank_within(pack(pairs.period, pairs.branch)) < _MOST_LOADED
    pairs = pairs.select(leading | (of_worst & (excess[pairs.period, pairs.contingency] > 0)))
    return pairs.select(rank_within(pairs.period) < _PER_PERIOD)
