"""Valid cuts on a period's contingency penalties, each a weighted sum of outage pairs.

A pair's overload is at least (y flow + r |q|) - hypot(y, r) rating. The score pays a contingency's overloads at 1/K of
the price, and the worst one's at the whole price besides. So any weights hypot(y, r) will do, if those of each
contingency stay under (1/K + mu) times the price, for shares mu that add up to 1.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goc3solve.arrays import Array, Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals, Rows, keyed_dual
from goc3solve.data.outage_pairs import INTACT, lost_components, pair_branch, pair_contingency, pair_key
from goc3solve.scoring.dc_network import dc_network
from goc3solve.scoring.transfers import transfers

_UNPRICED = 1e-7  # of the highest pair's price


@dataclass(frozen=True)
class OutageCut:
    """The penalties are at least `level` plus these factors times their quantities."""

    level: float  # with the phase shifts at their most helpful
    by_bus: Floats  # on the real injections of devices and shunts
    by_dc: Floats  # on the DC lines' transfers
    by_reactive: Floats  # by (end, branch)


@dataclass(frozen=True)
class PricedPairs:
    branch: Ints
    contingency: Ints
    lodf: Floats
    real: Floats  # y
    reactive: Floats  # r, by (end, pair), with its sign

    @classmethod
    def of(cls, case: Case, t: int, duals: Duals) -> Self:
        """At a solve's prices. An intact pair's price is spread over the contingencies that it stood for."""
        keys, real, reactive = _pair_prices(case, duals)
        origin, keys, share = _spread_intact(case, t, duals, keys)
        branch, contingency = pair_branch(keys), pair_contingency(keys)
        lost, network = lost_components(case)[contingency], dc_network(case, case.branches.initially_closed)
        lodf = transfers(network).lodfs(branch, lost) if len(keys) else np.zeros(0)
        pairs = cls(branch, contingency, lodf, real[origin] * share, reactive[:, origin] * share)
        return pairs.select(lost != branch)

    @property
    def weight(self) -> Floats:
        return np.hypot(self.real, abs(self.reactive).sum(axis=0))

    def select(self, chosen: Array) -> Self:
        return type(self)(*(values[..., chosen] for values in vars(self).values()))

    def scaled(self, factor: float) -> Self:
        return replace(self, real=factor * self.real, reactive=factor * self.reactive)

    def without_reactive(self) -> Self:
        return replace(self, reactive=np.zeros_like(self.reactive))

    def headroom(self, case: Case, t: int) -> float:
        """The largest factor on the weights that keeps them valid."""
        count, heaviest = len(case.contingencies), np.zeros(len(case.contingencies))
        np.maximum.at(heaviest, self.contingency, self.weight)
        sums = np.cumsum(np.sort(heaviest[heaviest > 0])[::-1])
        allowed = case.hours[t] * case.overload_price * (1 + np.arange(1, len(sums) + 1) / max(count, 1))
        return float((allowed / sums).min(initial=np.inf))

    def cut(self, case: Case) -> OutageCut:
        """One solve with the DC network turns the prices of all flows into those of the injections."""
        branches, lines, network = case.branches, case.dc_lines, dc_network(case, case.branches.initially_closed)
        components = np.append(self.branch, lost_components(case)[self.contingency])
        by_flow = sum_by(components, np.append(self.real, self.real * self.lodf), len(branches) + len(lines))
        by_branch, by_line = np.split(by_flow, [len(branches)])
        pushed, size = network.admittance * by_branch, len(case.buses)
        angle = network.angles((sum_by(branches.fr, pushed, size) - sum_by(branches.to, pushed, size))[None])[0]
        by_shift = network.admittance * (angle[branches.fr] - angle[branches.to] - by_branch)
        shifted = np.minimum(by_shift * branches.ta_lb, by_shift * branches.ta_ub).sum()
        return OutageCut(
            float(shifted - self.weight @ branches.emergency_rating[self.branch]),
            angle - angle.mean(),
            by_line + angle[lines.to] - angle[lines.fr],
            sum_by(self.branch, self.reactive, len(branches)),
        )


def _pair_prices(case: Case, duals: Duals) -> tuple[Ints, Floats, Floats]:
    """The keys, y and r of the priced pairs. A branch's pairs share the price of its reactive flow."""
    keys, values = duals.get(Rows.PAIR_FLOW, (None, np.zeros(0)))
    keys = np.zeros(0, int) if keys is None else keys
    weight, branch = 2 * keyed_dual(duals, Rows.PAIR_LIMIT, keys), pair_branch(keys)
    claim = np.sqrt(np.maximum(weight**2 - values**2, 0)) + _UNPRICED * abs(weight)
    share = claim / np.maximum(sum_by(branch, claim, len(case.branches))[branch], 1e-300)
    sides = np.array([keyed_dual(duals, (Rows.PAIR_REACTIVE, k), branch) for k in range(4)])
    priced = weight > _UNPRICED * weight.max(initial=0)
    return keys[priced], -values[priced], ((sides[::2] - sides[1::2]) * share)[:, priced]


def _spread_intact(case: Case, t: int, duals: Duals, keys: Ints) -> tuple[Ints, Ints, Floats]:
    """Pairs of real contingencies: which of `keys` each comes from, its own key, and its share of that one's price."""
    count, intact = len(case.contingencies), pair_contingency(keys) == INTACT
    every, own = np.arange(count), np.flatnonzero(~intact)
    if not intact.any():
        return own, keys, np.ones(len(keys))
    worst = np.maximum(keyed_dual(duals, Rows.WORST_CASE, every), 0)
    others = ~np.isin(every, np.asarray(duals[Rows.WORST_CASE].keys))
    worst += others * max(duals[Rows.WORST_OF_OTHERS].values.sum(), 0) / max(others.sum(), 1)
    spread = pair_key(pair_branch(keys[intact])[:, None], every)
    share = (case.hours[t] * case.overload_price / count + worst) * ~np.isin(
        spread, np.asarray(duals[Rows.PAIR_FLOW].keys)
    )
    share /= np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
    origin = np.append(own, np.repeat(np.flatnonzero(intact), count))
    return origin, np.append(keys[own], spread), np.append(np.ones(len(own)), share)
