"""The moves that improve the best plan, each with a first guess at what it gains."""

import math

from goc3solve.algorithms.compiling import prepare_workers
from goc3solve.algorithms.incumbent import merge_parts, merge_plan, recommitted
from goc3solve.algorithms.opening import open_run
from goc3solve.algorithms.portfolio import Move, Outcome, Portfolio
from goc3solve.algorithms.pricing import Pricing
from goc3solve.algorithms.recommit import Recommitter
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.dispatch.ac_window import USUAL, Effort, least_gain
from goc3solve.dispatch.reserves import allocate_reserves
from goc3solve.dispatch.settled import Settled
from goc3solve.dispatch.sweep import worst_first
from goc3solve.dispatch.windows import Window, longest_window
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.scheduler import core_seconds
from goc3solve.scoring.evaluate import spend
from goc3solve.switching.switcher import Switcher

_NETWORK_TERMS = (
    "sum_bus_t_z_p", "sum_bus_t_z_q", "sum_acl_t_z_s", "sum_xfr_t_z_s", "z_k_worst_case", "z_k_average_case",
)  # fmt: skip


class Moves:
    def __init__(self, run: Run, keep_commitment: bool, patience: int) -> None:
        """Opens the run. `patience` is that of the search."""
        self.run, self.policy, self.recommitter = run, run.policy, Recommitter(run, pricing := Pricing(run))
        self.settled, self.switcher = Settled(run.case), Switcher(run.case, run.scheduler)
        self.pass_work = max(open_run(run, pricing, keep_commitment), 1e-3)  # seconds of one core, for all periods
        self.portfolio = Portfolio(run.scheduler, run.policy, lambda: run.plan.z)
        per_second = abs(spend(run.plan.evaluation)) / self.pass_work
        mending = (
            self.policy.dispatch_gain * per_second
            + self.policy.mended_penalties * self._network_penalties() / self.pass_work
        )
        self.dispatch = Move(self._redispatch, mending, 2, self._sweep_fits)
        self.search = Move(self._search, self.policy.search_gain * per_second, patience, self._trial_fits, copies=True)
        self.switching = Move(self._switch, per_second, 2, self._sweep_fits)
        diving = Move(self._dive, self.policy.diving_gain * per_second, 3, self._trial_fits, copies=True)
        for move in (self.dispatch, *(() if pricing.decided else (diving, self.search))):
            self.portfolio.add(move)

    @property
    def pass_seconds(self) -> float:
        """What an AC solve of every period takes on all workers."""
        return self.pass_work / min(self.run.scheduler.size, self.run.case.periods)

    @property
    def congested(self) -> bool:
        return self._network_penalties() > self.policy.congested * abs(self.run.plan.z)

    @property
    def commitment_settled(self) -> bool:
        return self.search.failures > 0 or self.portfolio.resting

    def allow_switching(self) -> None:
        if self.switching not in self.portfolio.moves:
            self.portfolio.add(self.switching)

    def finish(self) -> str:
        """End the moves, and say why."""
        run = self.run
        self.portfolio.stop()
        if run.gap_reached:
            return "gap reached"
        if run.deadline.left:
            run.best.keep(allocate_reserves(dispatcher(run), run.plan, run.deadline.share(1.0, 1 + self.pass_seconds)))
        return "time limit" if self.portfolio.awake() else "no move pays"

    def _network_penalties(self) -> float:
        return sum(abs(self.run.plan.evaluation.summary[key]) for key in _NETWORK_TERMS)

    def _sweep_fits(self) -> bool:
        """One that is cut short keeps its finished windows."""
        return self.run.deadline.left > min(self.pass_work / self.run.case.periods, self.pass_seconds / 2) + 0.2

    def _trial_fits(self) -> bool:
        return self.run.deadline.left > 2 * self.pass_seconds + 0.2

    def _sweep(self, name: str, windows: list[Window], effort: Effort) -> Outcome | None:
        """Windows that have not begun when the commitment changes are dropped."""
        run, origin, activity = self.run, self.run.plan, self.run.scheduler.current
        activity.obsolete = lambda: run.plan is not origin and (run.plan.solution.on != origin.solution.on).any()
        with run.scheduler.stage(name) as entry:
            parts = dispatcher(run).solve(worst_first(origin, windows), effort, self._budget())
            entry |= {"periods": sum(len(solved.duals) for _, solved in parts), "gain": merge_parts(run, origin, parts)}
        if entry["periods"] == run.case.periods:
            self.pass_work = min(self.pass_work, self.policy.pass_margin * core_seconds(entry))
        overtaken = recommitted(run.case, origin, run.plan).any() and entry["gain"] <= least_gain(self.run.plan.z)
        return None if overtaken else Outcome(entry["gain"])

    def _redispatch(self) -> Outcome | None:
        """Once split windows stop paying, linked periods are solved together even if that leaves workers idle."""
        run, before = self.run, self.run.plan
        longest = longest_window(run.case) if self.dispatch.failures else None
        if not (windows := self.settled.unsettled(before, dispatcher(run).windows(before.solution, before, longest))):
            return Outcome()
        outcome = self._sweep("contingency re-solves", windows, USUAL)
        if not recommitted(run.case, before, run.plan).any():
            self.settled.note(before, run.plan, windows, least_gain(self.run.plan.z))
        return outcome

    def _dive(self) -> Outcome | None:
        seconds = self._commitment_seconds()
        return self.recommitter.dive(seconds, self._budget(seconds))

    def _search(self) -> Outcome | None:
        seconds = self._commitment_seconds()
        each = min(self.policy.milp_seconds * self.policy.milp_growth**self.search.failures, seconds)
        until = self.run.deadline.share(1.0, self.run.deadline.left - self.policy.pass_margin * self.pass_seconds)
        return self.recommitter.search(each, math.ceil(2 * seconds / each), until, self._budget(seconds))

    def _commitment_seconds(self) -> float:
        prepare_workers(self.run)
        usual = max(min(self.run.options.timeout / 10 + 2, self.policy.round_seconds), self.pass_work)
        return max(min(usual, self.run.deadline.left - self.policy.pass_margin * self.pass_seconds), 0.1)

    def _switch(self) -> Outcome:
        run, origin = self.run, self.run.plan
        budget = run.deadline.share(self.policy.switching, max(self.policy.switching_passes * self.pass_seconds, 2.0))
        with run.scheduler.stage("switching") as entry:
            switched = self.switcher.switched(dispatcher(run), origin, budget.share(self.policy.scouting), budget)
            entry["gain"] = merge_plan(run, origin, switched)
        run.switching_gain += entry["gain"]
        return Outcome(entry["gain"])

    def _budget(self, extra: float = 0.0) -> Deadline:
        """Generous, but finite, so that a solver that never returns costs one move and not the run."""
        return self.run.deadline.share(1.0, self.policy.hung * (extra + max(1.0, self.pass_seconds)))
