"""Where the chords of polynomial costs lie: closely where a unit can really run, and ever wider beyond."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.converters.costs import cost_at
from goc3solve.converters.grid import Grid
from goc3solve.data.document import Item

_FEWEST, _MOST, _IN_ALL = 20, 200, 4000  # chords; among few generators, a price rests on each one's curve
_WITH_LOSSES = 1.25  # times the load
_DEAR = 2.0  # times the price that clears the market with no network; few buses pay more
_GROWTH = 1.1  # of the outer chords, which then miss by at most 0.25% of the curved term
_SAMPLES = 64


@dataclass(frozen=True)
class Chords:
    count: int
    reach: float = np.inf  # MW: all that the grid could draw
    price: float = np.inf  # $/MWh, beyond which a unit seldom runs
    least: float = 0.0  # MW: the close chords span so much at least

    @classmethod
    def of(cls, grid: Grid, peak_factor: float) -> Self:
        units = grid.generators
        drawn = peak_factor * sum(max(load["p"], 0) for load in grid.loads) + sum(
            max(shunt["g"], 0) for shunt in grid.shunts
        )
        bidding = sum(-unit["pmin"] for unit in units if unit["pmax"] <= 0 and np.isfinite(unit["pmin"]))
        count, reach = int(np.clip(_IN_ALL // max(len(units), 1), _FEWEST, _MOST)), _WITH_LOSSES * (drawn + bidding)
        if not (units and 0 < reach < np.inf):
            return cls(count)
        power = np.array([_samples(unit, reach) for unit in units])
        width, cost = np.diff(power).ravel(), np.array([cost_at(unit, at) for unit, at in zip(units, power)])
        price = np.diff(cost).ravel() / np.maximum(width, 1e-9)
        order = np.flatnonzero(width > 0)[np.argsort(price[width > 0])]
        marginal = order[: np.searchsorted(power[:, 0].sum() + np.cumsum(width[order]), drawn) + 1][-1:]
        return cls(count, reach, _DEAR * abs(price[marginal]).max(initial=0), reach / len(units))

    def ends(self, generator: Item, lower: float, upper: float) -> Floats:
        """In MW, from `lower` to `upper`."""
        first, last = self._likely(generator, lower, upper)
        if last - first > (upper - lower) / 2:
            return np.linspace(lower, upper, self.count + 1)
        below, above = (_widening(last - first, span) for span in (first - lower, upper - last))
        return np.concatenate([first - below[::-1], np.linspace(first, last, self.count + 1), last + above])

    def _likely(self, generator: Item, lower: float, upper: float) -> tuple[float, float]:
        if np.isinf(self.reach):
            return lower, upper
        power = _samples(generator, self.reach)
        price = np.diff(cost_at(generator, power)) / np.maximum(np.diff(power), 1e-9)
        first, last = power[(price < -self.price).sum()], power[(price <= self.price).sum()]
        first = max(min(first, upper - self.least), lower)
        return first, min(max(last, first + self.least), upper)


def _samples(generator: Item, reach: float) -> Floats:
    """Within its range and the grid's reach, closest at the low end."""
    first = min(max(generator["pmin"], -reach), generator["pmax"])
    return first + (min(generator["pmax"], max(reach, first)) - first) * np.linspace(0, 1, _SAMPLES) ** 2


def _widening(inner: float, span: float) -> Floats:
    """Distances from the close chords, up to `span`."""
    count = int(np.ceil(np.log1p(span / inner) / np.log(_GROWTH)))
    return np.geomspace(inner, inner + span, count + 1)[1:] - inner
