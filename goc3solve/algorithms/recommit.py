"""Change the commitment: the market proposes, and AC solves with the exact score decide."""

from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.commitment.proposer import Proposer
from goc3solve.commitment.salvage import salvage
from goc3solve.commitment.search import Candidate
from goc3solve.commitment.trial import try_candidate
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Deadline

_CLEARLY, _SLIGHT = 1.5, 0.1  # times what the whole trial gained, and of what it was predicted to gain


class Recommitter:
    def __init__(self, run: Run) -> None:
        self.run, self.proposer = run, Proposer(run.case, run.pool, run.limits, run.rng)

    def commit_first(self, budget: Deadline) -> Plan | None:
        """Scored, but with no AC solve yet."""
        run = self.run
        candidate = None if self.proposer.decided else self.proposer.first(run.plan, budget)
        return dispatcher(run).score(candidate.solution(run.case, run.plan.solution)) if candidate else None

    def round_prices(self, pricing_budget: Deadline, budget: Deadline) -> float:
        """Returns the gain that the market predicted."""
        if self.proposer.decided or not (candidate := self.proposer.by_rounding(self.run.plan, pricing_budget)):
            return 0.0
        before, changed = self.run.plan, int((candidate.on != self.run.plan.solution.on).any(axis=0).sum())
        self._try(candidate, budget)
        self.proposer.trust.resize(changed, candidate.gain, self.run.plan.z - before.z)
        return candidate.gain

    def search(self, seconds: float, search_budget: Deadline, budget: Deadline) -> bool:
        """MILPs of `seconds` each, and an AC trial of their result. Returns whether nothing is left to find."""
        if self.proposer.decided:
            return True
        found = self.proposer.by_search(self.run.plan, seconds, search_budget, budget)
        if found is None:
            return False
        if found.gain > 0:
            if self.proposer.trust.is_new(found.on):
                self._try(found, budget)
            return False
        # Cuts from AC prices are only nearly valid, so they must not have the last word.
        return not self.proposer.forget_trials() and self.proposer.exhausted

    def compare(self, before: Plan, trial: Plan) -> None:
        """The better one is the best plan, and the other gives the market its cuts."""
        self.run.best.keep(trial)
        self.proposer.learn(before if self.run.plan is trial else trial)

    def _try(self, candidate: Candidate, budget: Deadline) -> None:
        """And then the parts of it that gained, if those promise clearly more."""
        run, plan = self.run, self.run.plan
        trial = self._trial(plan, candidate, budget)
        if trial is None or not trial.evaluation.feasible or not (part := salvage(run.case, plan, trial)):
            return
        least = max(_CLEARLY * (run.plan.z - plan.z), _SLIGHT * candidate.gain)
        if part.gain > least and self.proposer.trust.is_new(part.on):
            self._trial(plan, part, budget)

    def _trial(self, plan: Plan, candidate: Candidate, budget: Deadline) -> Plan | None:
        self.proposer.trust.visit(candidate.on)
        trials = try_candidate(dispatcher(self.run), self.proposer.pricing.market, plan, candidate, budget)
        for trial in trials:
            self.compare(self.run.plan, trial)
        return trials[0] if trials and budget.left else None
