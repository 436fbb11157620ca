"""Splits bus prices into energy, losses and congestion, and congestion by the limits that cause it."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from goc3solve.arrays import Floats, Ints, largest, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import METERS, Duals, Rows, keyed_dual
from goc3solve.data.graph import incidence
from goc3solve.data.outage_pairs import OutagePairs, pair_branch, pair_contingency
from goc3solve.dispatch.prices import Prices
from goc3solve.formulation.branch_flows import flow_slopes
from goc3solve.scoring.contingencies import Loading
from goc3solve.scoring.dc_network import dc_network, outage_ptdfs
from goc3solve.scoring.plan import Plan
from goc3solve.security.flow_limits import BASE
from goc3solve.security.lodf import with_lodfs

_ANGLE = 2  # among the inputs of a branch's flows
_ANCHOR = 1e-12  # of the admittances, so that a bus whose angle moves no power still has an equation
_MOST_CAUSES = 200  # of each kind, in one period


class PriceParts(NamedTuple):
    """By (period, bus), in the units of the prices."""

    energy: Floats
    loss: Floats
    congestion: Floats


class Causes(NamedTuple):
    """The costliest limits of one period."""

    branch: Ints
    contingency: Ints  # or INTACT, or BASE for the normal rating
    congestion: Floats  # by (limit, bus)


def price_parts(case: Case, plan: Plan, prices: Floats) -> PriceParts:
    """The reference is the period's consumption: energy is the mean price that it pays, and its other parts are 0.

    Congestion is what the prices of branch and outage limits cause. The rest comes from real and reactive losses.
    """
    reference, every = _reference(case, plan), np.arange(len(case.branches))
    energy = np.broadcast_to((reference * prices).sum(axis=1, keepdims=True), prices.shape)
    congestion = Prices.of(case, plan.duals).after_outages
    for t, duals in enumerate(plan.duals):
        worth = sparse.csr_array(_angle_worth(case, plan, t, _meter_duals(duals, every), every)[None])
        congestion[t] += _through_ac_flows(case, plan, t, worth, reference[t])[0] - reference[t] @ congestion[t]
    return PriceParts(energy, prices - energy - congestion, congestion)


def causes(case: Case, plan: Plan, t: int, least: float) -> Causes:
    """Of the limits whose duals pass `least`. An outage pair acts by its DC flow and by its branch's reactive one."""
    duals, every, reference = plan.duals[t], np.arange(len(case.branches)), _reference(case, plan)[t]
    reactive = _reactive_duals_of_pairs(duals, every)
    own = _angle_worth(case, plan, t, base := _meter_duals(duals, every) - reactive, every)
    rated = _dearest(abs(base).max(axis=0), least)
    keys, flow_duals = duals.get(Rows.PAIR_FLOW, (None, np.zeros(0)))
    keys = np.zeros(0, int) if keys is None else keys
    limit = keyed_dual(duals, Rows.PAIR_LIMIT, keys)
    share = limit / np.maximum(sum_by(pair_branch(keys), limit, len(every))[pair_branch(keys)], 1e-300)
    chosen = _dearest(limit, least)
    pairs = _pairs(case, plan, t, keys[chosen])
    worth = np.append(own[rated], share[chosen] * _angle_worth(case, plan, t, reactive[:, pairs.branch], pairs.branch))
    branch = np.append(rated, pairs.branch)
    by_limit = sparse.csr_array((worth, (np.arange(len(branch)), branch)), (len(branch), len(every)))
    congestion = _through_ac_flows(case, plan, t, by_limit, reference)
    if len(pairs):
        by_dc = flow_duals[chosen, None] * outage_ptdfs(dc_network(case, plan.solution.closed[t]), pairs)
        congestion[len(rated) :] += by_dc - (by_dc @ reference)[:, None]
    return Causes(branch, np.append(np.full(len(rated), BASE), pairs.contingency), congestion)


def _dearest(duals: Floats, least: float) -> Ints:
    return largest(duals, min(int((duals > least).sum()), _MOST_CAUSES))


def _pairs(case: Case, plan: Plan, t: int, keys: Ints) -> OutagePairs:
    closed, none = plan.solution.closed[t : t + 1], np.zeros(len(keys))
    idle = Loading(closed, np.zeros((1, closed.size + len(case.dc_lines))), np.zeros(closed.shape))
    return with_lodfs(case, OutagePairs(0 * keys, pair_branch(keys), pair_contingency(keys), none, none), idle)


def _reference(case: Case, plan: Plan) -> Floats:
    drawn = sum_by(case.devices.bus, np.maximum(plan.evaluation.power, 0) * case.devices.is_load, len(case.buses))
    drawn[drawn.sum(axis=1) <= 0] = 1.0
    return drawn / drawn.sum(axis=1, keepdims=True)


def _meter_duals(duals: Duals, branches: Ints) -> Floats:
    """By (end, branch)."""
    return np.array([keyed_dual(duals, name, branches) for name in METERS])


def _reactive_duals_of_pairs(duals: Duals, branches: Ints) -> Floats:
    """The part of the meters' duals that is due to outage pairs."""
    parts = np.zeros((len(METERS), len(branches)))
    for k, (end, sign) in enumerate(product((1, 3), (1.0, -1.0))):
        parts[end] -= sign * keyed_dual(duals, (Rows.PAIR_REACTIVE, k), branches)
    return parts


def _angle_worth(case: Case, plan: Plan, t: int, meter_duals: Floats, branches: Ints) -> Floats:
    """What widening the angle across each branch costs at its limits."""
    if not len(branches):
        return np.zeros(0)
    return (meter_duals * flow_slopes(case.branches, plan.solution, t, branches)[:, _ANGLE]).sum(axis=0)


def _through_ac_flows(case: Case, plan: Plan, t: int, worth: sparse.csr_array, reference: Floats) -> Floats:
    """For each row of `worth` by branch, the bus prices at which moving any angle would earn what it costs."""
    branches, size = case.branches, len(case.buses)
    if size == 1 or not worth.data.any():
        return np.zeros((worth.shape[0], size))
    every = np.arange(len(branches))
    slopes = flow_slopes(branches, plan.solution, t, every)[:, _ANGLE]
    links, ends = incidence(size, branches.fr, branches.to), (np.tile(every, 2), np.append(branches.fr, branches.to))
    moved = links @ sparse.csr_array((np.append(slopes[0], slopes[2]), ends), (len(every), size))
    moved += sparse.eye_array(size) * _ANCHOR * abs(slopes).mean()
    # The equations sum to 0, so the first bus's gives way to fixing its price. The losses' own pattern then shifts all.
    rest, first = splu(moved.tocsc()[1:, 1:], permc_spec="MMD_AT_PLUS_A"), moved[1:, [0]].toarray()[:, 0]
    prices = np.pad(rest.solve((links @ worth.T).toarray()[1:]).T, ((0, 0), (1, 0)))
    pattern = np.append(1.0, rest.solve(-first))
    return prices - np.outer(prices @ reference, pattern) / (reference @ pattern)
