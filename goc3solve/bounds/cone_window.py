"""The cone relaxation of one window under a fixed commitment, started from an AC solve."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from goc3solve.arrays import Bools, Floats, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import BALANCES, Duals, Rows
from goc3solve.data.solution import Solution
from goc3solve.dispatch.free_reserves import reserve_cover, with_free_reserves
from goc3solve.dispatch.lazy_constraints import LazyConstraints, Readings, Round, solve_lazily
from goc3solve.dispatch.point import Point, dc_start, gap_limits, known_outages, measure, secured, tolerances
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.builder import Answer, Builder, Tier, read
from goc3solve.formulation.cliques import voltage_graph
from goc3solve.formulation.cone_network import ConeNetwork, add_cone_network
from goc3solve.formulation.currents import add_current_limits
from goc3solve.formulation.cycles import add_cycle_cuts
from goc3solve.formulation.dc_flows import DcFlows, add_dc_flows
from goc3solve.formulation.devices import add_committed_devices
from goc3solve.formulation.dispatch import Output, injections
from goc3solve.formulation.outage_penalties import OutageModel
from goc3solve.formulation.outages import add_outages_by_lodfs
from goc3solve.formulation.parallel_ties import add_parallel_ties
from goc3solve.formulation.semidefinite import blocks, products, valid_weights
from goc3solve.scoring.contingencies import Loading
from goc3solve.scoring.dc_network import dc_network
from goc3solve.search.repair import output_of
from goc3solve.search.workers import Context
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.solve import semidefinite_duals, solve_conic

_ACCURACY = 1e-5  # of the stake: a cut's level pays for all that a solve leaves undone
_TOLERANCE = 2e-4  # of the stake: limits that are broken by less do not call for another solve
_FINE = 1e-11  # a library's gap is relative to the penalty on all ratings, which the constant gives back
_BINDING = 1e-5  # of the highest bus price


@dataclass(frozen=True)
class Tightening:
    """What a relaxation holds besides the cones and the ties of parallel branches."""

    metered: Bools  # (period, branch)
    around: Solution | None = None  # the AC point of the cycle cuts; with it come the limits on currents
    weights: Floats | None = None  # (period, product): a priced cut from the semidefinite cone

    def during(self, t: int) -> Self:
        one = slice(t, t + 1)
        weights = None if self.weights is None else self.weights[one]
        return type(self)(self.metered[one], self.around and self.around.during(one), weights)


class RelaxedWindow(NamedTuple):
    answer: Answer
    tightening: Tightening
    surplus: float
    flows: Floats
    outages: OutageModel  # the pairs that it holds or breaks
    model: Builder
    network: ConeNetwork


def relax_window(context: Context, window: Window, with_limits: bool = True) -> RelaxedWindow | None:
    """The limits that the window's duals price, and the pool's loaded outage pairs, are held from the start."""
    case, point = context.case, measure(context.case, window, window.start)
    priced = np.array([shadow_prices(case, duals) > 0 for duals in window.duals])
    first = OutageModel.of(case, len(window.duals))
    if with_limits:
        first = secured(case, window, point, known_outages(case, window, point), _TOLERANCE).model
    limits, dollars = gap_limits(point, context.until, _ACCURACY), tolerances(point, _TOLERANCE).sum()

    def attempt(lazy: LazyConstraints, last: RelaxedWindow | None) -> Round[RelaxedWindow] | None:
        outages = last.outages if last else first
        metered = (lazy.branches | priced) & with_limits
        metered[outages.pairs.period, outages.pairs.branch] = True
        model = Builder(case, window.periods, has_cycles=with_limits)
        tightening = Tightening(metered, window.start if with_limits else None)
        start, energy = output_of(window.commitment, window.start), window.energy.select(lazy.energy)
        output = add_committed_devices(model, window.commitment, start, lazy.ramps, energy, lazy.zones)
        network = add_tightened_network(model, output, tightening, last.flows if last else point.readings.flows)
        dc_flows = _add_outages(model, network, output, point, outages)
        problem = model.resumed(last.answer) if last else model.problem(window.duals if all(window.duals) else None)
        result = solve_conic(problem, limits, context.backends)
        if result.x is None or result.duals is None:
            return None
        flows, error = network.flows(result.x), 0.0
        if with_limits:
            loading = _loading(case, network, output, dc_flows, result.x, window.start)
            refined = secured(case, window, replace(point, loading=loading), outages, _TOLERANCE)
            outages, error = refined.model, refined.error
        answer = model.answer(result.x, result.duals)
        found = RelaxedWindow(answer, tightening, -result.objective, flows, outages, model, network)
        overload = dollars / max(case.overload_price * case.hours[window.periods].max(), 1e-300)
        readings = Readings(flows * with_limits, result.x[output.power], tolerance=overload)
        return Round(found, readings, insecure=error > dollars)

    cover = reserve_cover(case, window, with_free_reserves(case, window, window.start))
    lazy, _ = LazyConstraints.nothing(case, window).widened(case, replace(point.readings, cover=cover), window)
    rounds = solve_lazily(context, lazy, window, attempt, context.left / 2)
    return rounds[-1] if rounds else None


def semidefinite_window(context: Context, relaxed: RelaxedWindow) -> tuple[tuple[Duals, ...], Tightening] | None:
    """The duals of the same model within the semidefinite cone, whose own duals add up to one cut for each period."""
    model, around, graph = relaxed.model, relaxed.tightening.around, voltage_graph(context.case)
    assert around is not None
    entries, orders = blocks(context.case)
    each = [products(model, relaxed.network, around, t) for t in range(model.count)]
    of_products, of_free = entries[:, : each[0].shape[0]], entries[:, each[0].shape[0] :]
    parts = sparse.vstack([of_products @ period for period in each]), sparse.block_diag([of_free] * model.count)
    whole = sparse.hstack(parts, format="csr")
    found = semidefinite_duals(model.problem(), whole, orders * model.count, Limits(context.until, _FINE))
    if found is None:
        return None
    weights = [valid_weights(graph, duals @ of_products) for duals in found[1].reshape(model.count, -1)]
    return model.duals_by_period(found[0]), replace(relaxed.tightening, weights=np.array(weights))


def add_tightened_network(model: Builder, output: Output | None, tightening: Tightening, flows: Floats) -> ConeNetwork:
    network = add_cone_network(model, output, tightening.metered, flows, tightening.around)
    add_parallel_ties(model, network)
    if tightening.around is not None:
        add_current_limits(model, network, tightening.around)
        add_cycle_cuts(model, network, tightening.around)
    return network


def shadow_prices(case: Case, duals: Duals) -> Floats:
    """By branch, the price of its limits before any outage, or 0 where none binds."""
    shadow_price = np.zeros(len(case.branches))
    for name in (Rows.LIMIT_FROM, Rows.LIMIT_TO):
        keys, values = duals.get(name, (None, shadow_price))
        if keys is not None:
            shadow_price += sum_by(keys, abs(values), len(shadow_price))
    highest = max((abs(duals[name].values).max() for name in BALANCES if name in duals), default=0.0)
    return shadow_price * (shadow_price > _BINDING * highest)


def _add_outages(
    model: Builder, network: ConeNetwork, output: Output, point: Point, outages: OutageModel
) -> DcFlows | None:
    if not len(outages.pairs):
        return None
    case, branches, at = model.case, model.case.branches, point.solution
    place = model.place(Tier.BRANCH, len(branches) + np.arange(len(branches)))
    shifting = (branches.ta_lb != 0) | (branches.ta_ub != 0)
    shift = model.variables(branches.ta_lb, branches.ta_ub, place, where=shifting, start=at.ta)
    flows = add_dc_flows(model, shift, network.balance, output, at.closed, dc_start(case, point))
    model.add(flows.balances[:, case.shunts.bus], network.stepped, -case.shunts.gs * network.steps)
    add_outages_by_lodfs(model, network.meters, flows, outages)
    return flows


def _loading(
    case: Case, network: ConeNetwork, output: Output, dc_flows: DcFlows | None, x: Floats, start: Solution
) -> Loading:
    """What the contingencies see of a solve's answer."""
    reactive = abs(network.flows(x)[1::2]).max(axis=0)
    if not len(case.contingencies):
        return Loading(start.closed, np.zeros((len(reactive), len(case.branches) + len(case.dc_lines))), reactive)
    if dc_flows is not None:
        return Loading(start.closed, (read(x, dc_flows.columns) * dc_flows.weights).sum(axis=0), reactive)
    drawn = sum_by(case.shunts.bus, case.shunts.gs * network.steps * x[network.stepped], len(case.buses))
    injection = injections(case, x[output.power], x[output.q])[0] - drawn
    flow = dc_network(case, start.closed[0]).flows(injection, replace(start, dc_p=x[network.balance.dc[0]]))
    return Loading(start.closed, flow, reactive)
