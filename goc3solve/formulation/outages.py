"""Two ways to express the flow of an outage pair."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints, pack, rank_within, unpack
from goc3solve.data.case import Case
from goc3solve.data.duals import Rows
from goc3solve.data.outage_pairs import INTACT, OutagePairs, lost_components
from goc3solve.data.solution import Solution
from goc3solve.formulation.ac_network import AcNetwork
from goc3solve.formulation.balance import Metered
from goc3solve.formulation.builder import Builder, Keys, Tier
from goc3solve.formulation.dc_flows import DcFlows
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.outage_penalties import OutageModel, add_outage_penalties


def add_outages_by_lodfs(model: Builder, meters: Metered, flows: DcFlows, outages: OutageModel) -> None:
    """As the score has them: a branch's DC flow, plus its LODF times the lost one."""
    case, pairs = model.case, outages.pairs
    real = np.flatnonzero(pairs.contingency != INTACT)
    cells, cell = np.unique(pack(pairs.period, pairs.contingency)[real], return_inverse=True)
    keys, of_pair = Keys(*unpack(cells)), np.full(len(pairs), -1)
    lost, of_pair[real] = lost_components(case)[keys.key], cell
    rank = _outage_ranks(case, flows.rank, lost, cell, pairs.branch[real])
    place = model.place(Tier.BUS, rank + rank_within(pack(keys.period, rank)), keys.period)
    before = flows.start[keys.period, lost]
    lost_flow = model.variables(-np.inf, np.inf, place, start=before)
    rows = model.rows(Rows.LOST_FLOW, 0.0, 0.0, (lost_flow, 1.0), place=place, keys=keys)
    flows.add_to(model, rows, keys.period, lost, -1.0)
    start = flows.start[pairs.period, pairs.branch] + pairs.factor * np.append(before, 0.0)[of_pair]
    total_place = np.append(place, 0)[of_pair]
    rows = add_outage_penalties(model, outages, meters, 0.0, start, outages.shares(), total_place=total_place)
    flows.add_to(model, rows, pairs.period, pairs.branch, -1.0)
    model.add(rows[real], lost_flow[cell], -pairs.factor[real])


def _outage_ranks(case: Case, of_bus: Ints, lost: Ints, outage: Ints, branch: Ints) -> Ints:
    """Just after the last bus of an outage's pairs. Earlier, it would join all those buses to each other."""
    branches, lines = case.branches, case.dc_lines
    last = np.maximum(of_bus[np.append(branches.fr, lines.fr)], of_bus[np.append(branches.to, lines.to)])
    rank = last[lost]
    np.maximum.at(rank, outage, last[branch])
    return rank + 1


@dataclass(frozen=True)
class ScreenedOutages:
    """The paper's screened terms for one period: each flow is a few PTDFs times net bus injections."""

    pairs: OutagePairs
    factors: sparse.csr_array  # (pairs, buses)
    constant: Floats  # what phase shifts and DC lines add
    average_weight: float


def add_outages_by_injections(
    model: Builder, network: AcNetwork, output: Output, screened: ScreenedOutages, at: Solution, injection: Floats
) -> None:
    """Shunts keep their draw at `at`; `injection` is the devices' share by bus there."""
    case, devices = model.case, model.case.devices
    draw = np.bincount(case.shunts.bus, case.shunts.gs * at.step[0] * at.vm[0, case.shunts.bus] ** 2, len(case.buses))
    used, count = np.unique(screened.factors.indices), len(case.buses)
    place = model.place(Tier.BORDER, len(screened.pairs) * 2 + np.arange(len(used) + 1) // 2)[0]
    net = injection - draw
    totals = model.variables(-np.inf, np.inf, place, start=np.append(net[used], net.mean()))
    constant = np.append(-draw[used], -draw.mean())
    rows = model.rows(None, constant, constant, (totals, 1.0), place=place)
    at_used = np.isin(devices.bus, used)
    model.add(rows[np.searchsorted(used, devices.bus[at_used])], output.power[0, at_used], -devices.sign[at_used])
    model.add(rows[-1], output.power[0], -devices.sign / count)
    start = screened.constant + screened.factors @ (net - net.mean())
    flows = add_outage_penalties(
        model,
        OutageModel.of(case, 1, screened.pairs),
        network.meters,
        screened.constant,
        start,
        screened.average_weight,
    )
    entries = screened.factors.tocoo()
    model.add(flows[entries.row], totals[np.searchsorted(used, entries.col)], -entries.data)
    model.add(flows, totals[-1], screened.factors.sum(axis=1))
