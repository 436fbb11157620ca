"""The average and the worst contingency's penalties, from the pairs that a model carries.

A branch that is overloaded before any outage is so under nearly all of them. Its intact pair stands for every
contingency that has no pair of its own on that branch.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from goc3solve.arrays import Floats, Ints, pack, sum_by, unpack
from goc3solve.data.case import Case
from goc3solve.data.duals import Rows
from goc3solve.data.outage_pairs import INTACT, OutagePairs
from goc3solve.formulation.balance import Metered
from goc3solve.formulation.builder import Builder, Keys, Tier, Values


@dataclass(frozen=True)
class OutageModel:
    """What a model takes each contingency's summed overload to be."""

    pairs: OutagePairs
    remainder: Floats  # by (period, contingency): a constant for the slight pairs that are not carried

    @classmethod
    def of(cls, case: Case, periods: int, pairs: OutagePairs | None = None) -> Self:
        return cls(pairs or OutagePairs.join([]), np.zeros((periods, len(case.contingencies))))

    def intact_of(self, pairs: OutagePairs) -> Ints:
        """The position among the model's pairs of the intact one on each pair's branch, or -1."""
        intact = np.flatnonzero(self.pairs.contingency == INTACT)
        cells, wanted = pack(self.pairs.period, self.pairs.branch)[intact], pack(pairs.period, pairs.branch)
        order = np.argsort(cells)
        at = np.searchsorted(cells, wanted, sorter=order)
        return np.where(np.append(cells[order], -1)[at] == wanted, np.append(intact[order], -1)[at], -1)

    def shares(self) -> Floats:
        """By pair, the share of all contingencies that it stands for."""
        count, intact, real = self.remainder.shape[1], self.intact_of(self.pairs), self.pairs.contingency != INTACT
        return np.where(real, 1, count - np.bincount(intact[real & (intact >= 0)], minlength=len(real))) / max(count, 1)

    def totals(self) -> Floats:
        """By (period, contingency), at the pairs' present excess."""
        intact = self.pairs.select(self.pairs.contingency == INTACT)
        return sum_by(intact.period, np.maximum(intact.excess, 0), len(self.remainder))[:, None] + self.beyond_intact()

    def beyond_intact(self) -> Floats:
        """The totals, less the part that all contingencies share."""
        pairs, (periods, count) = self.pairs, self.remainder.shape
        overload, real = np.maximum(pairs.excess, 0), pairs.contingency != INTACT
        beyond = (overload - np.append(overload, 0.0)[self.intact_of(pairs)])[real]
        own = sum_by((pairs.period * count + pairs.contingency)[real], beyond, periods * count)
        return own.reshape(periods, count) + self.remainder


def add_outage_penalties(
    model: Builder, outages: OutageModel, meters: Metered, constant: Values, start: Values, shares: Values,
    total_place: Ints | None = None,
) -> Ints:  # fmt: skip
    """Charge the worst contingency, and each pair at its share of the average. The pairs' branches must be metered.

    Returns one row per pair, flow = `constant`, from which the caller subtracts the flow's linear terms.
    `total_place`, by pair, is where its contingency's row is eliminated, if not in the border.
    """
    case, pairs = model.case, outages.pairs
    keys, place = Keys(pairs.period, pairs.key), model.place(Tier.PAIR, np.arange(len(pairs)), pairs.period)
    flow = model.variables(-np.inf, np.inf, place, start=start)
    reactive, q_start = _add_reactive_flows(model, pairs, meters)
    lost = (pairs.contingency != INTACT) & (case.contingencies.branch[pairs.contingency] == pairs.branch)
    rating = np.maximum(case.branches.emergency_rating[pairs.branch], 1e-6)
    cost = model.hours[pairs.period, 0] * case.overload_price * shares
    loading = np.hypot(start, q_start * ~lost)
    apparent = model.variables(rating, np.inf, place, cost=cost, start=loading)
    model.constant -= cost @ rating
    # A lost branch carries nothing, so its real flow of 0 serves for the reactive one too.
    model.cones(Rows.PAIR_LIMIT, (flow, np.where(lost, flow, reactive), apparent), apparent, 1.0, keys)
    _add_worst_case(model, outages, apparent, rating, total_place)
    return model.rows(Rows.PAIR_FLOW, constant, constant, (flow, 1.0), place=place, keys=keys)


def _add_reactive_flows(model: Builder, pairs: OutagePairs, meters: Metered) -> tuple[Ints, Floats]:
    """By pair, a column that is at least the size of its branch's reactive flow at either end; and its start."""
    meter, of_pair = np.unique(meters.find(pairs.period, pairs.branch), return_inverse=True)
    keys, start = Keys(meters.keys.period[meter], meters.keys.key[meter]), abs(meters.start[1::2, meter]).max(axis=0)
    reactive = model.variables(-np.inf, np.inf, model.place(Tier.LIMIT, meter, keys.period), start=start)
    for k, (q, sign) in enumerate(product(meters.columns[1::2, meter], (1.0, -1.0))):
        model.rows((Rows.PAIR_REACTIVE, k), 0.0, np.inf, (reactive, 1.0), (q, sign), keys=keys)
    return reactive[of_pair], start[of_pair]


def _add_worst_case(
    model: Builder, outages: OutageModel, apparent: Ints, rating: Floats, total_place: Ints | None
) -> None:
    """One row for each contingency that has a pair, and one for all the others."""
    pairs = outages.pairs
    border = model.place(Tier.WORST, 0)[:, 0]
    price = model.hours[:, 0] * model.case.overload_price
    present, start = np.isin(np.arange(model.count), pairs.period), outages.totals().max(axis=1)
    worst = model.variables(0.0, np.inf, border, where=present, cost=price, start=start)
    intact_total, real = _add_intact_total(model, pairs, apparent, rating), np.flatnonzero(pairs.contingency != INTACT)
    cells, first, cell = np.unique(pack(pairs.period, pairs.contingency)[real], return_index=True, return_inverse=True)
    (period, contingency), intact = unpack(cells), outages.intact_of(pairs)[real]
    limit = sum_by(cell, rating[real] * (intact < 0), len(cells)) - outages.remainder[period, contingency]
    place = border[period] if total_place is None else total_place[real[first]]
    terms = (intact_total[period], 1.0), (worst[period], -1.0)
    totals = model.rows(Rows.WORST_CASE, -np.inf, limit, *terms, place=place, keys=Keys(period, contingency))
    model.add(totals[cell], apparent[real])
    model.add(totals[cell], np.append(apparent, -1)[intact], -1.0)
    others = (np.bincount(period, minlength=model.count) < outages.remainder.shape[1]) & (intact_total >= 0)
    model.rows(Rows.WORST_OF_OTHERS, -np.inf, 0.0, (intact_total, 1.0), (worst, -1.0), where=others)


def _add_intact_total(model: Builder, pairs: OutagePairs, apparent: Ints, rating: Floats) -> Ints:
    """By period, the intact pairs' summed overload. It spares each contingency's row their columns."""
    intact, place = pairs.select(pairs.contingency == INTACT), model.place(Tier.WORST, 0)[:, 0]
    present, start = np.isin(np.arange(model.count), intact.period), np.maximum(intact.excess, 0)
    total = model.variables(-np.inf, np.inf, place, where=present, start=sum_by(intact.period, start, model.count))
    ratings = sum_by(intact.period, rating[pairs.contingency == INTACT], model.count)
    rows = model.rows(Rows.INTACT_TOTAL, ratings, ratings, (total, -1.0), place=place, where=present)
    model.add(rows[intact.period], apparent[pairs.contingency == INTACT])
    return total
