"""Branch and contingency limits as bounds on real flows, with their PTDFs, for models that have no network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints, largest, rank_within, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals, Rows, keyed_dual
from goc3solve.data.outage_pairs import INTACT, OutagePairs, pair_key
from goc3solve.formulation.balance import flow_reach
from goc3solve.formulation.outage_penalties import OutageModel
from goc3solve.security.linearise import Linearisation, networks
from goc3solve.security.lodf import pair_flows
from goc3solve.security.ptdf import SMALL_FACTOR, sparse_ptdfs
from goc3solve.work import Step

NEARLY = 0.9  # of a limit: from here on it is carried, since the next solve may reach it
# In place of a contingency: the AC flow against the normal rating, and against what the branch can carry at all.
BASE, TRANSFER = INTACT - 1, INTACT - 2
_DROP, _ANGLE = 0.3, 0.15  # across one branch: of the voltage band by its resistance, and radians by its reactance
_GROWTH = 1.15
_ROWS, _BUSES_PER_ROW = 64, 4  # limits per period: a fixed number, and more on a larger grid
_DENSE_ROWS, _LEAST_ENTRIES = 30, 5000  # a period's limits hold about as many entries as so many full rows, at first
_ROWS_AT_ONCE = 32  # per period, before their entries are counted again
_PRICED_BY = Rows.P_TO, Rows.P_FROM, Rows.PAIR_FLOW
_PRESSED = 0.05  # pu: a limit with less room may well have a price


@dataclass(frozen=True)
class FlowLimits:
    """Each says that a real flow, which is `flow` now, should stay below `most` in its `direction`."""

    period: Ints
    branch: Ints
    contingency: Ints  # or INTACT, BASE or TRANSFER
    lodf: Floats
    direction: Floats
    flow: Floats
    most: Floats
    price: Floats  # by the hour, for a unit of real flow beyond
    share: Floats  # of the contingencies that a pair stands for
    weak: Bools  # whether no voltages at all could drive more through the branch

    def select(self, chosen: Ints | Bools) -> Self:
        return type(self)(*(values[chosen] for values in vars(self).values()))

    @classmethod
    def stacked(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Without repeats."""
        joined = cls.stacked(parts)
        return joined.select(np.unique(joined.cell, return_index=True)[1])

    @property
    def name(self) -> Ints:
        """Identifies a limit within its period."""
        return (self.branch << 25) + 2 * (self.contingency - TRANSFER) + (self.direction > 0)

    @property
    def cell(self) -> Ints:
        """Identifies a limit among those of all periods."""
        return (self.period << 48) + self.name

    @property
    def pairs(self) -> OutagePairs:
        return OutagePairs(self.period, self.branch, np.maximum(self.contingency, INTACT), self.lodf, 0 * self.lodf)

    def excess(self, case: Case, state: Linearisation) -> Floats:
        """Of the real flows in another state."""
        after, before = pair_flows(case, self.pairs, state.loading)[1], state.flow[self.period, self.branch]
        return self.direction * np.where(self.contingency < INTACT, before, after) - self.most

    def penalty(self, case: Case, state: Linearisation) -> float:
        """What these limits alone cost in a state."""
        paid = case.hours[self.period] * self.price * np.maximum(self.excess(case, state), 0)
        real = self.contingency > INTACT
        by_outage = np.zeros((case.periods, len(case.contingencies)))
        np.add.at(by_outage, (self.period[real], self.contingency[real]), paid[real])
        return float(paid @ (self.share + ~real) + by_outage.max(axis=1, initial=0).sum())

    def shadow_prices(self, duals: Sequence[Duals]) -> Floats:
        """What an AC solve would have paid for one more unit of room, where it held that limit."""
        price = np.zeros(len(self.period))
        for t, known in enumerate(duals):
            at = np.flatnonzero(self.period == t)
            branch, contingency = self.branch[at], self.contingency[at]
            base = keyed_dual(known, Rows.P_TO, branch) - keyed_dual(known, Rows.P_FROM, branch)
            after = -keyed_dual(known, Rows.PAIR_FLOW, pair_key(branch, contingency))
            price[at] = np.select([contingency == BASE, contingency >= INTACT], [base, after])
        return np.maximum(price * self.direction, 0)


def limit_duals(duals: Duals) -> Duals:
    """The few that `FlowLimits.shadow_prices` reads."""
    return {name: duals[name] for name in _PRICED_BY if name in duals}


def nearly_full(case: Case, state: Linearisation, share: float = NEARLY) -> Bools:
    """By (direction, period, branch)."""
    most = _real_room(share * case.branches.rating, state.reactive)
    return state.closed & np.array([-state.flow > most, state.flow > most])


def branch_limits(case: Case, state: Linearisation, chosen: Bools) -> FlowLimits:
    """`held` is by (direction, period, branch)."""
    limits = _before_outages(state, chosen, BASE)
    reactive = state.reactive[limits.period, limits.branch]
    most, slope = _rated_flow(case.branches.rating[limits.branch], limits.flow, reactive)
    return replace(limits, most=most, price=case.overload_price * slope)


def near_transfer_limits(case: Case, state: Linearisation, other: Linearisation) -> Bools:
    """By (direction, period, branch), where `other` nears a reach, or passes what `state` trusts a branch with."""
    sizes = case.devices.p_ub.max(axis=0)[case.devices.is_producer]
    margin = (1 - NEARLY) * (np.median(sizes) if len(sizes) else 0.0)  # room for a typical producer to move a little
    trusted = _trusted_flow(case, state) if case.overload_price < case.imbalance_price else np.inf
    near = np.minimum(trusted, NEARLY * flow_reach(case) - margin)
    return np.array([-other.flow > near, other.flow > near])


