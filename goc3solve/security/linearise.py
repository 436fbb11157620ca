"""A linear picture of the network around a dispatch: its flows and its marginal losses."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.scoring.contingencies import Loading
from goc3solve.scoring.dc_network import DcNetwork, dc_network, topologies
from goc3solve.scoring.operation import Operation
from goc3solve.scoring.plan import Plan
from goc3solve.work import Step

_WEIGHTS = 0.7, 1.3  # marginal losses beyond these come from flows that no AC solution has
# Before any AC solve, a branch carries its own charging, within these shares of its rating. The first leaves 97%.
_REACTIVE_SHARES = 0.25, 0.75


@dataclass(frozen=True)
class Linearisation:
    """A balanced state of the network. Arrays are by period, and then by bus or by branch."""

    injection: Floats  # real: the devices', with whatever they leave unbalanced made good
    flow: Floats  # real, in the branch's direction, at its fuller end
    reactive: Floats
    weights: Floats  # what is left of one more unit from a bus, after losses
    loading: Loading  # the contingencies' DC flows
    solved: bool = False  # whether an AC solve gave the flows

    @property
    def closed(self) -> Bools:
        return self.loading.closed

    @classmethod
    def measured(cls, case: Case, plan: Plan) -> Self:
        return cls.of_solution(case, plan.solution, plan.evaluation.power, plan.evaluation.operation)

    @classmethod
    def of_solution(cls, case: Case, solution: Solution, power: Floats, operation: Operation) -> Self:
        flows = operation.flows
        at_from = np.hypot(flows.p_fr, flows.q_fr) >= np.hypot(flows.p_to, flows.q_to)
        flow, reactive = np.where(at_from, [flows.p_fr, flows.q_fr], [-flows.p_to, flows.q_to])
        injection, loading = bus_injections(case, power), Loading.of(case, solution, operation)
        made_good = _moved(case, loading.closed, operation.gap_p, loading.flow)
        weights = _loss_weights(case, loading.closed, flow)
        return cls(injection + operation.gap_p, flow, reactive, weights, replace(loading, flow=made_good), True)

    @classmethod
    def at_rest(cls, case: Case, settings: Solution) -> Self:
        idle, none = np.zeros((case.periods, len(case.buses))), np.zeros(settings.closed.shape)
        return cls(idle, none, none, idle + 1, Loading(settings.closed, np.hstack([none, 0 * settings.dc_p]), none))

    @classmethod
    def estimated(cls, case: Case, settings: Solution, power: Floats) -> Self:
        """From DC flows, for a dispatch that has had no AC solve."""
        branches, buses, injection = case.branches, len(case.buses), bus_injections(case, power)
        drawn = shunted = sum_by(case.shunts.bus, case.shunts.gs * settings.step, buses)
        for _ in range(2):  # the losses change the flows a little
            flow = _dc_flows(case, settings, injection - drawn)[:, : len(branches)]
            half = branches.r * flow**2 / 2
            drawn = shunted + sum_by(branches.fr, half, buses) + sum_by(branches.to, half, buses)
        loading = Loading(
            settings.closed,
            _dc_flows(case, settings, injection - shunted),
            settings.closed * np.clip(abs(branches.b) / 2, *np.outer(_REACTIVE_SHARES, branches.rating)),
        )
        injection -= (injection - drawn).mean(axis=1, keepdims=True)
        return cls(injection, flow, loading.reactive, _loss_weights(case, settings.closed, flow), loading)

    def under(self, case: Case, power: Floats) -> Self:
        """With the flows that this picture gives another dispatch."""
        change = self.weights * (bus_injections(case, power) - self.injection)
        loading = replace(self.loading, flow=_moved(case, self.closed, change, self.loading.flow))
        return replace(
            self, flow=self.flow + (loading.flow - self.loading.flow)[:, : len(case.branches)], loading=loading
        )


def bus_injections(case: Case, power: Floats) -> Floats:
    return sum_by(case.devices.bus, case.devices.sign * power, len(case.buses))


def networks(case: Case, closed: Bools) -> list[tuple[Ints, DcNetwork]]:
    return [(periods, dc_network(case, closed[periods[0]])) for periods in topologies(closed)]


def _dc_flows(case: Case, settings: Solution, injection: Floats) -> Floats:
    flow = np.zeros((case.periods, len(case.branches) + len(case.dc_lines)))
    for periods, network in networks(case, settings.closed):
        flow[periods] = network.flows(injection[periods], settings.during(periods))
    return flow


def _moved(case: Case, closed: Bools, change: Floats, flow: Floats) -> Floats:
    """DC flows after a change in the injections."""
    work.count(Step.FLOWS, 2 * change.size)
    flow = flow.copy()
    for periods, network in networks(case, closed):
        angle = network.angles(change[periods] - change[periods].mean(axis=1, keepdims=True))
        flow[periods, : len(case.branches)] += network.admittance * (angle[:, network.fr] - angle[:, network.to])
    return flow


def _loss_weights(case: Case, closed: Bools, flow: Floats) -> Floats:
    marginal, buses = np.zeros((len(flow), len(case.buses))), len(case.buses)
    for periods, network in networks(case, closed):
        pull = 2 * case.branches.r * flow[periods] * network.admittance
        marginal[periods] = network.angles(sum_by(network.fr, pull, buses) - sum_by(network.to, pull, buses))
    return np.clip(1 - marginal + np.median(marginal, axis=1, keepdims=True), *_WEIGHTS)
