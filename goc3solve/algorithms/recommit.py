"""The two moves that change the commitment. The relaxation proposes, and AC solves with the exact score decide."""

from functools import partial

import numpy as np

from goc3solve.algorithms.incumbent import merge_plan
from goc3solve.algorithms.portfolio import Outcome
from goc3solve.algorithms.pricing import Pricing
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.decomposition.coupling import Coupling
from goc3solve.dispatch.ac_window import least_gain
from goc3solve.heuristics.candidate import Candidate
from goc3solve.heuristics.neighbourhood import Neighbourhoods
from goc3solve.heuristics.reduced_costs import reduced_costs
from goc3solve.heuristics.relaxation import Optimum
from goc3solve.heuristics.salvage import salvage
from goc3solve.heuristics.search import Search, Sizing
from goc3solve.heuristics.trial import try_candidate
from goc3solve.heuristics.trust_region import TrustRegion, near
from goc3solve.runtime.deadline import Deadline
from goc3solve.scoring.plan import Plan


class Recommitter:
    def __init__(self, run: Run, pricing: Pricing) -> None:
        self.run, self.pricing, self.settings = run, pricing, run.settings.heuristics
        self.trust, self._sizing = TrustRegion(self.settings), Sizing(self.settings)
        self._in_vain: Optimum | None = None  # a dive from it in the present region would only give the same again
        self._parts: tuple[Optimum, Neighbourhoods] | None = None

    def dive(self, seconds: float, budget: Deadline) -> Outcome | None:
        run, trust, pricing = self.run, self.trust, self.pricing
        with pricing.held():
            origin, limit = run.plan, run.deadline.share(1.0, seconds)
            trust.visit(origin.solution.on)
            if (root := pricing.around(origin, limit.share(run.policy.pricing))) is None or root is self._in_vain:
                return Outcome()
            trusted = self._within_trust(root, origin, limit.share(run.policy.pricing))
            candidate = pricing.dive(trusted, origin, self.settings.status_error / 10, limit)
        changed, step = int(candidate.changed(origin).sum()), trust.devices
        if candidate.gain <= least_gain(origin.z) or not trust.is_new(candidate.on):
            trust.pass_over(changed, candidate.gain)
            self._in_vain = root if trust.devices == step and limit.left else None
            return Outcome()
        with trust.trying(changed):
            if (gain := self._try(origin, root.generation.coupling, candidate, budget)) is None:
                return None
        trust.resize(changed, candidate.gain, gain)
        return Outcome(gain, candidate.gain)

    def search(self, seconds: float, milps: int, until: Deadline, budget: Deadline) -> Outcome | None:
        """At least so many `milps` of `seconds` each, and an AC trial of their result."""
        run, activity = self.run, self.run.scheduler.current
        with self.pricing.held():
            origin = run.plan
            self.trust.visit(origin.solution.on)
            search = self._search_from(origin, until.share(1.0, run.policy.pricing * seconds * milps / 3), budget)
        if search is None:
            return Outcome()
        activity.obsolete = lambda: run.plan is not origin and (run.plan.solution.on != origin.solution.on).any()
        found, overtaken = search.improve(run.scheduler, seconds, milps, until), activity.obsolete()
        activity.obsolete = lambda: False
        if found.gain > 0:
            gain = self._try(origin, search.coupling, found, budget)
            return None if gain is None else Outcome(gain)
        if overtaken:
            return None
        exhausted = search.exhausted and not self.pricing.trials
        self.pricing.trials.clear()  # cuts from AC prices are only nearly valid, so they must not have the last word
        return Outcome(exhausted=exhausted)

    def _within_trust(self, optimum: Optimum, plan: Plan, budget: Deadline) -> Optimum:
        """Until a trial has sized the trust region, DC flows show what gain is false."""
        on, step, relaxation = plan.solution.on, self.trust.step, self.pricing.relaxation
        for _ in range(self.settings.narrowings):
            generation = optimum.generation
            moving = int((abs(generation.statuses() - on) > 0.5).any(axis=0).sum())
            false = self.settings.false_share * (optimum.cost_of(plan) - generation.expected_cost())
            if optimum.unseen > max(false, generation.settings.network_error * generation.turnover):
                step = self.trust.shrunk(moving) if moving <= step and np.isinf(self.trust.devices) else step
            if moving <= step or not (narrower := near(generation, on, int(step), self.settings, self.run.rng, budget)):
                break
            trials = list(self.pricing.trials)
            solve = partial(relaxation.anew, narrower, plan, trials, budget)
            optimum = self.pricing.solved(solve, devices=int(step)) or optimum
        return optimum

    def _search_from(self, plan: Plan, pricing_budget: Deadline, budget: Deadline) -> Search | None:
        if (optimum := self.pricing.around(plan, pricing_budget)) is None:
            return None
        if not self._parts or self._parts[0] is not optimum:
            if (costs := reduced_costs(optimum.generation, plan.solution.on, budget)) is None:
                return None
            gap = optimum.cost_of(plan) - costs.value
            self._parts = optimum, Neighbourhoods(self.run.case, costs, gap, self.settings, self.run.rng)
        return Search(optimum.generation.coupling, self._parts[1], self._sizing, Candidate.of(plan), least_gain(plan.z))

    def _try(self, origin: Plan, coupling: Coupling, proposed: Candidate, budget: Deadline) -> float | None:
        """And then the parts of it that gained, if those promise clearly more. None if the proposal is out of date."""
        run, plan = self.run, self.run.plan
        if (candidate := proposed.rebased(origin, plan)) is None:
            return None
        trial, gain = self._trial(plan, coupling, candidate, budget)
        if trial is None or not (trial.evaluation.feasible and budget.left):
            return gain
        if trial.z > plan.z and not gain:  # it won, but another trial has won by more in the same periods
            return self._try(plan, coupling, Candidate.of(trial, trial.z - plan.z), budget)
        part = salvage(run.case, plan, trial) if self.settings.salvage else None
        if part and part.gain > max(1.5 * gain, 0.1 * candidate.gain):
            gain += self._trial(plan, coupling, part, budget)[1]
        return gain

    def _trial(
        self, plan: Plan, coupling: Coupling, candidate: Candidate, budget: Deadline
    ) -> tuple[Plan | None, float]:
        if not self.trust.is_new(candidate.on):
            return None, 0.0
        self.trust.visit(candidate.on)
        if (trial := try_candidate(dispatcher(self.run), coupling, plan, candidate, self.settings, budget)) is None:
            return None, 0.0
        return trial, self.compare(plan, trial)

    def compare(self, origin: Plan, trial: Plan) -> float:
        """Returns what the best plan gained by a trial. The loser's prices become Benders cuts."""
        gain = merge_plan(self.run, origin, trial)
        if all((loser := origin if gain else trial).duals):
            self.pricing.trials.append(loser)
        return gain
