"""Which branches look worth opening or closing, from the AC prices and the limits that they press on."""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Array, largest, sum_by
from goc3solve.data.case import Case
from goc3solve.data.graph import bridges, islands
from goc3solve.formulation.builder import Duals
from goc3solve.scoring.dc_network import dc_network
from goc3solve.scoring.operation import branch_flows
from goc3solve.stages.ac_window import Point
from goc3solve.stages.prices import keyed_dual

_SHORTLIST = 96


def stays_connected(case: Case, closed: Array) -> bool:
    """In the base case and under every contingency."""
    branches, size, lost = case.branches, len(case.buses), case.contingencies.branch
    if islands(size, branches.fr[closed], branches.to[closed]).any():
        return False
    return not bridges(size, branches.fr, branches.to, closed)[lost[lost >= 0]].any()


def rank_switches(case: Case, point: Point, duals: Duals, excluded: Array) -> tuple[Array, Array]:
    """Branches whose status might change in one period, best first, with the dollars that each is estimated to gain.

    A branch's rent is what the prices at its ends would gain if its flow returned to them. The DC network says how
    much of that flow really moves: more than all of it for an opening, and less for a closing.
    """
    branches, closed = case.branches, point.solution.closed[0]
    transfer, loss, relief = _rents(case, point, duals)
    movable = ~excluded & ~bridges(len(case.buses), branches.fr, branches.to, closed)
    rough = np.where(closed, transfer + loss + relief, -transfer)
    short = largest(np.where(movable, rough, -np.inf), min(_SHORTLIST, int(movable.sum())))
    network = dc_network(case, closed)
    angles = network.transfer_angles(branches.fr[short], branches.to[short])
    row = np.arange(len(short))
    own = network.closed_admittance[short] * (angles[row, branches.fr[short]] - angles[row, branches.to[short]])
    detour = np.maximum(1 - own, 1e-3)
    opening = (transfer + loss + relief)[short] / detour - loss[short].clip(0) * own / detour
    closing = -transfer[short] / (1 + abs(own)) - loss[short] / (1 + abs(own)) ** 2
    gain = np.where(closed[short], opening, closing)
    order = largest(gain, len(gain))
    return short[order], gain[order]


def _rents(case: Case, point: Point, duals: Duals) -> tuple[Array, Array, Array]:
    """By branch, as if closed: the rent of its through flow, the cost of its losses, and that of its own limits."""
    branches, solution = case.branches, point.solution
    flows = branch_flows(case, replace(solution, closed=np.ones_like(solution.closed))).stacked[:, 0]
    price = -np.array(
        [duals[name][1][bus] for bus in (branches.fr, branches.to) for name in ("p balance", "q balance")]
    )
    transfer = ((price[:2] - price[2:]) * (flows[:2] - flows[2:])).sum(axis=0) / 2
    loss = ((price[:2] + price[2:]) * (flows[:2] + flows[2:])).sum(axis=0) / 2
    everyone, pairs = np.arange(len(branches)), point.readings.pairs
    relief = -np.sum([keyed_dual(duals, f"meter {k}", everyone) * flows[k] for k in range(4)], axis=0)
    after_outages = -keyed_dual(duals, "pair flow", pairs.key) * point.pair_flow
    return transfer, loss, relief + sum_by(pairs.branch, after_outages, len(branches))
