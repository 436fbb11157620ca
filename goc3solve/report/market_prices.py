"""The duals of a local optimum as a market publishes them: by the MWh, whatever the interval's length."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve.arrays import Array, Bools, Floats, Ints
from goc3solve.data.case import NSC, QRD, QRU, RGD, RGU, RRD_ON, RRU_ON, SCR, Case
from goc3solve.data.duals import Duals, Rows, keyed_dual
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.dispatch.price_parts import PriceParts, price_parts
from goc3solve.dispatch.prices import Prices
from goc3solve.driver.nodal_prices import Priced
from goc3solve.formulation.zones import ACTIVE_SUPPLY, REACTIVE_SUPPLY
from goc3solve.report.price_setters import at_imbalance_price, named_by_period, price_setting_penalties
from goc3solve.scoring.plan import Plan

_PRODUCTS = {"rgu": RGU, "rgd": RGD, "scr": SCR, "nsc": NSC, "rru": RRU_ON, "rrd": RRD_ON, "qru": QRU, "qrd": QRD}
_NOISE = 1e-5  # $/MWh: an interior point leaves a little on every limit
_BROKEN = 1e-5  # pu


@dataclass(frozen=True)
class MarketPrices:
    """Arrays are by (period, component)."""

    case: Case
    optimum: Plan
    real: Floats
    reactive: Floats
    parts: PriceParts
    at_penalty: Bools  # where a bus's price is the penalty on imbalance
    branch: Floats  # of one more MVA of rating
    reserves: dict[str, Floats]  # what a unit of each product earns in a zone, from all requirements that it serves
    penalties: Array  # by period, those that set its prices, in words
    notes: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, priced: Priced) -> Self:
        plan, mwh = priced.optimum, case.base_mva * case.hours[:, None]
        raw, every = Prices.of(case, plan.duals), np.arange(len(case.branches))
        short = at_imbalance_price(case, raw.p), at_imbalance_price(case, raw.q)
        causes = price_setting_penalties(case, plan, *short)
        branch = [_worth(duals, Rows.LIMIT_FROM, every) + _worth(duals, Rows.LIMIT_TO, every) for duals in plan.duals]
        reserves = {name: _denoised(_earnings(raw, product) / mwh) for name, product in _PRODUCTS.items()}
        real, parts = raw.p / mwh, PriceParts(*(part / mwh for part in price_parts(case, plan, raw.p)))
        return cls(
            case, plan, real, raw.q / mwh, parts, short[0] | short[1], _denoised(np.array(branch) / mwh), reserves,
            named_by_period(case.periods, causes), (*priced.doubts, *_penalty_notes(causes)),
        )  # fmt: skip

    def mean(self, periods: Bools) -> float | None:
        """What loads pay for a MWh in those periods. None if they draw nothing."""
        drawn = periods * self.case.hours * (self.optimum.evaluation.power @ self.case.devices.is_load)
        return float(drawn @ self.parts.energy[:, 0] / drawn.sum()) if drawn.sum() > 0 else None

    def mean_in_words(self) -> str:
        plain = self.penalties == ""
        if (mean := self.mean(plain | True)) is None:
            return "no load draws any power"
        words, others = f"loads pay {mean:z,.2f} $/MWh on average", self.mean(plain)
        if plain.all():
            return words
        if others is None:
            return f"{words}, and a penalty sets prices in every period"
        return f"{words}, or {others:z,.2f} without the {(~plain).sum()} period(s) in which a penalty sets prices"

    def of_pairs(self, pairs: OutagePairs) -> Floats:
        """Of one more MVA of emergency rating, after one outage alone."""
        case, worth = self.case, np.zeros(len(pairs))
        average = case.overload_price / case.base_mva / max(len(case.contingencies), 1)
        for t, duals in enumerate(self.optimum.duals):
            at = pairs.period == t
            worth[at] = _worth(duals, Rows.PAIR_LIMIT, pairs.key[at]) / (case.base_mva * case.hours[t])
        return np.maximum(_denoised(worth), average * (pairs.excess > _BROKEN))


def _worth(duals: Duals, name: Rows, keys: Ints) -> Floats:
    """A limit's row is flow^2 / limit - limit, whose slope in the limit is -2 where it binds."""
    return 2 * keyed_dual(duals, name, keys)


def _denoised(prices: Floats) -> Floats:
    return np.where(prices > _NOISE, prices, 0.0)


def _earnings(raw: Prices, product: int) -> Floats:
    prices, served = (raw.reactive, REACTIVE_SUPPLY) if product in (QRU, QRD) else (raw.active, ACTIVE_SUPPLY)
    return prices[:, [product in products for products in served]].sum(axis=1)


def _penalty_notes(causes: dict[str, tuple[Bools, Array]]) -> list[str]:
    notes = []
    for cause, (broken, uid) in causes.items():
        period, component = np.nonzero(broken)
        if len(period):
            more = f", and in {len(period) - 1} more rows" if len(period) > 1 else ""
            notes.append(f"the penalty for {cause} '{uid[component[0]]}' sets prices in period {period[0]}{more}")
    return notes
