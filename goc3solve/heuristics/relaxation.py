"""The Dantzig-Wolfe relaxation of the commitment, with the network's limits as lazy constraints."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.solution import Solution
from goc3solve.decomposition.column_generation import ColumnGeneration, Progress
from goc3solve.decomposition.coupling import Coupling, Family
from goc3solve.decomposition.network_model import NetworkModel
from goc3solve.decomposition.subproblems import by_period
from goc3solve.dispatch.sample import Sample
from goc3solve.heuristics.candidate import Candidate
from goc3solve.heuristics.settings import HeuristicSettings
from goc3solve.runtime.deadline import Deadline
from goc3solve.scoring.plan import Plan


@dataclass(frozen=True)
class Optimum:
    """As near as the time allowed."""

    generation: ColumnGeneration
    progress: Progress
    unseen: float  # what its dispatch would pay at the limits that its coupling constraints lack

    @property
    def power_prices(self) -> Floats:
        """By period."""
        return self.generation.master.prices_of(Family.BALANCE)

    @property
    def power(self) -> Floats:
        return by_period(self.generation.outputs()).power

    def cost_of(self, plan: Plan) -> float:
        """Under the same coupling constraints."""
        coupling, score = self.generation.coupling, plan.evaluation.summary
        switching = sum(score[f"sum_{kind}_t_z_{event}"] for kind in ("acl", "xfr") for event in ("su", "sd"))
        charge = coupling.charge(coupling.completed(Candidate.of(plan).outputs.ravel()))
        return score["z_cost"] - switching - score["z_value"] + charge


class Relaxation:
    """Each solve starts from the columns and prices of a `start`, which it leaves as it is. None if time ran out."""

    def __init__(self, network: NetworkModel, settings: HeuristicSettings) -> None:
        self.network, self.settings = network, settings

    def at_rest(self, start: ColumnGeneration, settings: Solution, budget: Deadline) -> Optimum | None:
        """With no losses."""
        generation = copy.copy(start)
        generation.open(self.network.at_rest(settings))
        progress = generation.settle(self.settings.loss_error, budget)
        return None if progress is None else Optimum(generation, progress, np.inf)

    def roughly(self, start: Optimum, settings: Solution, budget: Deadline) -> Optimum | None:
        """With the losses and limits that DC flows give the dispatch of `start`."""
        generation = copy.copy(start.generation)
        self.network.expect(generation.turnover)
        generation.open(self.network.estimated(settings, start.power, start.power_prices))
        return self._reached(generation, self.settings.flow_error, budget)

    def sampled(
        self, start: Optimum, settings: Solution, sample: Callable[[], Sample | None], budget: Deadline
    ) -> Optimum | None:
        """Round AC solves of a few periods, as far as there is a `sample` of them, and else on DC estimates."""

        def coupling(last: Optimum | None) -> Coupling:
            if solves := sample():
                return self.network.sampled(solves)
            return self.network.estimated(settings, (last or start).power, (last or start).power_prices)

        on_grid = len(self.network.case.branches)
        error = self.settings.first_error if on_grid else self.settings.status_error
        return self._solve(start.generation, coupling, error, budget)

    def around(self, start: ColumnGeneration, plan: Plan, trials: Sequence[Plan], budget: Deadline) -> Optimum | None:
        """Round an AC solution, with Benders cuts from other `trials`."""
        return self._solve(start, lambda _: self.network.coupling(plan, trials), self.settings.status_error, budget)

    def anew(self, start: ColumnGeneration, plan: Plan, trials: Sequence[Plan], budget: Deadline) -> Optimum | None:
        """The same under narrower statuses, whose flows alone then choose the limits."""
        self.network.forget_dispatches()
        rough = self._reached(copy.copy(start), self.settings.flow_error, budget)
        return rough and (self.around(rough.generation, plan, trials, budget) or rough)

    def _solve(
        self, start: ColumnGeneration, coupling: Callable[[Optimum | None], Coupling], error: float, budget: Deadline
    ) -> Optimum | None:
        """The coupling constraints are built again while their optimum breaks limits that they lack, and ever fewer."""
        settings, generation, last, unseen = self.settings, copy.copy(start), None, [np.inf] * 2
        for _ in range(settings.rebuilds):
            generation.open(coupling(last))
            for tolerance in (settings.flow_error, error):  # rough prices show most of the limits
                if (found := self._reached(generation, tolerance, budget)) is None or not budget.left:
                    return found or last
                last = found
                least = self.network.settings.network_error if self.network.solved else settings.unseen_at_first
                if least * generation.turnover < last.unseen < unseen[-2] / 2:
                    break
                if last.unseen > settings.false_share * generation.turnover:  # finer prices would be no truer
                    return last
            else:
                return last
            unseen.append(found.unseen)
        return self._reached(generation, error, budget) or last

    def _reached(self, generation: ColumnGeneration, error: float, budget: Deadline) -> Optimum | None:
        if (progress := generation.settle(error, budget)) is None:
            return None
        unseen = self.network.unseen_penalties(by_period(generation.outputs()).power, generation.turnover)
        return Optimum(copy.copy(generation), progress, unseen)
