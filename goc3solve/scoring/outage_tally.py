"""The overloads and the loaded pairs of one topology, gathered slice by slice of the outages."""

import numpy as np

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.scoring.dc_network import DcNetwork
from goc3solve.scoring.outage_kernel import list_pairs, sum_overloads
from goc3solve.scoring.substitution import SLICE
from goc3solve.scoring.thinning import WORST_OUTAGES, thinned
from goc3solve.scoring.transfers import transfers
from goc3solve.work import Step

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
        self.sums, self.highest = np.zeros((2, len(lost), periods)), np.zeros((len(lost), periods, 2))
        self._touched, self._barely = np.empty(len(branches), int), 0.0
        self._found = np.empty((_MANY_PAIRS, 5))
        self._seen, self._worst = 0, np.zeros((WORST_OUTAGES, periods))

    def score(self, outages: Ints, floor: Floats) -> OutagePairs:
        """Fills `sums`, by (past the rating or the threshold, contingency, period), and `highest`."""
        parts, held = list[OutagePairs](), 0
        for part in np.split(outages, range(SLICE, len(outages), SLICE)):
            parts.append(self._score_slice(part, floor))
            held += len(parts[-1])
            if self._thin and held > 5 * _MANY_PAIRS:
                parts = [thinned(OutagePairs.join(parts), self.sums[0].T)]
                held = len(parts[0])
        return OutagePairs.join(parts)

    def _score_slice(self, part: Ints, floor: Floats) -> OutagePairs:
        lost, periods = self._lost[part], len(floor)
        work.count(Step.OUTAGES, len(part) * len(self._touched))
        sums, peaks = np.zeros((2, 2, len(part), periods))
        given = self._loads, self._transfers.outages(self._loads, lost)
        touched = self._touched[: sum_overloads(*given, sums, peaks, self._touched)]
        self.sums[:, part], self.highest[part] = sums, peaks.transpose(1, 2, 0)
        count = list_pairs(*given, touched, floor, np.where(self._among_worst(sums[0]), 0.0, self._barely), self._found)
        work.count(Step.OVERLOADS, len(part) * periods * len(touched))
        work.count(Step.PAIRS, count)
        self._seen += count
        if self._thin and self._seen > _MANY_PAIRS:
            step = _BARELY_STEP if count > _AMPLE_PAIRS * periods else 1 / _BARELY_STEP
            self._barely = max(step * self._barely, _BARELY)
        (period, branch, k), (factor, excess) = self._found[:count, :3].T.astype(int), self._found[:count, 3:].T.copy()
        return OutagePairs(period, branch, part[k], factor, excess)

    def _among_worst(self, excess: Floats) -> Bools:
        """The worst outages so far keep all their pairs."""
        worse = excess > self._worst[0]
        if self._thin:
            self._worst = np.sort(np.vstack([self._worst, excess]), axis=0)[-WORST_OUTAGES:]
        return worse & (excess >= self._worst[0])
