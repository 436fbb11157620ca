"""Contingency penalties on chosen pairs, and three ways to express a pair's flow."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from goc3solve.arrays import Bools, Floats, Ints, pack, sum_by, unpack
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.data.solution import Solution
from goc3solve.formulation.ac_network import AcNetwork
from goc3solve.formulation.balance import Metered, flow_reach
from goc3solve.formulation.branch_flows import flow_slopes
from goc3solve.formulation.builder import Builder, Keys, Tier, Values
from goc3solve.formulation.cone_network import ConeNetwork
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.rows import Rows

_Term = tuple[Ints, Floats, Values]  # columns, their values at the start, and their weights
_REMOTE = 0.03  # an outage with a smaller factor only shifts the constant, which keeps the factorisation sparse
_CONTENDING_SHARE, _CONTENDING_MARGIN = 0.4, 0.2  # of the worst overload, and pu: one solve seldom moves them more


def add_outage_penalties(
    model: Builder, pairs: OutagePairs, meters: Metered, constant: Values, start: Values, average_weight: Values,
    tier: Tier = Tier.PAIR, reach: Values = np.inf, contending: Bools | slice = slice(None),
) -> Ints:  # fmt: skip
    """Charge the worst of the `contending` pairs' contingencies, and each pair at `average_weight`.

    The pairs' branches must be metered. Returns one row per pair, flow = `constant`, from which the caller
    subtracts the flow's linear terms.
    """
    case, keys, period = model.case, Keys(pairs.period, pairs.key), pairs.period
    place, meter = model.place(tier, np.arange(len(pairs)), period), meters.find(period, pairs.branch)
    flow = model.variables(-np.inf, np.inf, place, start=start, reach=reach)
    q_start, q_reach = abs(meters.start[1::2, meter]).max(axis=0), flow_reach(case)[pairs.branch]
    reactive = model.variables(-np.inf, np.inf, place, start=q_start, reach=q_reach)
    for k, (q, sign) in enumerate(product(meters.columns[1::2, meter], (1.0, -1.0))):
        model.rows((Rows.PAIR_REACTIVE, k), 0.0, np.inf, (reactive, 1.0), (q, sign), keys=keys)
    rating = np.maximum(case.branches.emergency_rating[pairs.branch], 1e-6)
    price = model.hours[:, 0] * case.overload_price
    cost, most = price[period] * average_weight, reach + q_reach + rating
    loading = np.hypot(start, q_start)
    apparent = model.variables(rating, np.inf, place, cost=cost, start=loading, reach=most)
    model.constant -= cost @ rating
    model.cones(Rows.PAIR_LIMIT, (flow, reactive, apparent), apparent, 1.0, keys)
    started = replace(pairs, excess=loading - rating).select(contending)
    _add_worst_case(model, started, apparent[contending], rating[contending], np.sum(most))
    return model.rows(
        Rows.PAIR_FLOW,
        constant,
        constant,
        (flow, 1.0),
        place=model.place(tier, np.arange(len(pairs)), period),
        keys=keys,
    )


def _add_worst_case(model: Builder, pairs: OutagePairs, apparent: Ints, rating: Floats, reach: float) -> None:
    """These rows join branches all over the grid, so they go in the border."""
    place, price = model.place(Tier.WORST, 0)[:, 0], model.hours[:, 0] * model.case.overload_price
    present, start = np.isin(np.arange(model.count), pairs.period), _outage_totals(pairs, model.count)[1]
    worst = model.variables(0.0, np.inf, place, where=present, cost=price, start=start, reach=reach)
    outages, outage_of = np.unique(pack(pairs.period, pairs.contingency), return_inverse=True)
    keys, ratings = Keys(*unpack(outages)), np.bincount(outage_of, rating)
    totals = model.rows(
        Rows.WORST_CASE, -np.inf, ratings, (worst[keys.period], -1.0), place=place[keys.period], keys=keys
    )
    model.add(totals[outage_of], apparent)


def _outage_totals(pairs: OutagePairs, periods: int) -> tuple[Floats, Floats]:
    """By pair, the summed overload of its contingency; and by period, the largest of those."""
    outage_of = np.unique(pack(pairs.period, pairs.contingency), return_inverse=True)[1]
    total, worst = sum_by(outage_of, np.maximum(pairs.excess, 0), 0)[outage_of], np.zeros(periods)
    np.maximum.at(worst, pairs.period, total)
    return total, worst


def outage_cost(case: Case, periods: slice, pairs: OutagePairs) -> float:
    """What a model that carried all these pairs would charge for their excess."""
    hours, shares = case.hours[periods], pairs.weight / max(len(case.contingencies), 1)
    average = sum_by(pairs.period, shares * np.maximum(pairs.excess, 0), len(hours))
    return case.overload_price * float(hours @ (average + _outage_totals(pairs, len(hours))[1]))


def _near_worst(pairs: OutagePairs) -> Bools:
    """The pairs of those contingencies that could well become their period's worst."""
    total, worst = _outage_totals(pairs, pairs.period.max() + 1)
    return total >= _CONTENDING_SHARE * worst[pairs.period] - _CONTENDING_MARGIN


