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
from goc3solve.formulation.balance import equipment_reach, flow_reach
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.cone_network import ConeNetwork


class _Caps(NamedTuple):
    """By branch."""

    bus: Ints
    by_bus: Bools  # whether all else at the bus allows less than the branch's own rating does
    loss: Floats  # the most with no excess
    slope: Floats  # for each unit of excess


def add_current_limits(model: Builder, network: ConeNetwork) -> None:
    """At the end of each branch that gives the tighter one."""
    case, caps, balance = model.case, _caps(model.case), network.balance
    branches, overloaded = case.branches, _add_overloads(model, network)
    rating = np.maximum(branches.rating, 1e-6)
    rated = np.where(caps.by_bus, _rating_at(case)[caps.bus] - rating, rating)
    terms = (network.series.loss, 1 / caps.slope), (overloaded, -1.0 * ~caps.by_bus)
    rows = model.rows(Rows.CURRENT, -np.inf, caps.loss / caps.slope - rated, *terms, where=branches.initially_closed)
    model.add(rows, np.concatenate([balance.deficit, balance.surplus])[..., caps.bus], -1.0 * caps.by_bus)
    own, other = (incidence(len(case.buses), branches.fr, branches.to) != 0).tocsr()[caps.bus].nonzero()
    model.add(rows[:, own], overloaded[:, other], -1.0 * (caps.by_bus[own] & (own != other)))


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
    shunt = np.hypot([branches.g_fr, branches.g_to], np.array([branches.b_fr, branches.b_to]) + branches.b / 2)
    cap, per_square = np.minimum(rating, rest) + shunt * highest**2, np.hypot(branches.r, branches.x) / lowest**2
    ends = _Caps(bus, rest < rating, per_square * cap**2, per_square * (cap + flow_reach(case)))
    return _Caps(*(values[ends.loss.argmin(axis=0), np.arange(len(branches))] for values in ends))
