"""The overloads and the loaded pairs of one topology, gathered slice by slice of the outages."""

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.scoring.dc_network import DcNetwork
from goc3solve.scoring.outage_kernel import SLICE, Loads, Outages, list_pairs, substitute, sum_overloads
from goc3solve.scoring.thinning import WORST_OUTAGES, thinned

_MANY_PAIRS = 200_000  # also the most that one slice lists
_BARELY = 2e-3  # of a rating, at least
_AMPLE_PAIRS, _BARELY_STEP = 400, 2.0  # for a slice and period: with more, `barely` grows by that factor


class Tally:
    """A branch that is full before any outage pairs with every contingency, and sorting all those takes far longer
    than scoring them. So if it may `thin` many pairs, those that barely feel their outage are only counted. Where much
    of the grid is overloaded, they must feel it ever more to be listed.
    """

    def __init__(
        self, network: DcNetwork, lost: Ints, flow: Floats, reactive: Floats, watch: float, thin: bool
    ) -> None:
        """`lost` is each contingency's column of `flow`."""
        branches, periods = network.case.branches, len(flow)
        self._transfers, self._lost, self._thin = _Transfers(network), lost, thin
        rating = np.array(branches.emergency_rating)
        room = (np.sqrt(np.maximum((watch * rating) ** 2 - reactive**2, 0)) - abs(flow[:, : len(rating)])).min(axis=0)
        self._loads = Loads(
            self._transfers.fr, self._transfers.to, network.admittance, flow.T.copy(), reactive.T.copy(), rating, room,
            float(watch), int(branches.line_count),
        )  # fmt: skip
        self.excess, self.highest = np.zeros((len(lost), periods)), np.zeros((len(lost), periods, 2))
        self._touched, self._barely = np.empty(len(rating), int), 0.0
        self._found, self._crowd = np.empty((_MANY_PAIRS, 5)), np.zeros((len(rating), periods, 4))
        self._parts, self._seen, self._worst = list[OutagePairs](), 0, np.zeros((WORST_OUTAGES, periods))

    def score(self, outages: Ints) -> OutagePairs:
        """Fills `excess` and `highest`, which are by (contingency, period)."""
        for part in np.split(outages, range(SLICE, len(outages), SLICE)):
            self._parts.append(self._score_slice(part))
            if sum(map(len, self._parts)) > 5 * _MANY_PAIRS:
                self._parts = [thinned(OutagePairs.join(self._parts), self.excess.T)]
        branch, period = np.nonzero(self._crowd[..., 0])
        (count, lost, factor, excess), outage = self._crowd[branch, period].T, np.zeros(len(self._loads.flow), int)
        outage[self._lost[outages]] = outages
        counted = OutagePairs(period, branch, outage[lost.astype(int)], factor, excess, count)
        return OutagePairs.join([*self._parts, counted])

    def _score_slice(self, part: Ints) -> OutagePairs:
        lost, periods = self._lost[part], self.excess.shape[1]
        flow, sums, peaks = self._loads.flow[lost], np.zeros((len(part), periods)), np.zeros((2, len(part), periods))
        given = self._loads, Outages(self._transfers.outage_angles(lost), lost, flow, abs(flow).max(axis=1))
        touched = self._touched[: sum_overloads(*given, sums, peaks, self._touched)]
        self.excess[part], self.highest[part] = sums, peaks.transpose(1, 2, 0)
        whole = sums > self._worst[0]  # the worst outages so far keep all their pairs
        self._worst = np.sort(np.vstack([self._worst, sums]), axis=0)[-WORST_OUTAGES:]
        whole &= sums >= self._worst[0]
        count = list_pairs(*given, touched, self._barely * ~whole, self._found, self._crowd)
        self._seen += count
        if self._thin and self._seen > _MANY_PAIRS:
            step = _BARELY_STEP if count > _AMPLE_PAIRS * periods else 1 / _BARELY_STEP
            self._barely = max(step * self._barely, _BARELY)
        (period, branch, k), (factor, excess) = self._found[:count, :3].T.astype(int), self._found[:count, 3:].T.copy()
        return OutagePairs(period, branch, part[k], factor, excess, np.ones(count))


class _Transfers:
    """The network's triangular factors in the form that the compiled substitution takes."""

    def __init__(self, network: DcNetwork) -> None:
        factor, dc = network.factor, network.case.dc_lines
        self.inverse_pivots = 1 / factor.U.diagonal()
        self.lower = sparse.tril(factor.L, -1, format="csr")
        self.upper = sparse.triu(sparse.diags_array(self.inverse_pivots) @ factor.U, 1, format="csr")
        ends = np.append(network.fr, dc.fr), np.append(network.to, dc.to)
        self.source, self.sink = (factor.perm_r[bus] for bus in ends)
        self.all_fr, self.all_to = (factor.perm_c[bus] for bus in ends)
        self.fr, self.to = self.all_fr[: len(network.fr)], self.all_to[: len(network.fr)]
        self.admittance = np.append(network.admittance, np.zeros(len(dc)))
        self.switched, self.update = network.switched, network.update[np.argsort(factor.perm_c)]

    def outage_angles(self, lost: Ints) -> Floats:
        """Angles by (permuted bus, outage) per unit that the lost component carried."""
        angles, k = np.zeros((len(self.inverse_pivots), len(lost))), np.arange(len(lost))
        angles[self.source[lost], k], angles[self.sink[lost], k] = 1.0, -1.0
        substitute(self.lower.indptr, self.lower.indices, self.lower.data, False, angles)
        angles *= self.inverse_pivots[:, None]
        substitute(self.upper.indptr, self.upper.indices, self.upper.data, True, angles)
        if len(self.switched):
            angles -= self.update @ (angles[self.fr[self.switched]] - angles[self.to[self.switched]])
        rerouted = 1 - self.admittance[lost] * (angles[self.all_fr[lost], k] - angles[self.all_to[lost], k])
        angles /= np.where(abs(rerouted) < 1e-12, np.inf, rerouted)  # only a detour with x = 0 leaves nothing
        return angles