def add_outages_by_flows(model: Builder, network: AcNetwork, pairs: OutagePairs, flow: Floats, at: Solution) -> None:
    """Flows that move with the AC flows at the middle of the two branches, and equal `flow` at the point `at`."""
    case, meters, t = model.case, network.meters, pairs.period
    meter = meters.find(t, pairs.branch)
    terms: list[_Term] = [
        (meters.columns[end, meter], meters.start[end, meter], share) for end, share in ((0, 0.5), (2, -0.5))
    ]
    terms += _lost_flow(case, network, pairs, at)
    if len(case.dc_lines):
        lost = case.contingencies.dc_line[pairs.contingency]
        terms.append((network.balance.dc[0, t, lost], at.dc_p[t, lost], pairs.factor * (lost >= 0)))
    constant = flow - sum(value * weight for _, value, weight in terms)
    average_weight = pairs.weight / len(case.contingencies)
    rows = add_outage_penalties(model, pairs, meters, constant, flow, average_weight, contending=_near_worst(pairs))
    for columns, _, weight in terms:
        model.add(rows, columns, -weight)


def felt_factor(case: Case, pairs: OutagePairs) -> Floats:
    """The share of a lost branch's flow that a pair's row follows."""
    return pairs.factor * (case.contingencies.branch[pairs.contingency] >= 0) * (abs(pairs.factor) > _REMOTE)


def _lost_flow(case: Case, network: AcNetwork, pairs: OutagePairs, at: Solution) -> list[_Term]:
    """The lost branch has no meter, so its flow is taken to first order."""
    t, lost = pairs.period, case.contingencies.branch[pairs.contingency]
    fr, to = case.branches.fr[lost], case.branches.to[lost]
    columns = network.vm[t, fr], network.vm[t, to], network.va[t, fr], network.va[t, to], network.ta[t, lost]
    values = at.vm[t, fr], at.vm[t, to], at.va[t, fr], at.va[t, to], at.ta[t, lost]
    slopes = flow_slopes(case.branches, at, t, lost)
    return list(zip(columns, values, felt_factor(case, pairs) * (slopes[0] - slopes[2]) / 2))


@dataclass(frozen=True)
class ScreenedOutages:
    """The paper's screened terms for one period: each flow is a few shift factors times net bus injections."""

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
        model, screened.pairs, network.meters, screened.constant, start, screened.average_weight
    )
    entries = screened.factors.tocoo()
    model.add(flows[entries.row], totals[np.searchsorted(used, entries.col)], -entries.data)
    model.add(flows, totals[-1], screened.factors.sum(axis=1))


@dataclass(frozen=True)
class ExactOutages:
    """Pairs whose flow is exactly linear in the net bus injections, the phase shifts and the DC transfers."""

    pairs: OutagePairs
    by_bus: Floats  # (pairs, buses): rows sum to 0, which accounts for the shared slack
    by_shift: Floats  # (pairs, branches)
    by_dc: Floats  # (pairs, DC lines): beyond what the line draws at its buses


def add_outages_exactly(model: Builder, network: ConeNetwork, outages: ExactOutages) -> None:
    """A bus's net injection is what enters its branches, less its imbalance, so no device column appears."""
    case, branches, balance, t = model.case, model.case.branches, network.balance, outages.pairs.period
    shift_size = np.maximum(abs(branches.ta_lb), abs(branches.ta_ub))
    from_devices = np.maximum(case.devices.p_ub, -case.devices.p_lb)[model.periods].sum(axis=1)[t]
    most_steps = np.maximum(case.shunts.step_ub, -case.shunts.step_lb)
    from_shunts = abs(case.shunts.gs) @ most_steps * case.buses.vm_ub.max() ** 2
    supply = from_devices + from_shunts + 2 * case.dc_lines.p_ub.sum()
    reach = (
        abs(outages.by_bus).max(axis=1) * supply
        + abs(outages.by_shift) @ shift_size
        + abs(outages.by_dc) @ case.dc_lines.p_ub
    )
    rows = add_outage_penalties(
        model, outages.pairs, network.meters, 0.0, 0.0, 1 / len(case.contingencies), Tier.BORDER, reach
    )[:, None]
    for end, bus in ((network.ends[0], branches.fr), (network.ends[2], branches.to)):
        for columns, factor in end:
            model.add(rows, columns[t], -outages.by_bus[:, bus] * factor)
    model.add(rows, balance.deficit[0, t], outages.by_bus)
    model.add(rows, balance.surplus[0, t], -outages.by_bus)
    shift = model.variables(
        branches.ta_lb,
        branches.ta_ub,
        model.place(Tier.BRANCH, len(branches) + np.arange(len(branches))),
        where=shift_size > 0,
    )
    model.add(rows, shift[t], -outages.by_shift)
    model.add(rows, balance.dc[0, t], -outages.by_dc)
