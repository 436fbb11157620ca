"""Prices the system round the incumbent, dives to an integer commitment, and has that tried."""

from functools import partial

import numpy as np
from numpy.random import Generator

from goc3solve.decomposition.relaxation import FALSE_SHARE, STATUS_ERROR, Optimum
from goc3solve.scoring.evaluate import spend
from goc3solve.scoring.plan import Plan, least_gain
from goc3solve.search.proposal import Snapshot
from goc3solve.search.subsolver import Outcome, Tasks, Temper
from goc3solve.subsolvers.trial import Trials
from goc3solve.subsolvers.trust_region import TrustRegion, near
from goc3solve.work import Budget

_GAIN = 2e-3  # of the spend, guessed for a first dive
NARROWINGS = 2  # of one step


class Diving:
    name = "diving"

    def __init__(self, plan: Plan, trials: Trials) -> None:
        self.temper = Temper(_GAIN * abs(spend(plan.evaluation)), 3, copies=True)
        self._trials, self._decomposition, self._trust = trials, trials.decomposition, TrustRegion()
        self._in_vain: Optimum | None = None  # a dive from it in the present region would only give the same again

    def ready(self, best: Snapshot) -> bool:
        return not self._decomposition.decided

    def run(self, best: Snapshot, tasks: Tasks, budget: Budget, rng: Generator) -> Outcome | None:
        decomposition, trust, work = self._decomposition, self._trust, budget.left
        with decomposition.held():
            best, budget = tasks.best, Budget.of(work)  # it may have waited for another
            if (root := decomposition.around(best.plan, budget.share(0.5))) is None or root is self._in_vain:
                return Outcome()
            trusted = self._within_trust(root, best.plan, budget.share(0.5), rng)
            candidate = decomposition.dive(trusted, best.plan, STATUS_ERROR / 10, budget)
        changed, step = int(candidate.changed(best.plan).sum()), trust.devices
        if candidate.gain <= least_gain(best.plan.z) or not (changed and self._trials.is_new(candidate.on)):
            self._trials.pass_on(best.plan, candidate.on, tasks.best.plan)
            trust.pass_over(changed, candidate.gain)
            self._in_vain = root if (trust.devices == step or not NARROWINGS) and budget.left else None
            return Outcome()
        with trust.trying(changed):
            if (gain := self._trials.attempt(tasks, best, candidate, rng, root.generation.coupling)) is None:
                return None
        trust.resize(changed, candidate.gain, gain.dollars)
        return Outcome(gain.dollars, candidate.gain)

    def _within_trust(self, optimum: Optimum, plan: Plan, budget: Budget, rng: Generator) -> Optimum:
        """Until a trial has sized the trust region, DC flows show what gain is false."""
        on, step, decomposition = plan.solution.on, self._trust.step, self._decomposition
        for _ in range(NARROWINGS):
            generation = optimum.generation
            moving = int((abs(generation.statuses() - on) > 0.5).any(axis=0).sum())
            false = FALSE_SHARE * (optimum.cost_of(plan) - generation.expected_cost())
            if optimum.unseen > max(false, generation.settings.network_error * generation.production_cost):
                step = self._trust.shrunk(moving) if moving <= step and np.isinf(self._trust.devices) else step
            if moving <= step or not (narrower := near(generation, on, int(step), rng, budget)):
                break
            solve = partial(decomposition.relaxation.anew, narrower, plan, list(decomposition.trials), budget)
            optimum = decomposition.solved(solve, devices=int(step)) or optimum
        return optimum
