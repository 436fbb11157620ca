"""The lossless DC power flow on which contingencies are scored, as rows beside the network's."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goc3solve.arrays import Bools, Floats, Ints, positions
from goc3solve.data.case import Case
from goc3solve.data.duals import Rows
from goc3solve.data.graph import islands
from goc3solve.formulation.balance import Balance, Metered
from goc3solve.formulation.builder import Builder, Tier, Values
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.ordering import order_of

_WEAK = 1e-3  # an admittance: across a weaker bridge, angles would dwarf every other value


@dataclass(frozen=True)
class DcStart:
    """The DC power flow at a solve's start, by period."""

    angle: Floats
    flow: Floats  # of the branches, then of the DC lines
    slack: Floats  # each bus's share of the surplus


@dataclass(frozen=True)
class DcFlows:
    """Each flow, of a branch or a DC line, is the sum over the first axis of `weights` times `columns`."""

    columns: Ints  # (term, period, component)
    weights: Floats
    start: Floats
    rank: Ints  # by bus, when the columns of its branches are eliminated
    balances: Ints  # rows by (period, bus), to which the caller adds the shunts

    def add_to(self, model: Builder, rows: Ints, period: Ints, component: Ints, factor: Values) -> None:
        model.add(rows, self.columns[:, period, component], self.weights[:, period, component] * factor)


def add_dc_flows(
    model: Builder, shift: Ints, balance: Balance, output: Output, closed: Bools, start: DcStart
) -> DcFlows:
    """Devices inject as in the network, and all buses share the surplus equally."""
    case, branches, order = model.case, model.case.branches, order_of(model)
    admittance = closed * branches.x / (branches.r**2 + branches.x**2)
    home, reference, ties = map(np.array, zip(*(_parts(case, *row, order.bus) for row in zip(closed, admittance))))
    relative = start.angle - np.take_along_axis(start.angle, home, axis=1)
    tie, count, swing = ties >= 0, len(branches), np.where(reference >= 0, 0.0, np.inf)
    place, last = model.place(Tier.BUS, order.dc), reference.max(axis=1, keepdims=True)
    angle = model.variables(-swing, swing, place, start=relative)
    # A reference bus has no angle to pivot on, so its balance waits for its part's tie or for the slack.
    slack = model.variables(-np.inf, np.inf, model.place(Tier.BORDER, last), start=start.slack[:, None])
    through = model.variables(-np.inf, np.inf, model.place(Tier.BORDER, ties), where=tie, start=start.flow[:, :count])
    place = np.where(reference >= 0, model.place(Tier.BORDER, reference), place)
    rows = model.rows(Rows.DC_BALANCE, 0.0, 0.0, (slack, -1.0), place=place)
    model.add(rows[:, case.devices.bus], output.power, case.devices.sign)
    columns, weights = np.full((3, *start.flow.shape), -1), np.ones((3, *start.flow.shape))
    columns[..., :count] = np.where(tie, through, angle[:, branches.fr]), angle[:, branches.to], shift
    weights[..., :count] = np.where(tie, 1.0, admittance), -admittance * ~tie, -admittance * ~tie
    columns[0, :, count:] = balance.dc[0]
    model.add(rows[:, np.append(branches.fr, case.dc_lines.fr)], columns, -weights)
    model.add(rows[:, np.append(branches.to, case.dc_lines.to)], columns, weights)
    return DcFlows(columns, weights, start.flow, order.dc, rows)


def dc_flows_by_meters(model: Builder, balance: Balance, meters: Metered, start: Floats) -> DcFlows:
    """An estimate that needs no DC network: each metered branch's DC flow leaves its `start` as its AC flow does."""
    columns, weights = np.full((3, *start.shape), -1), np.ones((3, *start.shape))
    at, (p_fr, _, p_to, _) = (meters.keys.period, meters.keys.key), meters.start
    offset = start[at] - (p_fr - p_to) / 2
    columns[:, *at] = meters.columns[0], meters.columns[2], model.variables(offset, offset)
    weights[:, *at] = np.array([[0.5], [-0.5], [1.0]])
    columns[0, :, len(model.case.branches) :] = balance.dc[0]
    return DcFlows(columns, weights, start, order_of(model).bus, np.full_like(balance.p, -1))


def _parts(case: Case, closed: Bools, admittance: Floats, rank: Ints) -> tuple[Ints, Ints, Ints]:
    """The strongly joined parts, each with a reference bus. Returns each bus's; and the parts' numbers, counted from
    the leaves of their tree, at their reference buses and at the ties that lead on from them, with -1 elsewhere.
    """
    branches, strong = case.branches, abs(admittance) > _WEAK
    reference, tie = np.where(rank == rank.max(), 0, -1), np.full(len(branches), -1)
    if (strong == closed).all():
        return np.full(len(rank), rank.argmax()), reference, tie
    part, weak = islands(len(rank), branches.fr[strong], branches.to[strong]), np.flatnonzero(closed & ~strong)
    ends, top = (part[branches.fr[weak]], part[branches.to[weak]]), np.zeros(part.max() + 1, int)
    np.maximum.at(top, part, rank)
    links = sparse.csr_array((np.ones(len(weak)), ends), (len(top),) * 2)
    outwards, parent = csgraph.breadth_first_order(links, part[rank.argmax()], directed=False)
    number = positions(outwards[::-1], len(top))
    child, first = np.unique(np.select([parent[ends[0]] == ends[1], parent[ends[1]] == ends[0]], ends, -1), True)
    tie[weak[first[child >= 0]]] = number[child[child >= 0]]
    by_rank = np.argsort(rank)
    return by_rank[np.searchsorted(rank[by_rank], top)][part], np.where(rank == top[part], number[part], -1), tie
