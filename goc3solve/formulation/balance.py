"""Bus balances, DC lines and branch limits: what the AC network and its cone relaxation have in common."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints, pack, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import BALANCES, METERS, Rows
from goc3solve.data.solution import Solution
from goc3solve.formulation.builder import Builder, Keys, Tier
from goc3solve.formulation.dispatch import Output, injections
from goc3solve.formulation.ordering import order_of


@dataclass(frozen=True)
class Balance:
    """Rows of injections less withdrawals, by (period, bus), and the columns that every network has."""

    p: Ints
    q: Ints
    deficit: Ints  # (p or q, periods, buses)
    surplus: Ints
    dc: Ints  # (3, periods, DC lines): the transfer, and the reactive draw at each end

    def withdrawals(self, case: Case, output: Output, x: Floats) -> Floats:
        """What branches, shunts and DC lines take, by (p or q, period, bus)."""
        return injections(case, x[output.power], x[output.q]) + x[self.deficit] - x[self.surplus]


def bus_place(model: Builder) -> Ints:
    return model.place(Tier.BUS, order_of(model).bus)


def flow_reach(case: Case) -> Floats:
    """No voltages within their bounds can drive more apparent power than this into a branch."""
    branches, top = case.branches, case.buses.vm_ub
    voltage = top[branches.fr] / branches.tm_lb + top[branches.to]
    shunt = np.hypot(branches.g_fr, branches.b_fr) + np.hypot(branches.g_to, branches.b_to) + abs(branches.b)
    return voltage**2 * (1 / np.hypot(branches.r, branches.x) + shunt)


def add_balance(model: Builder, output: Output | None, start: Solution | None) -> Balance:
    """Without `output` the model is of the network alone."""
    case, dc, devices = model.case, model.case.dc_lines, model.case.devices
    p, q = (model.rows(name, 0.0, 0.0, place=bus_place(model)) for name in BALANCES)
    if output is not None:
        model.add(p[:, devices.bus], output.power, devices.sign)
        model.add(q[:, devices.bus], output.q, devices.sign)
    price, reach = model.hours * case.imbalance_price, _imbalance_reach(case, model.periods)
    place = model.place(Tier.SHUNT, len(case.shunts) + len(dc) + np.arange(len(case.buses)))
    deficit, surplus = (model.soften(np.array([p, q]), sign, price, reach, place) for sign in (1.0, -1.0))
    columns = model.variables(
        np.array([-dc.p_ub, dc.q_fr_lb, dc.q_to_lb])[:, None],
        np.array([dc.p_ub, dc.q_fr_ub, dc.q_to_ub])[:, None],
        model.place(Tier.SHUNT, len(case.shunts) + np.arange(len(dc))),
        start=0.0 if start is None else np.array([start.dc_p, start.dc_q_fr, start.dc_q_to]),
    )
    model.add(p[:, dc.fr], columns[0], -1.0)
    model.add(p[:, dc.to], columns[0], 1.0)
    model.add(q[:, dc.fr], columns[1], -1.0)
    model.add(q[:, dc.to], columns[2], -1.0)
    return Balance(p, q, deficit, surplus, columns)


def _imbalance_reach(case: Case, periods: slice) -> Floats:
    branches, buses = case.branches, len(case.buses)
    through_branches = sum_by(np.append(branches.fr, branches.to), np.tile(flow_reach(case), 2), buses)
    return equipment_reach(case, periods).max(axis=0) + through_branches


def equipment_reach(case: Case, periods: slice) -> Floats:
    """By (p or q, bus), the most that devices, shunts and DC lines can give or take together."""
    devices, shunts, dc = case.devices, case.shunts, case.dc_lines
    ranges = np.abs([[devices.p_lb[periods], devices.p_ub[periods]], [devices.q_lb[periods], devices.q_ub[periods]]])
    steps = np.maximum(abs(shunts.step_lb), abs(shunts.step_ub)) * case.buses.vm_ub[shunts.bus] ** 2
    sizes = (
        (devices.bus, ranges.max(axis=(1, 2))),
        (shunts.bus, steps * np.abs([shunts.gs, shunts.bs])),
        (dc.fr, np.array([dc.p_ub, np.maximum(abs(dc.q_fr_lb), abs(dc.q_fr_ub))])),
        (dc.to, np.array([dc.p_ub, np.maximum(abs(dc.q_to_lb), abs(dc.q_to_ub))])),
    )
    return np.sum([sum_by(bus, size, len(case.buses)) for bus, size in sizes], axis=0)


@dataclass(frozen=True)
class Metered:
    """Branches whose flows are variables of their own. `columns` and `rows` hold p_fr, q_fr, p_to and q_to."""

    keys: Keys
    columns: Ints
    rows: Ints  # the network adds minus its flows to these
    start: Floats

    def find(self, period: Ints, branch: Ints) -> Ints:
        return np.searchsorted(pack(self.keys.period, self.keys.key), pack(period, branch))


def add_meters(model: Builder, metered: Bools, flows: Floats) -> Metered:
    """`metered` is a mask by (period, branch); `flows`, by (end, period, branch), gives starting values."""
    keys = Keys(*np.nonzero(metered))
    start, number = flows[:, keys.period, keys.key], np.arange(len(keys.key))
    place = model.place(Tier.FLOW, 2 * number + np.array([[0], [0], [1], [1]]), keys.period)
    columns = model.variables(-np.inf, np.inf, place, start=start, reach=flow_reach(model.case)[keys.key])
    rows = [model.rows(METERS[k], 0.0, 0.0, (columns[k], 1.0), place=place[k], keys=keys) for k in range(4)]
    return Metered(keys, columns, np.array(rows), start)


def add_branch_limits(model: Builder, meters: Metered) -> Ints:
    """Each end's apparent flow is at most a variable that is paid for above the rating."""
    keys, case = meters.keys, model.case
    rating, price = np.maximum(case.branches.rating[keys.key], 1e-6), model.hours[keys.period, 0] * case.overload_price
    apparent = model.variables(
        rating, np.inf, model.place(Tier.LIMIT, np.arange(len(rating)), keys.period), cost=price,
        start=np.hypot(meters.start[::2], meters.start[1::2]).max(axis=0), reach=flow_reach(case)[keys.key] + rating,
    )  # fmt: skip
    model.constant -= price @ rating
    p_fr, q_fr, p_to, q_to = meters.columns
    model.cones(Rows.LIMIT_FROM, (p_fr, q_fr, apparent), apparent, 1.0, keys)
    model.cones(Rows.LIMIT_TO, (p_to, q_to, apparent), apparent, 1.0, keys)
    return apparent
