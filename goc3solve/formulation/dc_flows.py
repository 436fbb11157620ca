"""The lossless DC power flow on which contingencies are scored, as rows beside the AC network's."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import Case
from goc3solve.data.graph import islands
from goc3solve.data.solution import Solution
from goc3solve.formulation.ac_network import AcNetwork, add_shunt_draws
from goc3solve.formulation.builder import Builder, Tier, Values
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.ordering import elimination_order
from goc3solve.formulation.rows import Rows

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

    def add_to(self, model: Builder, rows: Ints, period: Ints, component: Ints, factor: Values) -> None:
        model.add(rows, self.columns[:, period, component], self.weights[:, period, component] * factor)


def add_dc_flows(model: Builder, network: AcNetwork, output: Output, at: Solution, start: DcStart) -> DcFlows:
    """Devices and shunts inject as in the AC network, and all buses share the surplus equally."""
    case, branches, order = model.case, model.case.branches, elimination_order(model.case)
    admittance = at.closed * branches.x / (branches.r**2 + branches.x**2)
    reference, tie = map(np.array, zip(*(_references(case, *row, order.bus) for row in zip(at.closed, admittance))))
    place, swing = model.place(Tier.BUS, order.dc), np.where(reference, 0.0, np.inf)
    angle = model.variables(start.angle - swing, start.angle + swing, place, start=start.angle)
    border, count = model.place(Tier.BORDER, 0), len(branches)
    slack = model.variables(-np.inf, np.inf, border, start=start.slack[:, None])
    through = model.variables(-np.inf, np.inf, border, where=tie, start=start.flow[:, :count])
    rows = model.rows(Rows.DC_BALANCE, 0.0, 0.0, (slack, -1.0), place=place)
    model.add(rows[:, case.devices.bus], output.power, case.devices.sign)
    add_shunt_draws(model, rows, -case.shunts.gs, network.vm, network.stepped, at.step)
    columns, weights = np.full((3, *start.flow.shape), -1), np.ones((3, *start.flow.shape))
    columns[..., :count] = np.where(tie, through, angle[:, branches.fr]), angle[:, branches.to], network.ta
    weights[..., :count] = np.where(tie, 1.0, admittance), -admittance * ~tie, -admittance * ~tie
    columns[0, :, count:] = network.balance.dc[0]
    model.add(rows[:, np.append(branches.fr, case.dc_lines.fr)], columns, -weights)
    model.add(rows[:, np.append(branches.to, case.dc_lines.to)], columns, weights)
    return DcFlows(columns, weights, start.flow)


def _references(case: Case, closed: Bools, admittance: Floats, rank: Ints) -> tuple[Bools, Bools]:
    """The buses whose angle is held, one in each strongly joined part; and the ties between those parts.

    A tie's flow is a variable of its own, which the balances decide.
    """
    branches, strong = case.branches, abs(admittance) > _WEAK
    reference, tie = rank == rank.max(), np.zeros(len(branches), bool)
    if (strong == closed).all():
        return reference, tie
    part, weak = islands(len(rank), branches.fr[strong], branches.to[strong]), np.flatnonzero(closed & ~strong)
    top = np.zeros(part.max() + 1, int)
    np.maximum.at(top, part, rank)
    ends, first = np.unique(np.sort([part[branches.fr[weak]], part[branches.to[weak]]], axis=0), True, axis=1)
    links = sparse.csr_array((1.0 + weak[first], tuple(ends.astype(np.int32))), (len(top),) * 2)
    tie[csgraph.minimum_spanning_tree(links).data.astype(int) - 1] = True
    return rank == top[part], tie
