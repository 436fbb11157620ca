"""What the coupling constraints leave unexplained of the AC prices: a cost at the plan, and a cut at each trial."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.decomposition.coupling import Family
from goc3solve.decomposition.coupling_builder import CouplingBuilder
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.dispatch.prices import Prices
from goc3solve.scoring.plan import Plan
from goc3solve.security.flow_limits import FlowLimits
from goc3solve.security.linearise import Linearisation
from goc3solve.security.regions import regions


def _delivered_prices(
    case: Case, state: Linearisation, duals: Sequence[Duals], limits: FlowLimits, ptdfs: sparse.csr_array
) -> Floats:
    """By (period, bus), what the balance and the limits make a unit worth after its losses, at a solve's AC prices."""
    branches, lossless, t = case.branches, Prices.of(case, duals).p / state.weights, limits.period
    across = lossless[t, branches.to[limits.branch]] - lossless[t, branches.fr[limits.branch]]
    shadow = np.where(limits.weak, np.maximum(across * limits.direction, 0), limits.shadow_prices(duals))
    by_period = sparse.csr_array((shadow * limits.direction, (t, np.arange(len(t)))), (case.periods, len(t)))
    congestion = (by_period @ ptdfs).toarray()
    return np.median(lossless + congestion, axis=1, keepdims=True) - congestion


def unexplained(
    case: Case, state: Linearisation, duals: Sequence[Duals], limits: FlowLimits, ptdfs: sparse.csr_array
) -> Floats:
    """By (p or q, period, device), the part of a solve's AC prices that the balance and the limits do not give."""
    prices = Prices.of(case, duals)
    real = prices.p - state.weights * _delivered_prices(case, state, duals, limits, ptdfs)
    return np.array([real, prices.q])[..., case.devices.bus]


def _depth(case: Case, plan: Plan, trial: Plan, least: float) -> Floats:
    """By period, the share of the way from the plan to a trial over which the trial's prices held.

    It is a half for a quadratic cost, and the network's penalties at both ends tell what it really was.
    """
    ends = [(Prices.of(case, each.duals), each.evaluation.power, each.solution.q) for each in (plan, trial)]
    moved = case.devices.sign * (np.array(ends[1][1:]) - np.array(ends[0][1:]))
    first, last = ((np.array([at.p, at.q])[..., case.devices.bus] * moved).sum(axis=(0, 2)) for at, *_ in ends)
    unforeseen = _network_penalties(case, trial) - _network_penalties(case, plan) + first
    return np.where(first > last, np.clip(unforeseen / np.maximum(first - last, 1e-9), least, 1), 0.5)


def _network_penalties(case: Case, plan: Plan) -> Floats:
    operation, after_outages = plan.evaluation.operation, plan.evaluation.screening.penalties(case, case.horizon)
    return operation.imbalance + case.overload_price * case.hours * operation.overload.sum(axis=1) + sum(after_outages)


def add_cuts(
    builder: CouplingBuilder, plan: Plan, trials: list[Plan], changes: list[Floats], settings: DecompositionSettings
) -> None:
    """One for each trial, period and region. `changes` are those of the unexplained prices, from the plan's."""
    case, t = builder.case, np.arange(builder.case.periods)[:, None]
    region, sign, columns = regions(case), case.devices.sign, builder.injections
    count, ranges = region.max(initial=0) + 1, np.array([case.devices.p_ub, case.devices.q_ub - case.devices.q_lb])
    most = np.max(
        [sum_by(region, (abs(change) * ranges).sum(axis=0), count) for change in [0 * ranges, *changes]], axis=0
    )
    dollars = builder.extras(1.0, 0.0, most, where=most > 0)
    for trial, change in zip(trials, changes):
        here, there = (np.array([p.evaluation.power, p.solution.q]) for p in (plan, trial))
        steepest = np.zeros((case.periods, count))
        kink = there + _depth(case, plan, trial, settings.least_depth)[:, None] * (here - there)
        np.maximum.at(steepest, (t, region), abs(change * (ranges > 0)).max(axis=0))
        slope = (
            sign
            * change
            * (abs(change) > settings.slight_slope * steepest[:, region])
            / np.maximum(steepest, 1e-300)[:, region]
        )
        level, start, end = (sum_by(region, (slope * x).sum(axis=0), count) for x in (here, kink, there))
        convex = (end < level) & (steepest > settings.flat_cut * case.hours[:, None])
        name = (hash(trial.z) % (1 << 16) << 24) + np.arange(count)  # the same for as long as the trial is kept
        rows = builder.rows(Family.CUT, t, name, start, steepest, where=convex)
        builder.add(rows, dollars, 1 / np.maximum(steepest, 1e-300))
        builder.add(rows[:, region], columns, slope)
