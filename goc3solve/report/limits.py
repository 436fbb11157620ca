"""The limits that have a price."""

import numpy as np

from goc3solve.arrays import Array, largest
from goc3solve.data.case import Case
from goc3solve.report.market_prices import MarketPrices

_CENT = 0.005


def branch_names(case: Case) -> Array:
    """With their ends. DC lines follow the others."""
    ends = np.where(case.buses.name != "", case.buses.name, case.buses.uid)
    kinds = case.branches, case.dc_lines
    return np.array(
        [f"{uid} ({ends[fr]} to {ends[to]})" for each in kinds for uid, fr, to in zip(each.uid, each.fr, each.to)],
        object,
    )


def dearest_limits(case: Case, prices: MarketPrices, most: int) -> list[tuple]:
    """By what one more MW over the whole horizon would gain."""
    pairs = prices.optimum.evaluation.screening.pairs
    after_outage = np.zeros(prices.branch.shape)
    np.add.at(after_outage, (pairs.period, pairs.branch), prices.of_pairs(pairs))
    kinds = [("rating", names := branch_names(case), prices.branch), ("rating after outages", names, after_outage)]
    for name, price in prices.reserves.items():
        kinds.append((f"reserve {name}", (case.reactive_zones if name[0] == "q" else case.active_zones).uid, price))
    rows = [
        (uid[j], kind, np.count_nonzero(price[:, j]), price[:, j].max(), case.hours @ price[:, j])
        for kind, uid, price in kinds
        for j in largest(case.hours @ price, most)
    ]
    return [row for row in sorted(rows, key=lambda row: -row[-1])[:most] if row[-1] >= _CENT]
