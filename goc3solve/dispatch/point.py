"""A window's solution with what the scorer says of it, and the network of a model that starts there."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools, Floats, pack, unpack
from goc3solve.data.case import Case
from goc3solve.data.money import demand_costs
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.data.solution import Solution
from goc3solve.dispatch.lazy_constraints import Readings
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.ac_network import AcNetwork, Controls, add_ac_network, add_shunt_draws
from goc3solve.formulation.balance import add_balance, add_branch_limits
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.dc_flows import DcStart, add_dc_flows, dc_flows_by_meters
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.outage_penalties import OutageModel
from goc3solve.formulation.outages import add_outages_by_lodfs
from goc3solve.scoring.contingencies import Loading
from goc3solve.scoring.dc_network import dc_network, topologies
from goc3solve.scoring.operation import Operation, operate
from goc3solve.security.lodf import with_lodfs
from goc3solve.security.refinement import Refined, refine
from goc3solve.solvers.problem import Limits

LOADED = 0.6  # of a rating: a limit of the pool's that has more room joins only when a solve breaks it
_DRIFT = 0.03  # of a rating: how far the change in a DC flow may differ from that in the AC flow, over one solve
_LEAST_STAKE = 1e-3  # of the consumers' value, where next to nothing is spent


@dataclass(frozen=True)
class Point:
    solution: Solution
    operation: Operation
    readings: Readings
    loading: Loading
    stake: Floats  # by period. Imbalance does not count, as a start may have any amount of it

    @property
    def size(self) -> float:
        """That of z, but for any constant in the costs."""
        return float(abs(self.operation.terms["sum_cs_t_z_p"].sum()) + self.stake.sum())


def measure(case: Case, window: Window, solution: Solution) -> Point:
    power = solution.p_on + window.commitment.trajectory
    operation = operate(case, window.periods, solution, power)
    stake = (
        demand_costs(case)[window.periods] + operation.penalties + _LEAST_STAKE * abs(operation.terms["sum_cs_t_z_p"])
    )
    readings = Readings(operation.flows.stacked, power, reserves=solution.reserves)
    return Point(solution, operation, readings, Loading.of(case, solution, operation), stake)


def tolerances(point: Point, share: float) -> Floats:
    """By period, that share of the stake."""
    return share * point.stake


def gap_limits(point: Point, until: float, accuracy: float, least: float = 0.0) -> Limits:
    """For a solve to within that share of the stake. The `least` gap is relative to the size."""
    return Limits(until, max(least, accuracy * point.stake.sum() / point.size), objective_size=point.size)


def known_outages(case: Case, window: Window, point: Point) -> OutageModel:
    """The pool's pairs that are loaded at `point`."""
    pairs = with_lodfs(case, window.limits.pairs.distinct(), point.loading)
    loaded = pairs.excess > (LOADED - 1) * case.branches.emergency_rating[pairs.branch]
    return OutageModel.of(case, len(window.duals), pairs.select(loaded))


def secured(case: Case, window: Window, point: Point, carried: OutageModel, tolerance: float) -> Refined:
    """With the pairs that matter at `point`, to that share of the stake."""
    hours, outages = case.hours[window.periods], window.limits.outages
    return refine(case, hours, carried, point.loading, outages, tolerances(point, tolerance))


def add_limited_network(
    model: Builder, output: Output, point: Point, branches: Bools, outages: OutageModel, controls: Controls,
    tolerance: float = 0.0, guarded: Bools | bool = False,
) -> AcNetwork:  # fmt: skip
    """With meters and limits on `branches` and on those that are in a pair, and with limits on the `guarded`.

    The DC network nearly doubles a solve's time. AC flows stand in for it if their error is within `tolerance`, a share
    of the demand's cost. The stake would not do, since a start's overloads can dwarf the solution's.
    """
    pairs, metered, balance = outages.pairs, branches.copy(), add_balance(model, output, point.solution)
    estimated = _drift_cost(model, pairs) < tolerance * demand_costs(model.case)[model.periods].sum()
    metered[pairs.period, pairs.branch] = True
    if estimated:
        lost = np.append(model.case.contingencies.branch, -1)[pairs.contingency]
        metered[pairs.period[lost >= 0], lost[lost >= 0]] = True
    network = add_ac_network(model, balance, point.solution, controls, metered, point.readings.flows, guarded)
    add_branch_limits(model, network.meters)
    if not len(pairs):
        return network
    if estimated:
        flows = dc_flows_by_meters(model, balance, network.meters, point.loading.flow)
    else:
        at, draw = point.solution, -model.case.shunts.gs
        flows = add_dc_flows(model, network.ta, balance, output, at.closed, dc_start(model.case, point))
        add_shunt_draws(model, flows.balances, draw, network.vm, network.stepped, at.step)
    add_outages_by_lodfs(model, network.meters, flows, outages)
    return network


def _drift_cost(model: Builder, pairs: OutagePairs) -> float:
    """The penalty if every branch in a pair were overloaded by its drift."""
    period, branch = unpack(np.unique(pack(pairs.period, pairs.branch)))
    overloads = _DRIFT * model.case.branches.emergency_rating[branch]
    return float(model.case.overload_price * model.hours[period, 0] @ overloads)


def dc_angles(case: Case, point: Point) -> Floats:
    solution, angle = point.solution, np.zeros_like(point.solution.va)
    for periods in topologies(solution.closed):
        network = dc_network(case, solution.closed[periods[0]])
        angle[periods] = network.base_angles(point.operation.injection[periods], solution.during(periods))
    return angle


def balancing_angles(case: Case, point: Point) -> Floats:
    """The point's own, turned by the DC flows that would carry off its real imbalance."""
    solution, gap = point.solution, point.operation.gap_p
    angle, gap = solution.va.copy(), gap - gap.mean(axis=1, keepdims=True)
    for periods in topologies(solution.closed):
        angle[periods] -= dc_network(case, solution.closed[periods[0]]).angles(gap[periods])
    return angle


def dc_start(case: Case, point: Point) -> DcStart:
    return DcStart(dc_angles(case, point), point.loading.flow, point.operation.injection.mean(axis=1))
