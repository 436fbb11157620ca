"""A round of MILPs round the incumbent, and an AC trial of their result."""

import math

import numpy as np
from numpy.random import Generator

from goc3solve.arrays import Bools, largest
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.diving import INTEGRAL
from goc3solve.decomposition.relaxation import Optimum
from goc3solve.dispatch.windows import is_large
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Snapshot
from goc3solve.search.subsolver import Outcome, Tasks, Temper
from goc3solve.subsolvers.neighbourhood.drawing import Neighbourhoods
from goc3solve.subsolvers.neighbourhood.reduced_costs import reduced_costs
from goc3solve.subsolvers.neighbourhood.search import Search, Sizing
from goc3solve.subsolvers.trial import Trials
from goc3solve.work import UNLIMITED, Budget

_GAIN, _SMALL_GAIN = 2e-4, 3e-3  # of the stake, guessed for a first search; and where one covers much of the case
_MILP_WORK, _PASS_SHARE = (1.0, 3.0), 0.5  # many small neighbourhoods gain fastest
_GROWTH = 1.6  # of that work, after each search that finds nothing. A lost trial is the model's fault
_DEVICES, _AWAY = 8, 0.05  # that are searched alone, and by how much the relaxation's status must differ
_MILPS = 4  # in a round, unless an AC pass is worth more


class NeighbourhoodSearch:
    name = "neighbourhood search"

    def __init__(self, plan: Plan, trials: Trials, patience: int) -> None:
        share = _GAIN if is_large(trials.decomposition.case) else _SMALL_GAIN
        self.temper = Temper(share * plan.stake, patience, copies=True)
        self._trials, self._decomposition, self._sizing, self._effort = trials, trials.decomposition, Sizing(), 1.0
        self._drawn: tuple[Optimum, Neighbourhoods] | None = None

    def ready(self, best: Snapshot) -> bool:
        return not self._decomposition.decided

    def run(self, best: Snapshot, tasks: Tasks, budget: Budget, rng: Generator) -> Outcome | None:
        outcome = self._round(tasks, budget.left, rng)
        if outcome is not None:
            self._trials.settled |= outcome.gain <= best.plan.least_gain
        return outcome

    def _round(self, tasks: Tasks, work: float, rng: Generator) -> Outcome | None:
        with self._decomposition.held():
            best = tasks.best
            if (search := self._search_from(best.plan, Budget.of(work / 3), rng)) is None:
                return Outcome()
        each, overtaken = (
            self._effort * float(np.clip(_PASS_SHARE * tasks.pass_work, *_MILP_WORK)),
            lambda: bool((tasks.best.plan.solution.on != best.plan.solution.on).any()),
        )
        with tasks.scheduler.unless(overtaken):
            found = self._improve(search, tasks, each)
        if found.gain > 0:
            self._effort = max(self._effort / _GROWTH, 1.0)
            gain = self._trials.attempt(tasks, best, found, rng)
            return gain and Outcome(gain.dollars)
        if overtaken():
            return None
        self._effort *= _GROWTH
        with self._decomposition.held():
            return Outcome(exhausted=not self._decomposition.drop_margin() and search.exhausted)

    def _improve(self, search: Search, tasks: Tasks, each: float) -> Candidate:
        return search.improve(tasks.scheduler, each, max(math.ceil(2 * tasks.pass_work / each), _MILPS))

    def _take_losers(self) -> list[Bools]:
        losers = list(self._trials.losers)
        self._trials.losers.clear()
        return losers

    def _search_from(self, plan: Plan, budget: Budget, rng: Generator) -> Search | None:
        if (optimum := self._decomposition.around(plan, budget)) is None:
            return None
        losers = self._take_losers()
        if not self._drawn or self._drawn[0] is not optimum:
            if (costs := reduced_costs(optimum.generation, plan.solution.on, UNLIMITED)) is None:
                return None
            gap = optimum.cost_of(plan) - costs.value
            self._drawn = optimum, Neighbourhoods(self._decomposition.case, costs, gap, rng)
            losers += [away] if (away := costs.fractional > INTEGRAL).any() else []  # the neighbourhood of RINS
        coupling = optimum.generation.coupling
        return Search(coupling, self._drawn[1], self._sizing, Candidate.of(plan), plan.least_gain, losers)


class Crossover(NeighbourhoodSearch):
    """Only the MILPs over the statuses in which the incumbent differs from a `rival`."""

    name = "crossover"

    def __init__(self, plan: Plan, trials: Trials, rival: Bools) -> None:
        super().__init__(plan, trials, patience=2)
        self._rival = rival

    def ready(self, best: Snapshot) -> bool:
        return bool((best.plan.solution.on != self._rival).any())

    def _improve(self, search: Search, tasks: Tasks, each: float) -> Candidate:
        return search.cross(tasks.scheduler, each, search.best.on != self._rival)


class DeviceSearch(NeighbourhoodSearch):
    """One device's statuses at a time, for those that the relaxation runs most differently.

    On a small grid one unit can be worth much, and a larger MILP loses its move among the others' fractions.
    """

    name = "device search"

    def __init__(self, plan: Plan, trials: Trials, patience: int) -> None:
        super().__init__(plan, trials, patience)
        self.temper = self.temper._replace(copies=False)
        self._on, self._left = plan.solution.on, list[int]()

    def ready(self, best: Snapshot) -> bool:
        is_new = self._drawn is None or (best.plan.solution.on != self._on).any()
        return super().ready(best) and self._trials.settled and bool(is_new or self._left)

    def _take_losers(self) -> list[Bools]:
        return []

    def _improve(self, search: Search, tasks: Tasks, each: float) -> Candidate:
        on, parts = search.best.on, search.parts
        if not self._left or (on != self._on).any():
            away = (parts.costs.fractional * (parts.costs.fractional > _AWAY)).sum(axis=0) * parts.size
            self._on, self._left = on, largest(away, min(int((away > 0).sum()), _DEVICES)).tolist()
        while self._left and search.best.gain <= 0:
            search.cross(tasks.scheduler, each, parts.flippable & (np.arange(on.shape[1]) == self._left.pop(0)))
        return search.best
