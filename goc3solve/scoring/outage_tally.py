"""The overloads and the loaded pairs of one topology, gathered slice by slice of the outages."""

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.scoring.dc_network import DcNetwork
from goc3solve.scoring.outage_kernel import SLICE, list_pairs, sum_overloads
from goc3solve.scoring.thinning import WORST_OUTAGES, thinned
from goc3solve.scoring.transfers import transfers

_MANY_PAIRS = 200_000  # also the most that one slice lists
_BARELY = 2e-3  # of a rating, at least
_AMPLE_PAIRS, _BARELY_STEP = 400, 2.0  # for a slice and period: with more, `barely` grows by that factor


class Tally:
    """A branch that is full before any outage pairs with every contingency, and sorting all those takes far longer
    than scoring them. So if it may `thin` many pairs, those that barely feel their outage are left out. Where much
    of the grid is overloaded, they must feel it ever more to be listed.
    """

    def __init__(
        self, network: DcNetwork, lost: Ints, flow: Floats, reactive: Floats, threshold: float, thin: bool
    ) -> None:
        """`lost` is each contingency's column of `flow`."""
        branches, periods = network.case.branches, len(flow)
        self._transfers, self._lost, self._thin = transfers(network), lost, thin
        self._loads = self._transfers.loads(flow, reactive, threshold)
        self.excess, self.highest = np.zeros((len(lost), periods)), np.zeros((len(lost), periods, 2))
        self._touched, self._barely = np.empty(len(branches), int), 0.0
        self._found = np.empty((_MANY_PAIRS, 5))
        self._parts, self._seen, self._worst = list[OutagePairs](), 0, np.zeros((WORST_OUTAGES, periods))

    def score(self, outages: Ints) -> OutagePairs:
        """Fills `excess` and `highest`, which are by (contingency, period)."""
        for part in np.split(outages, range(SLICE, len(outages), SLICE)):
            self._parts.append(self._score_slice(part))
            if sum(map(len, self._parts)) > 5 * _MANY_PAIRS:
                self._parts = [thinned(OutagePairs.join(self._parts), self.excess.T)]
        return OutagePairs.join(self._parts)

    def _score_slice(self, part: Ints) -> OutagePairs:
        lost, periods = self._lost[part], self.excess.shape[1]
        sums, peaks = np.zeros((len(part), periods)), np.zeros((2, len(part), periods))
        given = self._loads, self._transfers.outages(self._loads, lost)
        touched = self._touched[: sum_overloads(*given, sums, peaks, self._touched)]
        self.excess[part], self.highest[part] = sums, peaks.transpose(1, 2, 0)
        whole = sums > self._worst[0]  # the worst outages so far keep all their pairs
        self._worst = np.sort(np.vstack([self._worst, sums]), axis=0)[-WORST_OUTAGES:]
        whole &= sums >= self._worst[0]
        count = list_pairs(*given, touched, self._barely * ~whole, self._found)
        self._seen += count
        if self._thin and self._seen > _MANY_PAIRS:
            step = _BARELY_STEP if count > _AMPLE_PAIRS * periods else 1 / _BARELY_STEP
            self._barely = max(step * self._barely, _BARELY)
        (period, branch, k), (factor, excess) = self._found[:count, :3].T.astype(int), self._found[:count, 3:].T.copy()
        return OutagePairs(period, branch, part[k], factor, excess)
