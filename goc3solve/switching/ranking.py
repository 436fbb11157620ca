"""Which branches look worth opening or closing, from the AC prices and the limits that they press on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints, largest, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import METERS, Duals, Rows, keyed_dual
from goc3solve.data.graph import bridges, islands
from goc3solve.data.outage_pairs import OutagePairs, pair_branch, pair_contingency
from goc3solve.dispatch.point import Point
from goc3solve.dispatch.prices import Prices
from goc3solve.scoring.dc_network import dc_network
from goc3solve.scoring.operation import branch_flows
from goc3solve.security.lodf import pair_flows, with_lodfs
from goc3solve.work import Step

_SHORTLIST = 160  # branches whose rerouted flows are computed, each by a DC solve
_NEARLY_RADIAL = 1e-3  # of a transfer, at least, is taken to go round a branch


def stays_connected(case: Case, closed: Bools) -> bool:
    """In the base case and under every contingency."""
    branches, size, lost = case.branches, len(case.buses), case.contingencies.branch
    if islands(size, branches.fr[closed], branches.to[closed]).any():
        return False
    return not bridges(size, branches.fr, branches.to, closed)[lost[lost >= 0]].any()


class Ranking(NamedTuple):
    """Branches whose status might change in one period, best first, with the dollars that each is estimated to gain."""

    branch: Ints
    hoped: Floats  # from its congestion rent, whose errors grow with the length of the detour
    expected: Floats  # what the DC network's new flows bear out, if nothing were dispatched anew


def rank_switches(case: Case, point: Point, duals: Duals, hours: float, excluded: Bools) -> Ranking:
    """A branch's congestion rent is what the prices at its ends would gain if its flow returned to them.

    The DC network says how much of that flow really moves: more than all of it for an opening, and less for a closing.
    """
    branches, closed = case.branches, point.solution.closed[0]
    flows = branch_flows(case, replace(point.solution, closed=np.ones_like(point.solution.closed))).stacked[:, 0]
    transfer, loss, relief = _congestion_terms(case, point, duals, flows)
    movable = ~excluded & ~bridges(len(case.buses), branches.fr, branches.to, closed)
    rough = np.where(closed, transfer + loss + relief, -transfer)
    short = largest(np.where(movable, rough, -np.inf), min(_SHORTLIST, int(movable.sum())))
    work.count(Step.FLOWS, 4 * len(short) * len(case.buses))
    network, row = dc_network(case, closed), np.arange(len(short))
    angles = network.transfer_angles(branches.fr[short], branches.to[short])
    across = angles[:, branches.fr] - angles[:, branches.to]
    own = network.closed_admittance[short] * across[row, short]
    moved = np.where(
        closed[short], 1 / np.maximum(1 - own, _NEARLY_RADIAL), -1 / (1 + abs(own))
    )  # per unit of its flow
    opening = (rough[short] - loss[short].clip(0) * own) * moved
    hoped = np.where(closed[short], opening, transfer[short] * moved - loss[short] * moved**2)
    change = (moved * flows[0, short])[:, None] * across * network.closed_admittance * closed
    change[row, short] = np.where(closed[short], 0.0, -moved * flows[0, short])
    cost, freed = _flow_costs(case, duals), ((loss + relief) * closed)[short]
    rerouted = freed - change @ cost - _added_losses(case, point, duals, change)
    expected = np.minimum(hoped, rerouted) - _backlash(case, point, cost, hours, change)
    order = largest(expected, len(short))
    return Ranking(short[order], hoped[order], expected[order])


def _flow_costs(case: Case, duals: Duals) -> Floats:
    """By branch: what one more unit of real flow costs at its limits, with and without outages."""
    everyone, (pairs, dual) = np.arange(len(case.branches)), _carried_pairs(duals)
    after_outages = sum_by(pairs.branch, dual, len(everyone))
    return keyed_dual(duals, Rows.P_TO, everyone) - keyed_dual(duals, Rows.P_FROM, everyone) - after_outages


def _carried_pairs(duals: Duals) -> tuple[OutagePairs, Floats]:
    """Without their factors; and the duals of their flows."""
    keys, values = duals.get(Rows.PAIR_FLOW, (None, np.zeros(0)))
    key = np.zeros(0, int) if keys is None else keys
    return OutagePairs(0 * key, pair_branch(key), pair_contingency(key), 0 * values, 0 * values), values


def _added_losses(case: Case, point: Point, duals: Duals, change: Floats) -> Floats:
    """In dollars, for each row of changes in real flow."""
    price = -np.median(duals[Rows.P_BALANCE].values)
    return price * (change * (2 * point.readings.flows[0, 0] + change)) @ case.branches.r


def _backlash(case: Case, point: Point, cost: Floats, hours: float, change: Floats) -> Floats:
    """What prices miss, for each row of changes in real flow: new overloads, and relief that goes on past zero flow."""
    branches, (p, q) = case.branches, point.readings.flows[:2, 0]
    reversal = 2 * np.maximum(-cost * change - abs(cost * p), 0)
    before, after = np.hypot(p, q), np.hypot(p + change, q)
    excess = np.maximum(after - branches.rating, 0) * (before < branches.rating)
    if len(case.contingencies):  # it then counts in the worst and in the average contingency too
        excess += 2 * np.maximum(after - branches.emergency_rating, 0) * (before < branches.emergency_rating)
    return (reversal + hours * case.overload_price * excess).sum(axis=1)


def _congestion_terms(case: Case, point: Point, duals: Duals, flows: Floats) -> tuple[Floats, Floats, Floats]:
    """By branch, as if closed: the rent of its through flow, the cost of its losses, and that of its own limits."""
    branches, prices = case.branches, Prices.of(case, [duals])
    price = np.array([kind[0, bus] for bus in (branches.fr, branches.to) for kind in (prices.p, prices.q)])
    transfer = ((price[:2] - price[2:]) * (flows[:2] - flows[2:])).sum(axis=0) / 2
    loss = ((price[:2] + price[2:]) * (flows[:2] + flows[2:])).sum(axis=0) / 2
    everyone, (pairs, dual) = np.arange(len(branches)), _carried_pairs(duals)
    relief = -np.sum([keyed_dual(duals, name, everyone) * flow for name, flow in zip(METERS, flows)], axis=0)
    after_outages = -dual * pair_flows(case, with_lodfs(case, pairs, point.loading), point.loading)[1]
    return transfer, loss, relief + sum_by(pairs.branch, after_outages, len(branches))
