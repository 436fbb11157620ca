"""What the loss of a branch or a DC line does to the angles, for a slice of outages at a time."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints
from goc3solve.scoring.dc_network import DcNetwork
from goc3solve.scoring.outage_kernel import SLICE, Loads, Outages, substitute


class Transfers:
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
        self.branches = network.case.branches

    def loads(self, flow: Floats, reactive: Floats, threshold: float) -> Loads:
        """From flows by (period, component)."""
        rating, lines = np.array(self.branches.emergency_rating), int(self.branches.line_count)
        room = (np.sqrt(np.maximum((threshold * rating) ** 2 - reactive**2, 0)) - abs(flow[:, : len(rating)])).min(
            axis=0
        )
        admittance = self.admittance[: len(rating)]
        return Loads(
            self.fr, self.to, admittance, flow.T.copy(), reactive.T.copy(), rating, room, float(threshold), lines
        )

    def outages(self, loads: Loads, lost: Ints) -> Outages:
        return Outages(self.outage_angles(lost), lost, loads.flow[lost], abs(loads.flow[lost]).max(axis=1))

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

    def lodfs(self, branch: Ints, lost: Ints) -> Floats:
        """The share of each lost component's flow that its `branch` takes over. A lost branch itself gives up all."""
        (components, column), factor = np.unique(lost, return_inverse=True), np.zeros(len(lost))
        for first in range(0, len(components), SLICE):
            angles = self.outage_angles(components[first : first + SLICE])
            at = np.flatnonzero(column // SLICE == first // SLICE)
            factor[at] = (
                angles[self.fr[branch[at]], column[at] - first] - angles[self.to[branch[at]], column[at] - first]
            )
        return np.where(branch == lost, -1.0, factor * self.admittance[branch])


@lru_cache(maxsize=2)
def transfers(network: DcNetwork) -> Transfers:
    return Transfers(network)
