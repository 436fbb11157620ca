"""The decomposition's linear network: which limits it holds, and what AC solves have taught it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Floats, pack
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.data.money import demand_costs
from goc3solve.data.solution import Solution
from goc3solve.decomposition.ac_prices import add_unexplained, limit_prices, unexplained
from goc3solve.decomposition.coupling import Coupling
from goc3solve.decomposition.coupling_builder import CouplingBuilder, network_free_coupling
from goc3solve.decomposition.limit_rows import limit_rows
from goc3solve.decomposition.network_rows import add_flow_rows, add_loss_growth
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.decomposition.unit.layout import LIVE, POWER
from goc3solve.decomposition.voltage_rows import VoltageRows, solved_state
from goc3solve.dispatch.prices import Prices
from goc3solve.dispatch.sample import Sample
from goc3solve.formulation.outage_penalties import OutageModel
from goc3solve.scoring.operation import Operation
from goc3solve.scoring.plan import Plan
from goc3solve.search.workers import Workers
from goc3solve.security.flow_limits import (
    FlowLimits,
    branch_limits,
    first_room,
    foremost,
    limit_duals,
    near_transfer_limits,
    nearly_full,
    outage_limits,
    transfer_limits,
)
from goc3solve.security.linearise import Linearisation
from goc3solve.security.lodf import pair_flows, with_lodfs
from goc3solve.security.pool import LimitPool
from goc3solve.security.refinement import refine
from goc3solve.security.voltage_limits import ReactiveState

_OUTGROWN = 2.0  # times the limits that have rows
_MOST_ROOM = 4  # times the first: the master's time and memory grow with it


class _Trial(NamedTuple):
    """What chooses the limits. Its whole plan would take several times the memory."""

    state: Linearisation
    duals: Sequence[Duals]


class NetworkModel:
    def __init__(self, case: Case, workers: Workers, limits: LimitPool, settings: DecompositionSettings) -> None:
        self.case, self.workers, self.pool, self.settings = case, workers, limits, settings
        self._dispatches = deque[Floats](maxlen=self.settings.dispatches)
        self._trials = deque[_Trial](maxlen=self.settings.dispatches)
        self._tolerance = settings.network_error * demand_costs(case)  # dollars
        self.voltages = VoltageRows(case, limits, settings.dispatches)
        self.outgrown = False  # whether the last dispatch overloaded more branches than there was room for
        self._state: Linearisation
        self._held: FlowLimits  # in the last build
        self._wanted: FlowLimits  # the same, with those that found no room
        self._room = first_room(case)

    @cached_property
    def _network_free(self) -> Coupling:
        return network_free_coupling(self.case)

    @property
    def solved(self) -> bool:
        """Whether the last rows were built around an AC solution."""
        return self._state.solved

    def at_rest(self, settings: Solution) -> Coupling:
        state = Linearisation.at_rest(self.case, settings)
        return self._builder(state)[0].coupling()

    def estimated(self, settings: Solution, outputs: Floats, price: Floats) -> Coupling:
        """Around a dispatch that has had no AC solve, and each period's price of power."""
        power, live = outputs[..., POWER].T, outputs[..., LIVE].T
        state = Linearisation.estimated(self.case, settings, power)
        builder, _ = self._builder(state)
        reactive = ReactiveState.of(self.case, state.closed, settings.tm, state.flow, power, live)
        self.voltages.add_rows(builder, reactive, state.weights)
        add_loss_growth(builder, power, price)
        return builder.coupling()

    def sampled(self, sample: Sample) -> Coupling:
        """Around AC solves of a few periods, each of which stands for its neighbours."""
        return self._around(sample.solution, sample.power, sample.operation, sample.duals)

    def coupling(self, plan: Plan) -> Coupling:
        """Around an AC solution, with whose prices it agrees."""
        score = plan.evaluation
        return self._around(plan.solution, score.power, score.operation, plan.duals)

    def learn(self, trial: Plan) -> None:
        score = trial.evaluation
        self.voltages.remember(solved_state(self.case, trial.solution, score.power, score.operation))
        self._trials.append(_Trial(Linearisation.measured(self.case, trial), list(map(limit_duals, trial.duals))))

    def _around(self, solution: Solution, power: Floats, operation: Operation, duals: Sequence[Duals]) -> Coupling:
        case, state = self.case, Linearisation.of_solution(self.case, solution, power, operation)
        trials = [trial for trial in self._trials if (trial.state.closed == solution.closed).all()]
        builder, congestion = self._builder(state, duals, trials)
        add_loss_growth(builder, power, np.median((prices := Prices.of(case, duals)).p, axis=1))
        self.voltages.add_rows(builder, reactive := solved_state(case, solution, power, operation), state.weights)
        # Where a voltage binds, the AC prices hold only for a slight change, and its row says more.
        rest = unexplained(case, state, prices, congestion) * ~self.voltages.explained(reactive, prices)[:, None]
        add_unexplained(builder, rest, np.array([power, solution.q]), np.median(abs(prices.p), axis=1))
        return builder.coupling()

    def unseen_penalties(self, outputs: Floats) -> float:
        """What a dispatch would pay at the limits that have no row. They join the pool."""
        case, before, power = self.case, self._state, outputs[..., POWER].T
        after = before.under(case, power)
        self._dispatches.append(power)
        outages = self._outages(after)
        pairs, flow = pair_flows(case, outages.pairs, after.loading)
        self.pool.add_pairs(pairs.select(pairs.excess > 0), flow[pairs.excess > 0])
        self.pool.add_branches(nearly_full(case, after, 1.0))
        limits = self._candidates(before, [after], outages)
        seen = np.isin(limits.cell, self._held.cell) | ((limits.excess(case, before) > 0) & before.solved)
        broken = limits.select(~seen & (limits.excess(case, after) > 0))
        self.outgrown = len(np.unique(pack(broken.period, broken.branch))) > _OUTGROWN * len(self._held.flow)
        self._make_room(broken, after)
        return broken.penalty(case, after) + self.voltages.unseen_penalties(after.flow, power, outputs[..., LIVE].T)

    def _make_room(self, broken: FlowLimits, state: Linearisation) -> None:
        """Limits that take turns at too few rows are broken in turn, and the master never settles."""
        crowded_out = broken.select(np.isin(broken.cell, self._wanted.cell))
        if self.solved and crowded_out.penalty(self.case, state) > self._tolerance.sum():
            self._room = min(2 * self._room, _MOST_ROOM * first_room(self.case))

    def _outages(self, state: Linearisation) -> OutageModel:
        """The pool's pairs, and those that matter in this state."""
        case, known = self.case, self.pool.during(self.case.horizon, estimated=True)
        model = OutageModel.of(case, case.periods, with_lodfs(case, known.pairs.distinct(), state.loading))
        outages = known.outages if state.flow.any() else known.outages[:0]
        return refine(case, case.hours, model, state.loading, outages, self._tolerance).model

    def _builder(
        self, state: Linearisation, duals: Sequence[Duals] = (), trials: Sequence[_Trial] = ()
    ) -> tuple[CouplingBuilder, Floats]:
        """With the balance and the flow limits. Also what those charge by (period, bus), at the prices in `duals`."""
        case, outages = self.case, self._outages(state)
        others = [state.under(case, power) for power in self._dispatches] + [trial.state for trial in trials]
        solves = [duals, *(trial.duals for trial in trials)]
        limits = foremost(case, self._candidates(state, others, outages), [state, *others], solves)
        limits = limits.select(limits.price > 0)  # the others get no row
        prices = limit_prices(case, state, duals, limits) if duals else 0 * limits.price
        rows = limit_rows(case, self.workers, state, limits, prices, self._room)
        self._state, self._held, self._wanted = state, rows.limits, limits
        builder = CouplingBuilder(case, self._network_free)
        add_flow_rows(builder, state, rows, outages)
        return builder, rows.congestion

    def _candidates(self, state: Linearisation, others: list[Linearisation], outages: OutageModel) -> FlowLimits:
        case, known = self.case, self.pool.during(self.case.horizon, estimated=True)
        chosen = np.any([known.branches, *(nearly_full(case, each) for each in (state, *others))], axis=0)
        for each in (state, *others):
            near = near_transfer_limits(case, state, each)
            # Rough first prices shift flows from period to period, and each new master takes long to settle.
            self.pool.transfers |= near if state.solved else near.any(axis=1, keepdims=True)
        after = outage_limits(case, state, outages)
        turned = replace(after.select(np.searchsorted(outages.pairs.cell, known.pairs.cell)), direction=known.direction)
        return FlowLimits.join(
            [branch_limits(case, state, chosen), transfer_limits(case, state, self.pool.transfers), after, turned]
        )
