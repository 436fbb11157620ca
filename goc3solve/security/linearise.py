"""A linear picture of the network around a solution: its losses, and the limits that matter."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from goc3solve.arrays import Bools, Floats, Ints, largest, rank_within, sum_by
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import OutagePairs, pair_key
from goc3solve.data.solution import Solution
from goc3solve.formulation.balance import flow_reach
from goc3solve.formulation.rows import Duals, Rows, keyed_dual
from goc3solve.runtime.best import Plan
from goc3solve.scoring.contingencies import Loading
from goc3solve.scoring.dc_network import DcNetwork, dc_network, topologies
from goc3solve.security.lodf import pair_flows
from goc3solve.security.ptdf import SMALL_FACTOR, sparse_shift_factors

NEARLY = 0.9  # of a limit: from here on it is carried, since the next solve may reach it
_WEIGHTS = 0.7, 1.3  # marginal losses beyond these come from flows that no AC solution has
_ROWS, _BUSES_PER_ROW = 30, 4  # limits per period: a fixed number, and more on a larger grid
_DENSE_ROWS = 30  # a period's limits hold about as many entries as so many full rows, at most
_ROWS_AT_ONCE = 32  # per period, before their entries are counted again


@dataclass(frozen=True)
class Point:
    """A balanced state of the network. Arrays are by period, and then by bus or by branch."""

    closed: Bools
    injection: Floats  # real: the devices', with whatever they leave unbalanced made good
    flow: Floats  # real, in the branch's direction, at its fuller end
    reactive: Floats
    weights: Floats  # what is left of one more unit from a bus, after losses

    @classmethod
    def measured(cls, case: Case, plan: Plan) -> Self:
        operation, flows = plan.evaluation.operation, plan.evaluation.operation.flows
        at_from = np.hypot(flows.p_fr, flows.q_fr) >= np.hypot(flows.p_to, flows.q_to)
        flow, reactive = np.where(at_from, [flows.p_fr, flows.q_fr], [-flows.p_to, flows.q_to])
        injection = bus_injections(case, plan.evaluation.power) + operation.gap_p
        return cls(plan.solution.closed, injection, flow, reactive, _loss_weights(case, plan.solution.closed, flow))

    @classmethod
    def at_rest(cls, case: Case, settings: Solution) -> Self:
        idle, none = np.zeros((case.periods, len(case.buses))), np.zeros(settings.closed.shape)
        return cls(settings.closed, idle, none, none, idle + 1)

    @classmethod
    def estimated(cls, case: Case, settings: Solution, power: Floats) -> Self:
        """From DC flows, for a dispatch that has had no AC solve."""
        branches, buses, injection = case.branches, len(case.buses), bus_injections(case, power)
        drawn = shunted = sum_by(case.shunts.bus, case.shunts.gs * settings.step, buses)
        flow = np.zeros(settings.closed.shape)
        for _ in range(2):  # the losses change the flows a little
            for periods, network in _networks(case, settings.closed):
                flow[periods] = network.flows((injection - drawn)[periods], settings.during(periods))[
                    :, : len(branches)
                ]
            half = branches.r * flow**2 / 2
            drawn = shunted + sum_by(branches.fr, half, buses) + sum_by(branches.to, half, buses)
        injection -= (injection - drawn).mean(axis=1, keepdims=True)
        return cls(settings.closed, injection, flow, 0 * flow, _loss_weights(case, settings.closed, flow))

    def flows_under(self, case: Case, power: Floats) -> Floats:
        change, flow = self.weights * (bus_injections(case, power) - self.injection), self.flow.copy()
        for periods, network in _networks(case, self.closed):
            angle = network.angles(change[periods] - change[periods].mean(axis=1, keepdims=True))
            flow[periods] += network.admittance * (angle[:, network.fr] - angle[:, network.to])
        return flow


@dataclass(frozen=True)
class FlowLimits:
    """Each says that a real flow, which is `flow` now, should stay below `most` in its `direction`."""

    period: Ints
    branch: Ints
    contingency: Ints  # -1 before any outage
    outage_factor: Floats
    direction: Floats
    flow: Floats
    most: Floats
    price: Floats  # by the hour, for a unit of real flow beyond
    share: Floats  # of the contingencies that a pair stands for
    physical: Bools  # whether the branch's impedance sets the limit, and not its rating

    def select(self, chosen: Ints) -> Self:
        return type(self)(*(values[chosen] for values in vars(self).values()))

    @property
    def name(self) -> Ints:
        """Identifies a limit within its period."""
        return (self.branch << 25) + 2 * (self.contingency + 1) + (self.direction > 0)

    def rents(self, duals: tuple[Duals, ...]) -> Floats:
        """What an AC solve would have paid for one more unit of room, where it held that limit."""
        rent = np.zeros(len(self.period))
        for t, known in enumerate(duals):
            at = np.flatnonzero(self.period == t)
            branch, contingency = self.branch[at], self.contingency[at]
            base = keyed_dual(known, Rows.P_TO, branch) - keyed_dual(known, Rows.P_FROM, branch)
            rent[at] = np.where(
                contingency < 0, base, -keyed_dual(known, Rows.PAIR_FLOW, pair_key(branch, contingency))
            )
        return np.maximum(rent * self.direction, 0)


def bus_injections(case: Case, power: Floats) -> Floats:
    return sum_by(case.devices.bus, case.devices.sign * power, len(case.buses))


def nearly_full(case: Case, point: Point, flow: Floats) -> Bools:
    """By (direction, period, branch), where `flow` leaves too little room for a typical producer to move by a tenth."""
    sizes = case.devices.p_ub.max(axis=0)[case.devices.is_producer]
    margin = (1 - NEARLY) * (np.median(sizes) if len(sizes) else 0.0)
    most = np.minimum(_real_room(NEARLY * case.branches.rating, point.reactive), NEARLY * flow_reach(case) - margin)
    return point.closed & np.array([-flow > most, flow > most])


def branch_limits(case: Case, point: Point, watched: Bools) -> FlowLimits:
    """`watched` is by (direction, period, branch). Past what its impedance lets through, a branch unbalances buses."""
    forward, period, branch = np.nonzero(watched & point.closed)
    flow, reactive, reach = point.flow[period, branch], point.reactive[period, branch], flow_reach(case)[branch]
    rated, slope = _rated_flow(case.branches.rating[branch], flow, reactive)
    physical, none = reach < rated, np.zeros(len(branch))
    price = np.where(physical, case.imbalance_price, case.overload_price * slope)
    intact, most = np.full(len(branch), -1), np.minimum(rated, reach)
    return FlowLimits(period, branch, intact, none, 2.0 * forward - 1, flow, most, price, none, physical)


def outage_limits(case: Case, plan: Plan, pairs: OutagePairs) -> FlowLimits:
    loading = Loading.of(case, plan.solution, plan.evaluation.operation)
    flow, reactive = pair_flows(case, pairs, loading)[1], loading.reactive[pairs.period, pairs.branch]
    most, slope = _rated_flow(case.branches.emergency_rating[pairs.branch], flow, reactive)
    return FlowLimits(
        pairs.period, pairs.branch, pairs.contingency, pairs.factor, np.where(flow < 0, -1.0, 1.0), flow, most,
        case.overload_price * slope, np.ones(len(pairs)) / max(len(case.contingencies), 1), np.zeros(len(pairs), bool),
    )  # fmt: skip


def foremost(
    case: Case, closed: Bools, parts: list[FlowLimits], solves: list[Plan]
) -> tuple[FlowLimits, sparse.csr_array]:
    """The limits that `solves` priced highest, and then the fullest; with their shift factors by (limit, bus)."""
    limits = FlowLimits(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))
    rent = np.max([0 * limits.flow, *(limits.rents(plan.duals) for plan in solves)], axis=0)
    fullness = (limits.direction * limits.flow - limits.most) / np.maximum(limits.most, 1e-3)
    order = largest(np.where(limits.physical, np.inf, rent + fullness), len(rent))
    rank, entries = rank_within(limits.period[order]), np.zeros(case.periods)
    chosen, factors = [order[:0]], [sparse.csr_array((0, len(case.buses)))]
    for first in range(0, min(rank.max(initial=-1) + 1, _ROWS + len(case.buses) // _BUSES_PER_ROW), _ROWS_AT_ONCE):
        block = order[(rank >= first) & (rank < first + _ROWS_AT_ONCE)]
        block = block[entries[limits.period[block]] < _DENSE_ROWS * len(case.buses)]
        chosen.append(block)
        factors.append(_shift_factors(case, closed, limits.select(block)))
        entries += sum_by(limits.period[block], np.diff(factors[-1].indptr), case.periods)
    return limits.select(np.concatenate(chosen)), sparse.vstack(factors, format="csr")


def _networks(case: Case, closed: Bools) -> list[tuple[Ints, DcNetwork]]:
    return [(periods, dc_network(case, closed[periods[0]])) for periods in topologies(closed)]


def _loss_weights(case: Case, closed: Bools, flow: Floats) -> Floats:
    marginal, buses = np.zeros((len(flow), len(case.buses))), len(case.buses)
    for periods, network in _networks(case, closed):
        pull = 2 * case.branches.r * flow[periods] * network.admittance
        marginal[periods] = network.angles(sum_by(network.fr, pull, buses) - sum_by(network.to, pull, buses))
    return np.clip(1 - marginal + np.median(marginal, axis=1, keepdims=True), *_WEIGHTS)


def _real_room(rating: Floats, reactive: Floats) -> Floats:
    return np.sqrt(np.maximum(rating**2 - reactive**2, 0))


def _rated_flow(rating: Floats, flow: Floats, reactive: Floats) -> tuple[Floats, Floats]:
    """The real flow at which an overload begins, and how much overload one more unit brings there or at `flow`."""
    most = _real_room(rating, reactive)
    real = np.maximum(most, abs(flow))
    return most, real / np.maximum(np.hypot(real, reactive), 1e-9)


def _shift_factors(case: Case, closed: Bools, limits: FlowLimits) -> sparse.csr_array:
    lost = np.append(case.contingencies.branch, -1)[limits.contingency]
    factors = sparse.csr_array((len(lost), len(case.buses)))
    for periods, network in _networks(case, closed):
        at = np.flatnonzero(np.isin(limits.period, periods))
        after = at[lost[at] >= 0]
        branches, place = np.unique(np.append(limits.branch[at], lost[after]), return_inverse=True)
        shares = np.append(np.ones(len(at)), limits.outage_factor[after])
        mixture = sparse.csr_array((shares, (np.append(at, after), place)), (len(lost), len(branches)))
        factors += mixture @ sparse_shift_factors(network, branches)
    factors.data *= abs(factors.data) >= SMALL_FACTOR
    factors.eliminate_zeros()
    return factors
