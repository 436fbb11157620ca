"""Commitments that the market proposes: a first one, its own optimum rounded, or the end of a search."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.commitment.answers import by_period
from goc3solve.commitment.candidate import Candidate
from goc3solve.commitment.diving import backtracked, near, nearest_statuses, rounded
from goc3solve.commitment.doubts import assess
from goc3solve.commitment.market import Family, Market
from goc3solve.commitment.neighbourhood import Neighbourhoods
from goc3solve.commitment.network import ROUGHLY, Network
from goc3solve.commitment.pricing import Pricing, Progress
from goc3solve.commitment.search import Search, Sizing
from goc3solve.commitment.trust_region import TrustRegion
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.sample import Sample
from goc3solve.formulation.timing import status_bounds
from goc3solve.runtime import clock
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.log import Entry
from goc3solve.runtime.scheduler import Scheduler
from goc3solve.scoring.evaluate import spend
from goc3solve.security.pool import LimitPool

_ROUGH, _FINE = 0.02, 3e-4  # errors in the prices: enough to estimate flows, and enough to choose statuses
_FIRST_LOOK = 0.1  # enough to estimate losses
_ESTIMATED = 2e-3  # as fine as DC estimates of a grid deserve
_ROUNDS = 80  # of pricing, after which more seldom help
_NEW_LIMITS = 8  # times that pricing goes on with the limits that its dispatch breaks
_FEWER = 0.5  # what two such times must leave of the penalties that it does not see; else its rows have run out
_FALSE, _NARROWINGS = 0.5, 2  # of a predicted gain; and how often a step is narrowed for that
_AT_FIRST = 0.01  # of the producers' costs: before any AC solve, DC flows are too rough to chase smaller penalties
_TOLERANCE = 2e-7  # of z: a smaller gain is lost in the AC solves' own error
# Shares of a budget that pricing may take. Rounding and searching can use any amount, and get the rest.
_BEFORE_FIRST, _BEFORE_ROUNDING, _FIRST_LOOK_SHARE = 0.6, 0.5, 0.2
_DRIFT = 1e-3  # of the spend: a plan that has gained no more by its dispatch alone keeps its prices
_QUICK_ROUNDING, _LEAST_ROUNDING = 0.35, 1.6  # of the longest time that pricing has taken, and seconds
_BEFORE_POLISH = 0.5  # of rounding's budget; the rest settles the dispatch of the whole statuses


class Proposer:
    """Keeps the market's prices and offers from one round to the next, and what AC trials have revealed."""

    def __init__(self, case: Case, scheduler: Scheduler, limits: LimitPool, rng: np.random.Generator) -> None:
        self.case, self.scheduler, self.rng = case, scheduler, rng
        self.network, self.pricing, self._sizing = Network(case, limits), Pricing(case, scheduler), Sizing()
        self.decided = bool(np.equal(*status_bounds(case)).all())  # then there is nothing to choose
        self._priced: tuple[Plan, int] | None = None  # the plan of the present market, and the trials noted by then
        self._unseen = 0.0  # what the last dispatch that was priced would pay at limits that its market lacked
        self._noted, self.trust = 0, TrustRegion()
        self._parts: Neighbourhoods | None = None
        self._longest_pricing = 0.0  # seconds
        self._rounded_in_vain = False  # the present market in the present region, which would only give the same again

    @property
    def power_prices(self) -> Floats:
        """By period."""
        return self.pricing.master.prices_of(Family.BALANCE)

    def first_look(self, plan: Plan, budget: Deadline) -> Candidate | None:
        """From rough prices, with the losses and limits of a first dispatch. None if the time was too short."""
        pricing = self.pricing
        with self._pricing_stage() as entry:
            pricing.open(self.network.market_at_rest(plan.solution))
            progress = pricing.settle(_FIRST_LOOK, _ROUNDS, budget.share(_FIRST_LOOK_SHARE))
            if progress:
                self.network.expect(pricing.turnover)
                pricing.open(self._estimated_market(plan.solution))
                progress = pricing.settle(_ROUGH, _ROUNDS, budget.share(_FIRST_LOOK_SHARE)) or progress
                self._breaks_limits(pricing)
            entry["error"] = progress and progress.error
        return None if progress is None else Candidate(nearest_statuses(pricing), pricing.outputs())

    def first(self, plan: Plan, sample: Callable[[], Sample | None], budget: Deadline) -> Candidate:
        """After the first look: statuses and a dispatch, however rough the prices are when their time ends.

        AC solves of a few periods say more of the network than DC estimates do, as far as there is a `sample` of them.
        """

        def market() -> Market:
            return self.network.sampled_market(solves) if (solves := sample()) else self._estimated_market(plan.solution)

        fine = _ESTIMATED if len(self.case.branches) else _FINE
        with self._pricing_stage() as entry:
            progress = self._settle(self.pricing, market, budget.share(_BEFORE_FIRST), fine)
            entry |= {"error": progress and progress.error, "sampled": self.network.solved}
        return self._round(self.pricing, plan, budget, fine)

    def by_rounding(self, plan: Plan, budget: Deadline) -> Candidate | None:
        """The market's own optimum, rounded, whatever the plan's statuses are. None unless it promises a gain."""
        if not self._price(plan, budget.share(_BEFORE_ROUNDING)) or self._rounded_in_vain:
            return None
        candidate = self._round(self._trusted(plan, budget.share(_BEFORE_ROUNDING)), plan, budget)
        if candidate.gain > self._tolerance(plan) and self.trust.is_new(candidate.on):
            return candidate
        step = self.trust.devices
        self.trust.pass_over(int((candidate.on != plan.solution.on).any(axis=0).sum()), candidate.gain)
        self._rounded_in_vain = bool(self.trust.devices == step and budget.left)
        return None

    def search_from(self, plan: Plan, pricing_budget: Deadline, budget: Deadline) -> Search | None:
        """None if the time was too short to set one up."""
        if not self._price(plan, pricing_budget):
            return None
        if self._parts is None and (doubts := assess(self.pricing, plan.solution.on, budget)):
            self._parts = Neighbourhoods(self.case, doubts, self._cost(plan) - doubts.value, self.rng)
        if self._parts is None:
            return None
        return Search(self.pricing.market, self._parts, self._sizing, Candidate.of(plan), self._tolerance(plan))

    def learn(self, other: Plan) -> None:
        """Take in a solution other than the best: its prices become cuts."""
        if all(other.duals):
            self.network.trials.append(other)
            self._noted += 1

    def forget_trials(self) -> bool:
        """Returns whether there were any."""
        known = bool(self.network.trials)
        self.network.trials.clear()
        self._noted += known
        return known

    def _price(self, plan: Plan, budget: Deadline) -> bool:
        """Bring the market up to date. Returns whether it has prices."""
        self.trust.visit(plan.solution.on)
        if self._priced is not None and self._priced[1] == self._noted and _much_the_same(self._priced[0], plan):
            return True
        with self._pricing_stage() as entry:
            self._priced, self._parts, self._rounded_in_vain = None, None, False
            if progress := self._settle(self.pricing, lambda: self.network.market(plan), budget):
                self._priced = plan, self._noted
                entry |= {"error": progress.error, "gap": self._cost(plan) - progress.value}
        return self._priced is not None

    def _trusted(self, plan: Plan, budget: Deadline) -> Pricing:
        """The market within the trust region. Until a trial has sized that, DC flows show what gain is false."""
        pricing, on, step = self.pricing, plan.solution.on, self.trust.step
        for _ in range(_NARROWINGS):
            moving = int((abs(pricing.statuses() - on) > 0.5).any(axis=0).sum())
            gain = self._cost(plan, pricing) - pricing.expected_cost()
            false = self._unseen > max(_FALSE * gain, ROUGHLY * pricing.turnover)
            if false and moving <= step and np.isinf(self.trust.devices):
                step = self.trust.shrunk(moving)
            narrower = near(pricing, on, int(step), self.rng, budget) if moving > step and budget.left else None
            if narrower is None:
                break
            with self.scheduler.stage("prices", devices=int(step)):
                self.network.forget_dispatches()
                if narrower.settle(_ROUGH, _ROUNDS, budget) is None:
                    break
                self._breaks_limits(narrower)
                self._settle(pricing := narrower, lambda: self.network.market(plan), budget)
        return pricing

    def _settle(
        self, pricing: Pricing, market: Callable[[], Market], budget: Deadline, fine: float = _FINE
    ) -> Progress | None:
        """Price a market, and make it again while its dispatch breaks limits that it lacks, and ever fewer."""
        progress, unseen = None, [np.inf] * 2
        for _ in range(_NEW_LIMITS):
            pricing.open(market())
            for tolerance in (_ROUGH, fine):  # rough prices show most of the limits
                progress = pricing.settle(tolerance, _ROUNDS, budget) or progress
                if progress is None or not budget.left:
                    return progress
                again = self._breaks_limits(pricing) and self._unseen < _FEWER * unseen[-2]
                if not again and self._unseen > _FALSE * pricing.turnover:  # finer prices would be no truer
                    return progress
                if again:
                    break
            else:
                return progress
            unseen.append(self._unseen)
        return pricing.settle(fine, _ROUNDS, budget) or progress

    def _estimated_market(self, settings: Solution) -> Market:
        return self.network.estimated_market(settings, by_period(self.pricing.outputs()).power, self.power_prices)

    def _breaks_limits(self, pricing: Pricing) -> bool:
        self._unseen = self.network.unseen_penalties(by_period(pricing.outputs()).power, pricing.turnover)
        return self._unseen > (ROUGHLY if self.network.solved else _AT_FIRST) * pricing.turnover

    def _round(self, root: Pricing, plan: Plan, budget: Deadline, fine: float = _FINE / 10) -> Candidate:
        # On a grid, the market's own error would undo any finer rounding.
        quick = max(_QUICK_ROUNDING * self._longest_pricing, _LEAST_ROUNDING)
        longest = quick if len(self.case.branches) else np.inf

        def settle(pricing: Pricing) -> float:
            progress = pricing.settle(fine, _ROUNDS // 2, budget.share(0.5, longest / 2))
            return np.inf if progress is None else pricing.expected_cost()

        with self.scheduler.stage("rounding") as entry:
            whole = rounded(root, budget.share(_BEFORE_POLISH, longest))
            whole, cost = backtracked(root, whole, settle, budget.share(1.0, longest))
            entry["predicted"] = gain = self._cost(plan, root) - cost
        return Candidate(whole.must, whole.outputs(), gain)

    def _cost(self, plan: Plan, pricing: Pricing | None = None) -> float:
        """Of a plan in the market."""
        market, score = (pricing or self.pricing).market, plan.evaluation.summary
        switching = sum(score[f"sum_{kind}_t_z_{event}"] for kind in ("acl", "xfr") for event in ("su", "sd"))
        charge = market.charge(market.completed(Candidate.of(plan).outputs.ravel()))
        return score["z_cost"] - switching - score["z_value"] + charge

    def _tolerance(self, plan: Plan) -> float:
        return _TOLERANCE * abs(plan.z) + 1e-6

    @contextlib.contextmanager
    def _pricing_stage(self) -> Iterator[Entry]:
        began = clock.now()
        with self.scheduler.stage("prices") as entry:
            yield entry
        self._longest_pricing = max(self._longest_pricing, clock.now() - began)


def _much_the_same(then: Plan, now: Plan) -> bool:
    same = all((getattr(then.solution, name) == getattr(now.solution, name)).all() for name in ("on", "closed"))
    return same and abs(now.z - then.z) <= _DRIFT * abs(spend(now.evaluation))
