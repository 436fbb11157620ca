"""Change the commitment: the market proposes, and AC solves with the exact score decide."""

import contextlib
from collections.abc import Iterator

from goc3solve.algorithms.incumbent import merge_plan
from goc3solve.algorithms.portfolio import Outcome
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.commitment.candidate import Candidate
from goc3solve.commitment.market import Market
from goc3solve.commitment.proposer import Proposer
from goc3solve.commitment.salvage import salvage
from goc3solve.commitment.trial import try_candidate
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.scheduler import Lock

_CLEARLY, _SLIGHT = 1.5, 0.1  # times what the whole trial gained, and of what it was predicted to gain
_BEFORE_SEARCH = 0.3  # of a search's time, which pricing may take
_WORKERS_PER_RESERVED = 4


class Recommitter:
    def __init__(self, run: Run) -> None:
        self.run, self.proposer = run, Proposer(run.case, run.scheduler, run.limits, run.rng)
        self._market = Lock(run.scheduler)

    @contextlib.contextmanager
    def pricing(self) -> Iterator[Proposer]:
        """One activity at a time, since this process solves the restricted master."""
        scheduler = self.run.scheduler
        with self._market.held(), scheduler.reserving(max(scheduler.size // _WORKERS_PER_RESERVED, 1)):
            yield self.proposer

    def dive(self, seconds: float, budget: Deadline) -> Outcome | None:
        if self.proposer.decided:
            return Outcome(exhausted=True)
        run, trust = self.run, self.proposer.trust
        with self.pricing() as proposer:
            origin = run.plan
            candidate = proposer.by_rounding(origin, run.deadline.share(1.0, seconds))
        if candidate is None:
            return Outcome()
        changed = int(candidate.changed(origin).sum())
        with trust.trying(changed):
            gain = self._try(origin, proposer.pricing.market, candidate, budget)
        if gain is None:
            return None
        trust.resize(changed, candidate.gain, gain)
        return Outcome(gain, candidate.gain)

    def search(self, seconds: float, milps: int, until: Deadline, budget: Deadline) -> Outcome | None:
        """At least so many `milps` of `seconds` each, and an AC trial of their result."""
        if self.proposer.decided:
            return Outcome(exhausted=True)
        run, activity = self.run, self.run.scheduler.current
        with self.pricing() as proposer:
            origin = run.plan
            search = proposer.search_from(origin, until.share(1.0, _BEFORE_SEARCH * seconds * milps / 2), budget)
        if search is None:
            return Outcome()
        activity.obsolete = lambda: run.plan is not origin and (run.plan.solution.on != origin.solution.on).any()
        found, overtaken = search.improve(run.scheduler, seconds, milps, until), activity.obsolete()
        activity.obsolete = lambda: False
        if found.gain > 0:
            gain = self._try(origin, search.market, found, budget)
            return None if gain is None else Outcome(gain)
        # Cuts from AC prices are only nearly valid, so they must not have the last word.
        return None if overtaken else Outcome(exhausted=not self.proposer.forget_trials() and search.exhausted)

    def _try(self, origin: Plan, market: Market, proposed: Candidate, budget: Deadline) -> float | None:
        """And then the parts of it that gained, if those promise clearly more. None if the proposal is out of date."""
        run, plan = self.run, self.run.plan
        if (candidate := proposed.rebased(origin, plan)) is None:
            return None
        trial, gain = self._trial(plan, market, candidate, budget)
        if trial is None or not (trial.evaluation.feasible and budget.left):
            return gain
        if trial.z > plan.z and not gain:  # it won, but another trial has won by more in the same periods
            return self._try(plan, market, Candidate.of(trial, trial.z - plan.z), budget)
        part = salvage(run.case, plan, trial)
        if part and part.gain > max(_CLEARLY * gain, _SLIGHT * candidate.gain):
            gain += self._trial(plan, market, part, budget)[1]
        return gain

    def _trial(self, plan: Plan, market: Market, candidate: Candidate, budget: Deadline) -> tuple[Plan | None, float]:
        """The loser gives the market its cuts."""
        if not self.proposer.trust.is_new(candidate.on):
            return None, 0.0
        self.proposer.trust.visit(candidate.on)
        if (trial := try_candidate(dispatcher(self.run), market, plan, candidate, budget)) is None:
            return None, 0.0
        gain = merge_plan(self.run, plan, trial)
        self.proposer.learn(plan if gain else trial)
        return trial, gain
