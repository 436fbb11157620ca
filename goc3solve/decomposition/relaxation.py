"""The Dantzig-Wolfe relaxation of the commitment, with the network's limits as lazy constraints."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.solution import Solution
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.column_generation import ColumnGeneration, Progress
from goc3solve.decomposition.coupling import Coupling, Family
from goc3solve.decomposition.network_model import NetworkModel
from goc3solve.dispatch.sample import Sample
from goc3solve.scoring.plan import Plan
from goc3solve.work import Budget

# Errors of the prices, as shares of the production cost: enough to estimate losses, to estimate flows, for a first
# estimate of a grid, and to choose statuses.
_LOSS_ERROR, _FLOW_ERROR, FIRST_ERROR, STATUS_ERROR = 0.1, 0.02, 2e-3, 3e-4
_REBUILDS = 8  # of the coupling constraints, with the limits that their optimum breaks
_UNSEEN_AT_FIRST = 0.01  # of the production cost: before any AC solve, DC flows are too rough to chase less
_FALSE_SHARE = 0.5  # unseen penalties past this share of the costs make its prices false


@dataclass(frozen=True)
class Optimum:
    """As near as the budget allowed."""

    generation: ColumnGeneration
    progress: Progress
    unseen: float  # what its dispatch would pay at the limits that its coupling constraints lack
    base: Plan | None = None  # the AC solution round which they were built

    @property
    def power_prices(self) -> Floats:
        """By period."""
        return self.generation.master.prices_of(Family.BALANCE)

    @property
    def outputs(self) -> Floats:
        return self.generation.outputs()

    def cost_of(self, plan: Plan) -> float:
        """Under the same coupling constraints. They hold the losses of their base, and would find another plan's
        balance broken. So that is measured by what it has gained on the base.
        """
        if self.base is not None and plan is not self.base:
            return self.cost_of(self.base) - (plan.z - self.base.z)
        coupling, score = self.generation.coupling, plan.evaluation.summary
        switching = sum(score[f"sum_{kind}_t_z_{event}"] for kind in ("acl", "xfr") for event in ("su", "sd"))
        charge = coupling.charge(coupling.completed(Candidate.of(plan).outputs.ravel()))
        return score["z_cost"] - switching - score["z_value"] + charge


class Relaxation:
    """Each solve begins at the columns and prices of a `start`, which it leaves alone. None if the budget ends."""

    def __init__(self, network: NetworkModel) -> None:
        self.network = network

    def at_rest(self, start: ColumnGeneration, settings: Solution, budget: Budget) -> Optimum | None:
        """With no losses."""
        generation = copy.copy(start)
        generation.open(self.network.at_rest(settings))
        progress = generation.settle(_LOSS_ERROR, budget)
        return None if progress is None else Optimum(generation, progress, np.inf)

    def roughly(self, start: Optimum, settings: Solution, budget: Budget) -> Optimum | None:
        """With the losses and limits that DC flows give the dispatch of `start`."""
        generation = copy.copy(start.generation)
        generation.open(self.network.estimated(settings, start.outputs, start.power_prices))
        return self._reached(generation, _FLOW_ERROR, budget)

    def sampled(
        self, start: Optimum, settings: Solution, sample: Callable[[], Sample | None], budget: Budget
    ) -> Optimum | None:
        """Round AC solves of a few periods, as far as there is a `sample` of them, and else on DC estimates."""

        def coupling(last: Optimum | None) -> Coupling:
            if solves := sample():
                return self.network.sampled(solves)
            return self.network.estimated(settings, (last or start).outputs, (last or start).power_prices)

        on_grid = len(self.network.case.branches)
        error = FIRST_ERROR if on_grid else STATUS_ERROR
        return self._solve(start.generation, coupling, error, budget)

    def around(self, start: ColumnGeneration, plan: Plan, budget: Budget) -> Optimum | None:
        """Round an AC solution."""
        optimum = self._solve(start, lambda _: self.network.coupling(plan), STATUS_ERROR, budget)
        return optimum and replace(optimum, base=plan)

    def _solve(
        self, start: ColumnGeneration, coupling: Callable[[Optimum | None], Coupling], error: float, budget: Budget
    ) -> Optimum | None:
        """The coupling constraints are built again while their optimum breaks limits that they lack, and ever fewer."""
        generation, last, unseen = copy.copy(start), None, [np.inf] * 2
        for _ in range(_REBUILDS):
            generation.open(coupling(last))
            for tolerance in (_FLOW_ERROR, error):  # rough prices show most of the limits
                if (found := self._reached(generation, tolerance, budget)) is None or not budget.left:
                    return found or last
                last = found
                least = self.network.settings.network_error if self.network.solved else _UNSEEN_AT_FIRST
                if least * generation.production_cost < last.unseen < unseen[-2] / 2:
                    break
                if last.unseen > _FALSE_SHARE * generation.production_cost:  # finer prices would be no truer
                    return last
            else:
                return last
            unseen.append(found.unseen)
        return self._reached(generation, error, budget) or last

    def _reached(self, generation: ColumnGeneration, error: float, budget: Budget) -> Optimum | None:
        if (progress := generation.settle(error, budget)) is None:
            return None
        unseen = self.network.unseen_penalties(generation.outputs())
        return Optimum(copy.copy(generation), progress, unseen)
