"""Random parts of the commitment problem, each built round a status with a low reduced cost."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints, largest
from goc3solve.data.case import Case
from goc3solve.security.regions import distances
from goc3solve.subsolvers.neighbourhood.reduced_costs import ReducedCosts

_SHORTEST = 6  # periods
_STRETCHES = (1, 1 / 2, 1 / 3, 1 / 5)  # of the horizon
_MARGIN = 3  # periods on either side in which power may move, for ramps and trajectories
_HELPERS, _MOST_HELPERS = 6, 2500  # devices times periods whose dispatch is exact: for each free status, and in all
_RINGS = 0.02, 0.15  # the nearest shares of the other devices, which offer apart
_NOISE = 0.7  # on the logarithmic scale by which statuses are ranked
_NEAR = 50  # the distance to so many devices counts as near
_REMOTE = 1000.0  # times that distance: a device so far away can neither replace nor help another
_FRACTIONAL = 0.01  # a status that the relaxation is further from is the first to be freed
_FRACTIONAL_BONUS = 2.0  # on the logarithmic scale by which statuses are ranked
_TRIED = 0.05  # what is left of a status's chance to be a centre, each time that it has been in a neighbourhood


@dataclass(frozen=True)
class Neighbourhood:
    devices: Ints
    free: Bools  # by (period, chosen device): statuses that may change
    moving: Bools  # periods in which outputs may change
    whole: bool  # whether it frees every status that reduced-cost fixing leaves open
    ring: Ints  # by device: its group for the aggregate offers, by its distance; -1 for the chosen ones


class Neighbourhoods:
    def __init__(self, case: Case, costs: ReducedCosts, gap: float, rng: np.random.Generator) -> None:
        """A status whose change loses more than the `gap` is in no better commitment."""
        self.case, self.costs, self.curves, self.gap, self.rng = case, costs, costs.curves, gap, rng
        self.flippable = costs.loss <= gap
        reactive = case.devices.q_ub - case.devices.q_lb
        self.size = np.maximum(case.devices.p_ub, reactive / 10).max(axis=0) + 1e-6
        losses = np.append(costs.loss[self.flippable], gap)
        self.slight = max(float(np.quantile(losses, 0.1)), 1e-4 * gap, 1e-9)  # smaller losses count as equal
        self.chance = self.flippable * self.size * (costs.fractional + _FRACTIONAL / (1 + costs.loss / self.slight))

    def draw(self, cells: int) -> Neighbourhood:
        """About `cells` free statuses, near each other in time and place, and devices to make up for their changes."""
        centre = self.rng.choice(self.chance.size, p=self.chance.ravel() / self.chance.sum())
        (period, device), whole = divmod(centre, len(self.size)), bool(self.flippable.sum() <= cells)
        during = np.ones(self.case.periods, bool) if whole else self._stretch(period)
        remoteness = np.zeros(len(self.size)) if whole else self._remoteness(device)
        part = self._with_helpers(self._cheapest_flips(during, remoteness, cells), during, remoteness, cells, whole)
        self.chance[np.ix_(during, part.devices)] *= _TRIED
        self.chance = np.maximum(self.chance / self.chance.max(), 1e-200 * self.flippable)
        return part

    def freeing(self, free: Bools, cells: int) -> Neighbourhood:
        """Just those statuses, or so many `cells` of them near one device. They get more helpers each."""
        remoteness = self._remoteness(self.rng.choice(np.flatnonzero(free.any(axis=0))))
        order = np.argsort(np.where(free.any(axis=0), remoteness, np.inf), kind="stable")
        free = free & np.isin(np.arange(len(order)), order[np.cumsum(free.sum(axis=0)[order]) - len(free) <= cells])
        return self._with_helpers(free, free.sum(axis=1) > 0, remoteness, _HELPERS * int(free.sum()), False)

    def _with_helpers(self, free: Bools, during: Bools, remoteness: Floats, cells: int, whole: bool) -> Neighbourhood:
        moving = np.convolve(during, np.ones(2 * _MARGIN + 1))[_MARGIN:-_MARGIN] > 0
        exact = _MOST_HELPERS if whole else min(_HELPERS * cells, _MOST_HELPERS)
        helpers = self._helpers(remoteness, max(exact, 2 * cells) // moving.sum())
        devices = np.union1d(np.flatnonzero(free.any(axis=0)), helpers)
        edges = np.sort(remoteness)[(np.array(_RINGS) * len(remoteness)).astype(int)]
        ring = np.where(np.isfinite(remoteness), np.searchsorted(edges, remoteness), -1)
        ring[devices] = -1
        return Neighbourhood(devices, free[:, devices], moving, whole, ring)

    def _cheapest_flips(self, during: Bools, remoteness: Floats, cells: int) -> Bools:
        size = self.size ** self.rng.choice([0.0, 0.5, 1.0])  # small devices fill gaps, and large ones make them
        rank = np.log((self.costs.loss + self.slight) / size) - _FRACTIONAL_BONUS * (
            self.costs.fractional > _FRACTIONAL
        )
        rank += remoteness + _NOISE * self.rng.gumbel(size=len(size))
        rank[~(self.flippable & during[:, None])] = np.inf
        free = np.zeros(rank.shape, bool)
        free.flat[largest(-rank.ravel(), min(cells, int(np.isfinite(rank).sum())))] = True
        return free

    def _stretch(self, centre: int) -> Bools:
        periods = self.case.periods
        length = min(max(int(periods * self.rng.choice(_STRETCHES)), _SHORTEST), periods)
        first = np.clip(centre - self.rng.integers(length // 4, length - length // 4), 0, periods - length)
        return (np.arange(periods) >= first) & (np.arange(periods) < first + length)

    def _remoteness(self, device: int) -> Floats:
        distance = distances(self.case, device)
        elsewhere = np.sort(distance[distance > 0])
        ratio = distance / elsewhere[min(_NEAR, len(elsewhere) - 1)] if len(elsewhere) else distance
        return np.where(ratio < _REMOTE, np.log1p(ratio), np.inf)

    def _helpers(self, remoteness: Floats, count: int) -> Ints:
        score = np.log(self.costs.flexibility + 1e-2 * self.size) - remoteness + self.rng.gumbel(size=len(self.size))
        return largest(score, min(count, int(np.isfinite(score).sum())))
