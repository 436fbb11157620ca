"""The master problem of the bundle method: a market's prices, and how the best mix of offers moves them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goc3solve.arrays import Floats, Ints, sum_by
from goc3solve.commitment.market import Family, Market
from goc3solve.commitment.mixing import Choices, Entries, Owners, Penalties, add_changes, mix
from goc3solve.commitment.offers import Offers
from goc3solve.data.case import Case

_FIRST_STEP = 3.0  # a shortfall of all that the devices could supply moves a price by so many typical prices
_FASTER, _SLOWER = 1.5, 0.6  # a row's step while its price keeps its direction, and when it turns
_GIVING_STEP = 1.0  # at first, a row with give moves half way to the price that its shortfall has
_BOOST_RANGE = 0.1, 1e4  # wide enough to climb from a typical price to a penalty in a few rounds
_EFFORT = 500  # numbers that one mix may read per device and period, which takes about as long as the answers
_LEAST_CELLS = 20_000  # a smaller case gets the effort of this size, which is still quick
_TOKEN_PRICE = 1e-7  # of a typical price: reserves that cost nothing are offered even where they are plentiful


@dataclass(frozen=True)
class Supply:
    """What the market's columns hold, and what that gives each row."""

    x: Floats
    rows: Floats

    def changed(self, entries: Entries, x: Floats) -> Self:
        """Few devices change from one mix to the next."""
        rows = self.rows.copy()
        add_changes(entries, self.x, x, rows)
        return replace(self, x=x, rows=rows)


@dataclass(frozen=True)
class Master:
    """Arrays are by row, except `extras`."""

    case: Case
    market: Market
    prices: Floats
    extras: Floats
    scale: Floats  # a typical price
    first_step: Floats  # how far a unit of shortfall moves the price
    boost: Floats  # the present step, in first steps
    drift: Floats  # the last change of the price
    supply: Supply  # of the last mix

    @classmethod
    def opened(cls, case: Case, market: Market, typical_price: float) -> Self:
        """With power at its typical price, and nothing else priced."""
        typical, sizes = typical_price * case.hours[market.period], abs(market.matrix)
        largest, of_outputs = np.full(len(typical), 1e-9), slice(sizes.indptr[market.outputs])
        np.maximum.at(largest, sizes.indices[of_outputs], sizes.data[of_outputs])
        scale = np.minimum(typical / largest, market.highest - market.lowest)
        supply = sizes @ np.append(_output_ranges(case), 0 * market.extra_lower)
        first_step = _FIRST_STEP * scale / np.where(supply > 0, supply, 1.0)
        first_step[market.give > 0] = _GIVING_STEP / market.give[market.give > 0]
        none, boost = 0 * scale, np.ones(len(scale))
        master = cls(
            case, market, none, market.extra_lower, scale, first_step, boost, none, Supply(0 * market.cost, none)
        )
        return master.at(typical * (market.family == Family.BALANCE))

    def at(self, prices: Floats) -> Self:
        return replace(self, prices=np.clip(prices, self.market.lowest, self.market.highest))

    def following(self, earlier: "Master", outputs: Floats) -> Self:
        """Rows that were in the earlier market keep their prices and steps. The extras suit the present `outputs`."""
        _, new, old = np.intersect1d(self.market.key, earlier.market.key, return_indices=True)
        prices, boost = self.prices.copy(), self.boost.copy()
        prices[new], boost[new] = earlier.prices[old], earlier.boost[old]
        return replace(self, boost=boost, extras=self.market.completed(outputs)[self.market.outputs :]).at(prices)

    def prices_of(self, family: Family) -> Floats:
        """Summed by period."""
        return sum_by(self.market.period, self.prices * (self.market.family == family), self.case.periods)

    def asking_prices(self) -> Floats:
        raised = np.maximum(self.prices, _TOKEN_PRICE * self.scale)
        return self.market.admissible(np.where(self.market.lowest == 0, raised, self.prices))

    def remixed(self, offers: Offers, tolerance: float) -> tuple[Self, Floats]:
        """The next master, and the offers' weights in the best mix."""
        market, step = self.market, self.first_step * self.boost
        entries = Entries(_unsigned(market.matrix.indptr), _unsigned(market.matrix.indices), market.matrix.data)
        supply = self.supply.changed(entries, np.append(offers.weight @ offers.outputs, self.extras))
        shortfall = market.need - supply.rows
        damping = 1 / (1 + step * market.give)
        rows = Penalties(damping * (self.prices + step * shortfall), damping * step, market.lowest, market.highest)
        owners, choices = self._choices(offers)
        mix(owners, entries, choices, rows, tolerance, _EFFORT * max(self.case.devices.p_ub.size, _LEAST_CELLS))
        weight, _, at_upper = np.split(choices.weight, [len(offers.cost), len(offers.cost) + len(self.extras)])
        extras = market.extra_lower + at_upper * (market.extra_upper - market.extra_lower)
        drift = self.at(rows.pull).prices - self.prices
        change = np.select([drift * self.drift > 0, drift * self.drift < 0], [_FASTER, _SLOWER], 1.0)
        boost = np.clip(self.boost * change, *_BOOST_RANGE)
        return replace(self, extras=extras, boost=boost, drift=drift, supply=supply).at(rows.pull), weight

    def mismatch(self, following: "Master") -> float:
        """What the shortfalls and surpluses that moved the prices from here to there are worth."""
        amounts = abs(following.drift) / (self.first_step * self.boost)
        return float(amounts @ np.maximum(abs(self.prices), abs(following.prices)))

    def _choices(self, offers: Offers) -> tuple[Owners, Choices]:
        """Each extra is an owner too, with its two limits as its schedules."""
        market, devices, outputs = self.market, len(self.case.devices), offers.outputs
        extra, limits = np.tile(np.arange(len(self.extras)), 2), np.append(market.extra_lower, market.extra_upper)
        owner = np.append(offers.device, devices + extra)
        order = np.argsort(owner, kind="stable")
        at_upper = (self.extras - market.extra_lower) / np.maximum(market.extra_upper - market.extra_lower, 1e-300)
        output_cost, extra_cost = np.split(market.cost, [market.outputs])
        choices = Choices(
            order=order,
            pointer=np.append(outputs.indptr, outputs.nnz + 1 + np.arange(len(extra))),
            column=np.append(outputs.indices, market.outputs + extra).astype(np.uint32),
            value=np.append(outputs.data, limits),
            cost=np.append(offers.cost + outputs @ output_cost, extra_cost[extra] * limits),
            weight=np.concatenate([offers.weight, 1 - at_upper, at_upper]),
        )
        of_devices = np.arange(0, market.outputs, market.outputs // devices)
        column = np.append(of_devices, np.arange(market.outputs, len(market.cost) + 1))
        return Owners(column, np.searchsorted(owner[order], np.arange(len(column)))), choices


def _unsigned(index: Ints) -> Ints:
    return index.astype(np.int32, copy=False).view(np.uint32)


def _output_ranges(case: Case) -> Floats:
    devices = case.devices
    reactive, real = (devices.q_ub - devices.q_lb).T[..., None], devices.p_ub.T[..., None]
    reserves = np.minimum(real, devices.reserve_cap.T[:, None])
    return np.concatenate([real, reactive, reserves, reactive, reactive], axis=2).ravel()
