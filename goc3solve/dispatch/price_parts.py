"""Splits bus prices into energy, losses and congestion."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from goc3solve.arrays import Floats, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import METERS, keyed_dual
from goc3solve.data.graph import incidence
from goc3solve.dispatch.prices import Prices
from goc3solve.formulation.branch_flows import flow_slopes
from goc3solve.scoring.plan import Plan

_ANGLE = 2  # among the inputs of a branch's flows
_ANCHOR = 1e-12  # of the admittances, so that a bus whose angle moves no power still has an equation


class PriceParts(NamedTuple):
    """By (period, bus), in the units of the prices."""

    energy: Floats
    loss: Floats
    congestion: Floats


def price_parts(case: Case, plan: Plan, prices: Floats) -> PriceParts:
    """The reference is the period's consumption: energy is the mean price that it pays, and its other parts are 0.

    Congestion is what the prices of branch and outage limits cause. The rest comes from real and reactive losses.
    """
    drawn = sum_by(case.devices.bus, np.maximum(plan.evaluation.power, 0) * ~case.devices.is_producer, len(case.buses))
    drawn[drawn.sum(axis=1) <= 0] = 1.0
    reference = drawn / drawn.sum(axis=1, keepdims=True)
    energy = np.broadcast_to((reference * prices).sum(axis=1, keepdims=True), prices.shape)
    congestion = np.array([_congestion(case, plan, t, reference[t]) for t in range(case.periods)])
    after_outages = Prices.of(case, plan.duals).after_outages
    congestion += after_outages - (reference * after_outages).sum(axis=1, keepdims=True)
    return PriceParts(energy, prices - energy - congestion, congestion)


def _congestion(case: Case, plan: Plan, t: int, reference: Floats) -> Floats:
    """The bus prices at which moving any angle would earn what it costs at the limits."""
    branches, size, duals = case.branches, len(case.buses), plan.duals[t]
    every = np.arange(len(branches))
    slopes = flow_slopes(branches, plan.solution, t, every)[:, _ANGLE]
    shadow_prices = np.sum([keyed_dual(duals, name, every) * slope for name, slope in zip(METERS, slopes)], axis=0)
    if size == 1 or not shadow_prices.any():
        return np.zeros(size)
    links, ends = incidence(size, branches.fr, branches.to), (np.tile(every, 2), np.append(branches.fr, branches.to))
    moved = links @ sparse.csr_array((np.append(slopes[0], slopes[2]), ends), (len(every), size))
    moved += sparse.eye_array(size) * _ANCHOR * abs(slopes).mean()
    # The equations sum to 0, so the first bus's gives way to fixing its price. The losses' own pattern then shifts all.
    rest, first = splu(moved.tocsc()[1:, 1:], permc_spec="MMD_AT_PLUS_A"), moved[1:, [0]].toarray()[:, 0]
    prices, pattern = np.append(0.0, rest.solve((links @ shadow_prices)[1:])), np.append(1.0, rest.solve(-first))
    return prices - pattern * (reference @ prices) / (reference @ pattern)