def transfer_limits(case: Case, state: Linearisation, chosen: Bools) -> FlowLimits:
    """Beyond what a branch can carry at all, it unbalances buses."""
    limits = _before_outages(state, chosen, TRANSFER)
    trusted, reach = _trusted_flow(case, state)[limits.branch], flow_reach(case)[limits.branch]
    price = np.full(len(reach), case.imbalance_price)
    return replace(limits, most=np.minimum(trusted, reach), price=price, weak=reach < trusted)


def outage_limits(case: Case, state: Linearisation, model: OutageModel) -> FlowLimits:
    """In the direction of each pair's flow."""
    pairs, flow = pair_flows(case, model.pairs, state.loading)
    lost = pairs.branch == np.append(case.contingencies.branch, -1)[pairs.contingency]
    reactive = state.loading.reactive[pairs.period, pairs.branch] * ~lost
    most, slope = _rated_flow(case.branches.emergency_rating[pairs.branch], flow, reactive)
    return FlowLimits(
        pairs.period, pairs.branch, pairs.contingency, pairs.factor, np.where(flow < 0, -1.0, 1.0), flow, most,
        case.overload_price * slope, model.shares(), np.zeros(len(pairs), bool),
    )  # fmt: skip


def foremost(case: Case, limits: FlowLimits, states: list[Linearisation], solves: list[Sequence[Duals]]) -> FlowLimits:
    """First those that `solves` priced highest or that `states` press hardest. AC prices stand in for the last."""
    excess = np.max([limits.excess(case, state) for state in states], axis=0)
    pressed = np.clip(excess + _PRESSED, _PRESSED * (limits.contingency == TRANSFER), 1)
    pressure = case.hours[limits.period] * limits.price * pressed
    worth = np.max([pressure, *(limits.shadow_prices(duals) for duals in solves)], axis=0)
    order = largest(worth + excess / np.maximum(limits.most, 1e-3), len(worth))
    return limits.select(order[rank_within(limits.period[order]) < _ROWS + len(case.buses) // _BUSES_PER_ROW])


def first_room(case: Case) -> int:
    """For the entries of one period's limits."""
    return max(_DENSE_ROWS * len(case.buses), _LEAST_ENTRIES)


def fitting_ptdfs(case: Case, closed: Bools, limits: FlowLimits, room: int) -> tuple[Ints, sparse.csr_array]:
    """Each period's first limits, as far as there is `room` for their entries, and their PTDFs by (limit, bus)."""
    rank, entries, chosen, factors = rank_within(limits.period), np.zeros(case.periods), [], []
    for first in range(0, rank.max() + 1, _ROWS_AT_ONCE):
        block = np.flatnonzero((rank >= first) & (rank < first + _ROWS_AT_ONCE))
        if not len(block := block[entries[limits.period[block]] < room]):
            break
        chosen.append(block)
        factors.append(_ptdfs(case, closed, limits.select(block)))
        entries += sum_by(limits.period[block], np.diff(factors[-1].indptr), case.periods)
    return np.concatenate(chosen), sparse.vstack(factors, format="csr")


def _trusted_flow(case: Case, state: Linearisation) -> Floats:
    """By branch: its rating, a flow that needs only a modest drop, or a little more than an AC solve has sent.

    Where overloads are cheap, prices alone would send several times its rating, which no voltages can drive.
    """
    branches, top, bottom = case.branches, case.buses.vm_ub, case.buses.vm_lb
    band = np.maximum(top[branches.fr] - bottom[branches.to], top[branches.to] - bottom[branches.fr])
    modest = 1 / np.maximum(abs(branches.r) / np.maximum(_DROP * band, 1e-3), abs(branches.x) / _ANGLE)
    return np.max([branches.rating, modest, _GROWTH * abs(state.flow).max(axis=0) * state.solved], axis=0)


def _before_outages(state: Linearisation, chosen: Bools, kind: int) -> FlowLimits:
    """With no limit and no price yet."""
    forward, period, branch = np.nonzero(chosen & state.closed)
    flow, none = state.flow[period, branch], np.zeros(len(branch))
    return FlowLimits(
        period, branch, np.full(len(branch), kind), none, 2.0 * forward - 1, flow, none, none, none, none > 0
    )


def _real_room(rating: Floats, reactive: Floats) -> Floats:
    return np.sqrt(np.maximum(rating**2 - reactive**2, 0))


def _rated_flow(rating: Floats, flow: Floats, reactive: Floats) -> tuple[Floats, Floats]:
    """The real flow at which an overload begins, and how much overload one more unit brings there or at `flow`."""
    most = _real_room(rating, reactive)
    real = np.maximum(most, abs(flow))
    return most, real / np.maximum(np.hypot(real, reactive), 1e-9)


def _ptdfs(case: Case, closed: Bools, limits: FlowLimits) -> sparse.csr_array:
    lost = np.append(case.contingencies.branch, [-1] * -TRANSFER)[limits.contingency]
    known, parts = np.unique(limits.period), []
    for periods, network in networks(case, closed[known]):
        at = np.flatnonzero(np.isin(limits.period, known[periods]))
        after = at[lost[at] >= 0]
        branches, place = np.unique(np.append(limits.branch[at], lost[after]), return_inverse=True)
        shares = np.append(np.ones(len(at)), limits.lodf[after])
        mixture = sparse.csr_array(
            (shares, np.array([np.append(at, after), place], np.int32)), (len(lost), len(branches))
        )
        parts.append(mixture @ sparse_ptdfs(network, branches))
    factors = sum(parts[1:], parts[0])
    work.count(Step.PTDFS, factors.nnz)
    factors.data *= abs(factors.data) >= SMALL_FACTOR
    factors.eliminate_zeros()
    return factors
