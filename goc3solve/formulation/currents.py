"""Limits on the currents of the cone relaxation, which would otherwise burn power wherever that pays.

Say that the apparent flow s at an end is at most `cap` plus some excess that is paid for, and never above `reach`.
Then s^2 <= cap^2 + (cap + reach) * excess, and the squared current is s^2 over that end's squared voltage.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import Rows
from goc3solve.data.graph import incidence
from goc3solve.data.solution import Solution
from goc3solve.formulation.balance import equipment_reach, flow_reach
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.cone_network import ConeNetwork

_SLIGHT_CURRENT = 0.03  # pu: an idle branch keeps a share, so that a limit stays useful once it carries a little


class _Caps(NamedTuple):
    """By branch."""

    bus: Ints
    by_bus: Bools  # whether all else at the bus allows less than the branch's own rating does
    loss: Floats  # the most with no excess
    slope: Floats  # for each unit of excess


def add_current_limits(model: Builder, network: ConeNetwork, around: Solution) -> None:
    """They hold for any voltages in `around`, and those by Kirchhoff's law are nearly tight there."""
    branches, overloaded = model.case.branches, _add_overloads(model, network)
    _add_limits(model, network, overloaded, Rows.CURRENT, _caps(model.case).loss, branches.initially_closed)
    _add_kirchhoff_limits(model, network, overloaded, _currents(model.case, around))


def _add_limits(model: Builder, network: ConeNetwork, overloaded: Ints, name: Rows, loss: Floats, where: Bools) -> Ints:
    """Rows by (period, branch): at most that `loss`, and what any excess adds. They count in units of excess."""
    case, caps, balance = model.case, _caps(model.case), network.balance
    branches, rating = case.branches, np.maximum(case.branches.rating, 1e-6)
    rated = np.where(caps.by_bus, _rating_at(case)[caps.bus] - rating, rating)
    terms = (network.series.loss, 1 / caps.slope), (overloaded, -1.0 * ~caps.by_bus)
    rows = model.rows(name, -np.inf, loss / caps.slope - rated, *terms, where=where)
    model.add(rows, np.concatenate([balance.deficit, balance.surplus])[..., caps.bus], -1.0 * caps.by_bus)
    own, other = (incidence(len(case.buses), branches.fr, branches.to) != 0).tocsr()[caps.bus].nonzero()
    model.add(rows[:, own], overloaded[:, other], -1.0 * (caps.by_bus[own] & (own != other)))
    return rows


def _add_kirchhoff_limits(model: Builder, network: ConeNetwork, overloaded: Ints, currents: Floats) -> None:
    """A negative impedance makes power by burning it. Its current is at most the sum of the others at one of its buses.

    By Cauchy, the square of that sum is at most the sum of each square over its share, for any shares.
    """
    case, caps, balance = model.case, _caps(model.case), network.balance
    branches, impedance = case.branches, np.hypot(case.branches.r, case.branches.x)
    negative, bus, own, other = _junctions(case)
    stepped_up = np.where(branches.fr[other] == bus[own], 1 / branches.tm_lb[other], 1.0)
    sizes, rest = stepped_up * currents[:, other] + _SLIGHT_CURRENT, _other_currents(case)[bus]
    ratio = np.where(bus == branches.fr, branches.tm_ub, 1.0)  # of its series current to that at its bus
    per_size = impedance * ratio**2 * (sum_by(own, sizes, len(branches)) + rest)
    rows = _add_limits(model, network, overloaded, Rows.JUNCTION, per_size * rest, negative)
    per_loss = (per_size / caps.slope)[:, own] * stepped_up**2 / (sizes * impedance[other])
    model.add(rows[:, own], network.series.loss[:, other], -per_loss)
    # Imbalance is one more current. Up to the cap, it adds at most twice the cap times itself to the square.
    per_imbalance = 2 * np.sqrt(caps.loss * impedance) * ratio / case.buses.vm_lb[bus]
    model.add(rows, np.concatenate([balance.deficit, balance.surplus])[..., bus], -per_imbalance / caps.slope)


