"""The lossless DC network on which contingencies are scored."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.data.graph import incidence
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.data.solution import Solution
from goc3solve.work import Step

_LARGEST_UPDATE = 48  # switched branches; past this, a fresh factorisation is cheaper


class DcNetwork:
    """One topology. Open branches keep their place, with no admittance.

    Given a `base` network, its factorisation is kept and the switched branches become a low-rank (Woodbury) update:
    angles = base angles - update @ (their differences across the switched branches).
    """

    def __init__(self, case: Case, closed: Bools, base: "DcNetwork | None" = None) -> None:
        branches, self.case, self.size = case.branches, case, len(case.buses)
        self.fr, self.to = branches.fr, branches.to
        self.closed_admittance = branches.x / (branches.r**2 + branches.x**2)
        self.admittance = closed * self.closed_admittance
        self.switched, self.update = np.zeros(0, int), np.zeros((self.size, 0))
        self.factor: SuperLU = base.factor if base and self._update_from(base) else self._factorise()

    def _factorise(self) -> SuperLU:
        links = incidence(self.size, self.fr, self.to)
        laplacian = links @ sparse.diags_array(self.admittance) @ links.T
        ground = np.zeros(self.size)
        ground[0] = max(abs(self.admittance).max(initial=0), 1.0)  # balanced injections send nothing to ground
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
        try:
            return splu((laplacian + sparse.diags_array(ground)).tocsc(), **options)
        except RuntimeError:  # buses that hang on branches with x = 0 alone have no angle of their own
            return splu((laplacian + sparse.diags_array(ground + 1e-9)).tocsc(), **options)

    def _update_from(self, base: "DcNetwork") -> bool:
        """False where the update would be large or ill-conditioned."""
        switched = np.flatnonzero(self.admittance != base.admittance)
        if not 0 < len(switched) <= _LARGEST_UPDATE:
            return False
        angles = base.transfer_angles(self.fr[switched], self.to[switched])
        change = (self.admittance - base.admittance)[switched]
        coupling = np.eye(len(switched)) + (angles[:, self.fr[switched]] - angles[:, self.to[switched]]) * change
        if np.linalg.svd(coupling, compute_uv=False)[-1] < 1e-5:
            return False
        self.switched, self.update = switched, (change[:, None] * np.linalg.solve(coupling, angles)).T
        return True

    def angles(self, injection: Floats) -> Floats:
        """Angles for each row of balanced injections."""
        angles = self.factor.solve(np.ascontiguousarray(injection).T)
        if len(self.switched):
            angles -= self.update @ (angles[self.fr[self.switched]] - angles[self.to[self.switched]])
        return angles.T

    def base_angles(self, injection: Floats, solution: Solution) -> Floats:
        """Angles before any outage, from the injections of devices and shunts."""
        work.count(Step.FLOWS, injection.size)
        dc, shift = self.case.dc_lines, self.admittance * solution.ta
        net = injection - injection.mean(axis=1, keepdims=True)
        net += sum_by(dc.to, solution.dc_p, self.size) - sum_by(dc.fr, solution.dc_p, self.size)
        return self.angles(net + sum_by(self.fr, shift, self.size) - sum_by(self.to, shift, self.size))

    def flows(self, injection: Floats, solution: Solution) -> Floats:
        """Flows before any outage, by (period, branch), followed by those of the DC lines."""
        angle = self.base_angles(injection, solution)
        return np.hstack([self.admittance * (angle[:, self.fr] - angle[:, self.to] - solution.ta), solution.dc_p])

    def transfer_angles(self, fr: Ints, to: Ints) -> Floats:
        """Angles, by (pair, bus), when one unit goes from `fr` to `to`."""
        injection = np.zeros((len(fr), self.size))
        injection[np.arange(len(fr)), fr] = 1.0
        injection[np.arange(len(fr)), to] = -1.0
        return self.angles(injection)

    def ptdfs(self, branches: Ints) -> Floats:
        """Flow on each of `branches` per unit injected at each bus and withdrawn equally from all."""
        factors = self.admittance[branches, None] * self.transfer_angles(self.fr[branches], self.to[branches])
        return factors - factors.mean(axis=1, keepdims=True)


def outage_ptdfs(network: DcNetwork, pairs: OutagePairs) -> Floats:
    """By (pair, bus): the rank-one update of the branch's PTDFs. Losing a DC line changes none."""
    lost = network.case.contingencies.branch[pairs.contingency]
    branches, row = np.unique(np.append(pairs.branch, np.maximum(lost, 0)), return_inverse=True)
    base = network.ptdfs(branches)
    return base[row[: len(pairs)]] + (pairs.factor * (lost >= 0))[:, None] * base[row[len(pairs) :]]


def dc_network(case: Case, closed: Bools) -> DcNetwork:
    initial = _initial_network(case)
    return initial if (closed == case.branches.initially_closed).all() else _switched_network(initial, closed.tobytes())


@lru_cache(maxsize=1)
def _initial_network(case: Case) -> DcNetwork:
    return DcNetwork(case, case.branches.initially_closed)


@lru_cache(maxsize=4)
def _switched_network(initial: DcNetwork, closed: bytes) -> DcNetwork:
    return DcNetwork(initial.case, np.frombuffer(closed, bool), initial)


def topologies(closed: Bools) -> list[Ints]:
    """The periods, grouped by which branches are closed."""
    groups: dict[bytes, list[int]] = {}
    for period, row in enumerate(closed):
        groups.setdefault(row.tobytes(), []).append(period)
    return [np.array(periods) for periods in groups.values()]
