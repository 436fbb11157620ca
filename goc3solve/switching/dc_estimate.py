"""What a period's overloads and losses would cost under another topology, if nothing were dispatched anew."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints, largest
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import lost_components
from goc3solve.dispatch.point import Point
from goc3solve.scoring.contingencies import Loading, overloads
from goc3solve.scoring.dc_network import dc_network
from goc3solve.security.refinement import intact_excess

_WORST, _NEAREST = 24, 40  # outages that are screened again: the worst, and those whose branch takes most of the flow


@dataclass(frozen=True)
class DcEstimate:
    """AC flows move as the DC ones do. Arrays are by branch, but for `beyond`."""

    case: Case
    point: Point
    prices: tuple[float, float]  # of a unit of overload and of losses, for the whole period
    loading: Loading
    apparent: Floats  # p + jq, at the fuller end
    beyond: Floats  # by contingency, its summed overload less that which all share

    @classmethod
    def of(cls, case: Case, point: Point, hours: float, loss_price: float, excess: Floats) -> Self:
        """`excess` is the score's, by contingency."""
        p_fr, q_fr, p_to, q_to = point.readings.flows[:, 0]
        apparent = np.where(np.hypot(p_fr, q_fr) > np.hypot(p_to, q_to), p_fr + 1j * q_fr, -p_to - 1j * q_to)
        prices, loading = (
            (hours * case.overload_price, loss_price),
            replace(point.loading, reactive=abs(apparent.imag)[None]),
        )
        flow = dc_network(case, loading.closed[0]).flows(point.operation.injection, point.solution)
        return cls(case, point, prices, replace(loading, flow=flow), apparent, excess - _shared(case, point.loading))

    @property
    def closed(self) -> Bools:
        return self.loading.closed[0]

    @property
    def cost(self) -> float:
        branches, size = self.case.branches, abs(self.apparent)
        overload = np.maximum(size - branches.rating, 0).sum()
        if len(self.beyond):
            overload += 2 * _shared(self.case, self.loading) + self.beyond.max() + self.beyond.mean()
        return float(np.dot(self.prices, [overload, branches.r @ size**2]))

    def switched(self, branch: int) -> Self:
        """The grid must stay connected."""
        case, count, closed = self.case, len(self.apparent), self.closed.copy()
        closed[branch] ^= True
        flow = dc_network(case, closed).flows(self.point.operation.injection, self.point.solution)
        change, carried = (flow - self.loading.flow)[0], self.loading.flow[0, branch]
        reactive = self.apparent[branch].imag / carried if abs(carried) > 1e-3 else 0.0  # it takes the same detours
        apparent = (self.apparent + change[:count] * (1 + 1j * reactive)) * closed
        loading, beyond = Loading(closed[None], flow, abs(apparent.imag)[None]), self.beyond.copy()
        outages = self._affected(change)
        beyond[outages] = overloads(case, loading, outages, 1.0, np.full(1, np.inf), False).excess[0, outages]
        beyond[outages] -= _shared(case, loading)
        return replace(self, loading=loading, apparent=apparent, beyond=beyond)

    def _affected(self, change: Floats) -> Ints:
        count = len(self.beyond)
        nearest = largest(abs(change[lost_components(self.case)]), min(_NEAREST, count))
        return np.union1d(largest(self.beyond, min(_WORST, count)), nearest)


def _shared(case: Case, loading: Loading) -> float:
    return float(np.maximum(intact_excess(case, loading), 0).sum())
