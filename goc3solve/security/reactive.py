"""The reactive power that buses need, linear in the squared voltages U, for given real flows P.

A branch carries Q = ((U_from / tap^2 - U_to) / 2 - r P) / x at its middle, and loses x (P^2 + Q^2) / U, half at each
end. A susceptance b gives b U.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from goc3solve import work
from goc3solve.arrays import Bools, Floats, sum_by
from goc3solve.data.case import Case
from goc3solve.work import Step

_LEAST_X = 1e-4, 0.2  # in pu, and as a share of r: an error in P would drive reactive power round a stiffer branch
_ROUNDS, _LOSS_ROUNDS = 12, 3
_SLIGHT = 1e-4  # pu


class Tangent(NamedTuple):
    """The buses' needs, weighted, are at least `level + slopes @ P` at any voltages within their limits."""

    level: float
    slopes: Floats


@dataclass(frozen=True)
class Profile:
    """The highest voltages that a supply can hold, or the lowest."""

    squared: Floats
    spent: Bools  # the buses that have no more to give
    factor: SuperLU | None  # of their part of the matrix


class ReactiveNetwork:
    """Of one period. `side` is 1 where the highest voltages are sought, and -1 for the lowest.

    The limit on the other side is moved inwards by the `margin`, a share of each band.
    """

    def __init__(self, case: Case, closed: Bools, tap: Floats, side: int, margin: float) -> None:
        branches, shunts, size = case.branches, case.shunts, len(case.buses)
        self.case, self.side, self._closed, self._ratio = case, side, closed, tap**-2.0
        least = np.maximum(_LEAST_X[0], _LEAST_X[1] * abs(branches.r))
        self._x = np.copysign(np.maximum(abs(branches.x), least), branches.x)
        inset = margin * (case.buses.vm_ub - case.buses.vm_lb)
        self._bounds = np.array([case.buses.vm_lb + inset * (side > 0), case.buses.vm_ub - inset * (side < 0)]) ** 2
        helpful = side * (side * shunts.bs * np.array([shunts.step_lb, shunts.step_ub])).max(axis=0)
        given = sum_by(shunts.bus, helpful, size) + self._at_ends(
            self._ratio * (branches.b_fr + branches.b / 2), branches.b_to + branches.b / 2
        )
        series, fr, to = closed / (2 * self._x), branches.fr, branches.to
        entries = np.concatenate([series * self._ratio, -series, -series * self._ratio, series, -given])
        places = [np.concatenate([*ends, np.arange(size)]) for ends in ((fr, fr, to, to), (fr, to, fr, to))]
        self.matrix = sparse.csr_array((entries, places), (size, size))

    def profile(self, flow: Floats, supply: Floats) -> Profile:
        """Each bus is at its voltage limit or gives all its `supply`. Those that do can only grow in number."""
        limit = self._bounds[int(self.side > 0)]
        squared, spent, factor, settled = limit, np.zeros(len(limit), bool), None, 0
        for _ in range(_ROUNDS):
            left = supply - self._constant(flow, squared)
            short = ~spent & (self.side * (self.matrix @ squared - left) > _SLIGHT)
            settled = 0 if short.any() else settled + 1
            if settled > _LOSS_ROUNDS * (factor is not None) or (spent | short).all():
                break
            if short.any():
                if (wider := self._factorised(spent | short)) is None:
                    break
                spent, factor = spent | short, wider
            assert factor is not None
            squared = np.where(spent, 0.0, limit)
            squared[spent] = factor.solve((left - self.matrix @ squared)[spent])
        return Profile(squared, spent, factor)

    def beyond_limits(self, profile: Profile) -> Floats:
        return self.side * (self._bounds[int(self.side < 0)] - profile.squared)

    def weights(self, profile: Profile, bus: int) -> Floats:
        """How much a unit of reactive power at each bus does for that one's voltage. The largest is `side`."""
        assert profile.factor is not None
        weights = np.zeros(len(profile.spent))
        weights[profile.spent] = profile.factor.solve(1.0 * (np.flatnonzero(profile.spent) == bus), "T")
        return self.side * weights / abs(weights).max()

    def tangent(self, weights: Floats, flow: Floats, squared: Floats) -> Tangent:
        """For any `weights`, with the losses taken near those voltages. Taps help all that they can."""
        branches, (lower, upper) = self.case.branches, self._bounds
        at_from, at_to = weights[branches.fr] * self._closed, weights[branches.to] * self._closed
        slopes = (at_to - at_from) * branches.r / self._x + (at_from + at_to) * branches.x * flow / self._mean(squared)
        per_volt = weights @ self.matrix
        turned = np.array([branches.tm_lb, branches.tm_ub]) ** -2.0 - self._ratio
        by_taps = (turned * (at_from - at_to) / (2 * self._x) * upper[branches.fr]).min(axis=0).sum()
        level = np.minimum(per_volt * lower, per_volt * upper).sum() + weights @ self._constant(flow, squared) + by_taps
        return Tangent(float(level - slopes @ flow), slopes)

    def _constant(self, flow: Floats, squared: Floats) -> Floats:
        """By bus, the need that the matrix leaves out: for the resistive drops, and for the losses."""
        branches = self.case.branches
        work.count(Step.REACTIVE, len(flow))
        drop = branches.r * flow / self._x
        lost = branches.x * (flow**2 + self._needed_flows(flow, squared, drop) ** 2) / self._mean(squared) / 2
        return self._at_ends(lost - drop, lost + drop)

    def _needed_flows(self, flow: Floats, squared: Floats, drop: Floats) -> Floats:
        """The reactive flows' sizes. Voltages at their limits would drive any flow across a stiff branch or a tap, and
        its losses would sink the whole grid. So a flow counts only as far as the buses that are short draw it.
        """
        branches, held = self.case.branches, squared == self._bounds[int(self.side > 0)]
        levels = np.array([squared, np.clip(squared, *self._bounds)])
        reactive = (self._ratio * levels[:, branches.fr] - levels[:, branches.to]) / (2 * self._x) - drop
        most = np.maximum(abs(flow), branches.rating) / 2 * ~(held[branches.fr] & held[branches.to])
        return np.minimum(abs(reactive).min(axis=0), most)

    def _mean(self, squared: Floats) -> Floats:
        within, branches = np.clip(squared, *self._bounds), self.case.branches
        return np.maximum((within[branches.fr] + within[branches.to]) / 2, 0.25)

    def _at_ends(self, at_from: Floats, at_to: Floats) -> Floats:
        branches, size = self.case.branches, len(self.case.buses)
        return sum_by(branches.fr, at_from * self._closed, size) + sum_by(branches.to, at_to * self._closed, size)

    def _factorised(self, chosen: Bools) -> SuperLU | None:
        part = self.matrix[chosen][:, chosen].tocsc()
        work.count(Step.VOLTAGES, part.nnz)
        try:
            return splu(part, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        except RuntimeError:  # singular, as at a resonance
            return None
