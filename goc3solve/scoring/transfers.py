"""What the loss of a branch or a DC line does to the angles, for a slice of outages at a time."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints
from goc3solve.scoring.dc_network import DcNetwork
from goc3solve.scoring.outage_kernel import Loads, Outages
from goc3solve.scoring.substitution import SLICE, Triangle, backward, forward


class Transfers:
    """The network's triangular factors in the form that the compiled substitution takes."""

    def __init__(self, network: DcNetwork) -> None:
        factor, dc = network.factor, network.case.dc_lines
        self.inverse_pivots = 1 / factor.U.diagonal()
        self.lower = _triangle(sparse.tril(factor.L, -1, format="csc"))
        self.upper = _triangle(sparse.triu(sparse.diags_array(self.inverse_pivots) @ factor.U, 1, format="csr"))
        ends = np.append(network.fr, dc.fr), np.append(network.to, dc.to)
        self.source, self.sink = (factor.perm_r[bus].astype(np.int64) for bus in ends)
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
        angles, scale = self.outage_angles(lost)
        return Outages(angles, scale, lost, loads.flow[lost], abs(scale) * abs(loads.flow[lost]).max(axis=1))

    def outage_angles(self, lost: Ints) -> tuple[Floats, Floats]:
        """Angles by (permuted bus, outage) of a unit transfer, and the transfer per unit that the component carried."""
        size, k = len(self.inverse_pivots), np.arange(len(lost))
        angles, reached = np.empty((size, SLICE)), np.zeros(size, bool)
        forward(self.lower, self.inverse_pivots, self.source[lost], self.sink[lost], angles, reached)
        backward(self.upper, angles, reached)
        if len(self.switched):
            angles -= self.update @ (angles[self.fr[self.switched]] - angles[self.to[self.switched]])
        rerouted = 1 - self.admittance[lost] * (angles[self.all_fr[lost], k] - angles[self.all_to[lost], k])
        return angles, 1 / np.where(abs(rerouted) < 1e-12, np.inf, rerouted)  # only a detour with x = 0 leaves nothing

    def lodfs(self, branch: Ints, lost: Ints) -> Floats:
        """The share of each lost component's flow that its `branch` takes over. A lost branch itself gives up all."""
        (components, column), factor = np.unique(lost, return_inverse=True), np.zeros(len(lost))
        for first in range(0, len(components), SLICE):
            angles, scale = self.outage_angles(components[first : first + SLICE])
            at = np.flatnonzero(column // SLICE == first // SLICE)
            k = column[at] - first
            factor[at] = (angles[self.fr[branch[at]], k] - angles[self.to[branch[at]], k]) * scale[k]
        return np.where(branch == lost, -1.0, factor * self.admittance[branch])


def _triangle(matrix: sparse.csr_array | sparse.csc_array) -> Triangle:
    return Triangle(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


@lru_cache(maxsize=2)
def transfers(network: DcNetwork) -> Transfers:
    return Transfers(network)
