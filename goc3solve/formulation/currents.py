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
from goc3solve.formulation.balance import equipment_reach, flow_reach
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.cone_network import ConeNetwork

_BROKEN = 1.001  # of the limit


class _Caps(NamedTuple):
    """By (end, branch)."""

    bus: Ints
    by_bus: Bools  # whether all else at the bus allows less than the branch's own rating does
    loss: Floats  # the most with no excess
    slope: Floats  # for each unit of excess


def burning(case: Case, loss: Floats) -> Bools:
    """By (end, period, branch), where a solve's `loss` passes a limit."""
    caps = _caps(case)
    return (loss > _BROKEN * caps.loss[:, None]) & (caps.loss <= caps.loss.min(axis=0))[:, None]


def meters_for(case: Case, limited: Bools) -> Bools:
    """By (period, branch), those whose overloads the limits read."""
    caps = _caps(case)
    needed = np.logical_or(*limited & ~caps.by_bus[:, None])
    for end, t, branch in zip(*np.nonzero(limited & caps.by_bus[:, None])):
        needed[t, _others(case, caps.bus[end, branch], branch)] = True
    return needed


def add_current_limits(model: Builder, network: ConeNetwork, limited: Bools) -> None:
    """`limited` is by (end, period, branch)."""
    case, caps, balance = model.case, _caps(model.case), network.balance
    rating, overloaded = np.maximum(case.branches.rating, 1e-6), np.full(limited.shape[1:], -1)
    overloaded[network.meters.keys.period, network.meters.keys.key] = network.apparent
    for end, (bus, by_bus, most, slope) in enumerate(zip(*caps)):
        rated = np.where(by_bus, _rating_at(case)[bus] - rating, rating)
        terms = (network.series.loss, 1 / slope), (overloaded, -1.0 * ~by_bus)
        rows = model.rows((Rows.CURRENT, end), -np.inf, most / slope - rated, *terms, where=limited[end])
        model.add(rows, np.concatenate([balance.deficit, balance.surplus])[..., bus], -1.0 * by_bus)
        for t, branch in zip(*np.nonzero(limited[end] & by_bus)):
            model.add(rows[t, branch], overloaded[t, _others(case, bus[branch], branch)], -1.0)


def _others(case: Case, bus: int, branch: int) -> Ints:
    branches = case.branches
    there = np.flatnonzero(branches.initially_closed & ((branches.fr == bus) | (branches.to == bus)))
    return there[there != branch]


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
    return _Caps(bus, rest < rating, per_square * cap**2, per_square * (cap + flow_reach(case)))
