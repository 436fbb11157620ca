"""Change the commitment: the market proposes, and AC solves with the exact score decide."""

from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.commitment.proposer import Proposer
from goc3solve.commitment.search import Candidate
from goc3solve.commitment.trial import try_candidate
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Deadline


class Recommitter:
    def __init__(self, run: Run) -> None:
        self.run, self.proposer = run, Proposer(run.case, run.pool, run.limits, run.rng)

    def commit_first(self, budget: Deadline) -> Plan | None:
        """Scored, but with no AC solve yet."""
        run = self.run
        candidate = None if self.proposer.decided else self.proposer.first(run.plan, budget)
        return dispatcher(run).score(candidate.solution(run.case, run.plan.solution)) if candidate else None

    def round_prices(self, pricing_budget: Deadline, budget: Deadline) -> None:
        if not self.proposer.decided and (candidate := self.proposer.by_rounding(self.run.plan, pricing_budget)):
            self._try(candidate, budget)

    def search(self, seconds: float, search_budget: Deadline, budget: Deadline) -> bool:
        """MILPs of `seconds` each, and an AC trial of their result. Returns whether nothing is left to find."""
        if self.proposer.decided:
            return True
        found = self.proposer.by_search(self.run.plan, seconds, search_budget, budget)
        if found is None:
            return False
        if found.gain > 0:
            self._try(found, budget)
            return False
        # Cuts from AC prices are only nearly valid, so they must not have the last word.
        return not self.proposer.forget_trials() and self.proposer.exhausted

    def compare(self, before: Plan, trial: Plan) -> None:
        """The better one is the best plan, and the other gives the market its cuts."""
        self.run.best.keep(trial)
        self.proposer.learn(before if self.run.plan is trial else trial)

    def _try(self, candidate: Candidate, budget: Deadline) -> None:
        plan, market = self.run.plan, self.proposer.pricing.market
        for trial in try_candidate(dispatcher(self.run), market, plan, candidate, budget):
            self.compare(self.run.plan, trial)