@lru_cache(maxsize=1)
def _junctions(case: Case) -> tuple[Bools, Ints, Ints, Ints]:
    """By branch, whether it is negative, and its end with less equipment. Then each such, with each neighbour there.

    That end is a three-winding transformer's star point, or lies between a series capacitor and its line.
    """
    branches, closed = case.branches, case.branches.initially_closed
    rest = _other_currents(case)
    bus = np.where(rest[branches.fr] < rest[branches.to], branches.fr, branches.to)
    negative = closed & (np.minimum(branches.r, branches.x) < 0)
    row, other = (incidence(len(case.buses), branches.fr, branches.to) != 0).tocsr()[bus[negative]].nonzero()
    own = np.flatnonzero(negative)[row]
    neighbours = (own != other) & closed[other]
    return negative, bus, own[neighbours], other[neighbours]


def _currents(case: Case, at: Solution) -> Floats:
    """Their sizes in the series impedances, by (period, branch)."""
    branches, voltage = case.branches, at.vm * np.exp(1j * at.va)
    across = voltage[:, branches.fr] / (at.tm * np.exp(1j * at.ta)) - voltage[:, branches.to]
    return abs(across) / np.hypot(branches.r, branches.x)


@lru_cache(maxsize=1)
def _other_currents(case: Case) -> Floats:
    """By bus, the most that its equipment and its branches' own shunts can draw."""
    branches, buses = case.branches, case.buses
    admittance = _shunt_admittances(case) / [branches.tm_lb**2, np.ones(len(branches))]
    charging = sum_by(np.append(branches.fr, branches.to), admittance.ravel(), len(buses)) * buses.vm_ub
    return charging + np.hypot(*equipment_reach(case, case.horizon)) / buses.vm_lb


def _shunt_admittances(case: Case) -> Floats:
    """Their sizes by (end, branch)."""
    branches = case.branches
    return np.hypot([branches.g_fr, branches.g_to], np.array([branches.b_fr, branches.b_to]) + branches.b / 2)


def _add_overloads(model: Builder, network: ConeNetwork) -> Ints:
    """By (period, branch), the apparent flow or the rating, whichever is more. One with no meter is only paid for."""
    branches, keys = model.case.branches, network.meters.keys
    rating, price = np.maximum(branches.rating, 1e-6), model.hours * model.case.overload_price
    unmetered = np.ones((model.count, 1), bool) & branches.initially_closed
    unmetered[keys.period, keys.key] = False
    place, reach = model.place(Tier.LIMIT, len(keys.key) + np.arange(len(branches))), flow_reach(model.case) + rating
    overloaded = model.variables(rating, np.inf, place, where=unmetered, cost=price, start=rating, reach=reach)
    model.constant -= float((price * rating)[unmetered].sum())
    overloaded[keys.period, keys.key] = network.apparent
    return overloaded


def _rating_at(case: Case) -> Floats:
    branches = case.branches
    rating = np.maximum(branches.rating, 1e-6) * branches.initially_closed
    return sum_by(np.append(branches.fr, branches.to), np.tile(rating, 2), len(case.buses))


@lru_cache(maxsize=1)
def _caps(case: Case) -> _Caps:
    """The same in every period, so that a cut's model has the rows of the solve that gave its duals."""
    branches, buses, bus = case.branches, case.buses, np.array([case.branches.fr, case.branches.to])
    rating, one = np.maximum(branches.rating, 1e-6), np.ones(len(branches))
    rest = (np.hypot(*equipment_reach(case, case.horizon)) + _rating_at(case))[bus] - rating
    lowest, highest = buses.vm_lb[bus] / [branches.tm_ub, one], buses.vm_ub[bus] / [branches.tm_lb, one]
    cap = np.minimum(rating, rest) + _shunt_admittances(case) * highest**2
    per_square = np.hypot(branches.r, branches.x) / lowest**2
    ends = _Caps(bus, rest < rating, per_square * cap**2, per_square * (cap + flow_reach(case)))
    return _Caps(*(values[ends.loss.argmin(axis=0), np.arange(len(branches))] for values in ends))
