"""The moves that improve the best plan, each with a first guess at what it gains."""

import math

from goc3solve.algorithms.compiling import prepare_workers
from goc3solve.algorithms.incumbent import merge_parts, merge_plan, recommitted
from goc3solve.algorithms.portfolio import Move, Outcome, Portfolio
from goc3solve.algorithms.recommit import Recommitter
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.arrays import Floats
from goc3solve.dispatch.ac_window import USUAL, Effort
from goc3solve.dispatch.reserves import allocate_reserves
from goc3solve.dispatch.settled import Settled
from goc3solve.dispatch.shunts import step_gains
from goc3solve.dispatch.sweep import worst_first
from goc3solve.dispatch.windows import Window, longest_window
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.scheduler import core_seconds
from goc3solve.scoring.evaluate import spend
from goc3solve.switching.switcher import Switcher

_STEPPING = Effort(rounding=3)
_STEPS_KEPT = 0.1  # of what the shunts' prices promise, since prices give way to a step
_MILP_SECONDS, _MILP_GROWTH = 3.0, 1.6  # many small neighbourhoods gain fastest, until they stop paying
_ROUND_SECONDS = 20.0  # of commitment search between AC trials, unless those take longer
_NETWORK_TERMS = (
    "sum_bus_t_z_p", "sum_bus_t_z_q", "sum_acl_t_z_s", "sum_xfr_t_z_s", "z_k_worst_case", "z_k_average_case",
)  # fmt: skip
_CONGESTED = 0.01  # network penalties, as a share of z
_LEAST_GAIN = 3e-7  # of z: about the AC solves' own error
# What a first try is taken to gain in one AC pass's time: of the spend, and for a re-solve of the network's penalties.
_DIVING_GAIN, _SEARCH_GAIN, _DISPATCH_GAIN, _MENDED = 2e-3, 2e-4, 3e-4, 0.03
_SWITCHING_SHARE, _SWITCHING_PASSES, _SWITCHING_SECONDS = 0.6, 8.0, 2.0  # a round: of the time left, at most, at least
_PASS_MARGIN = 1.5  # a pass may take so much longer than the last one did
_HUNG = 30.0  # passes, and seconds at the least, after which a move is given up


class Moves:
    def __init__(self, run: Run, recommitter: Recommitter, pass_work: float, patience: int) -> None:
        """`pass_work` is what one core takes for an AC solve of every period."""
        self.run, self.recommitter, self.switcher = run, recommitter, Switcher(run.case, run.scheduler)
        self.settled, self.pass_work = Settled(run.case), max(pass_work, 1e-3)
        self.portfolio = Portfolio(run.scheduler, lambda: run.plan.z, self._least_gain)
        per_second = abs(spend(run.plan.evaluation)) / self.pass_work
        mending = _DISPATCH_GAIN * per_second + _MENDED * self._network_penalties() / self.pass_work
        stepping = self._promised_by_shunts().sum() / (_STEPPING.rounding * self.pass_work)
        self.dispatch = Move(self._redispatch, mending, 2, self._sweep_fits)
        self.search = Move(self._search, _SEARCH_GAIN * per_second, patience, self._trial_fits, copies=True)
        self.switching = Move(self._switch, per_second, 2, self._sweep_fits)
        diving = Move(self._dive, _DIVING_GAIN * per_second, 3, self._trial_fits, copies=True)
        for move in (self.dispatch, diving, self.search, Move(self._step_shunts, stepping, 1, self._sweep_fits)):
            self.portfolio.add(move)

    @property
    def pass_seconds(self) -> float:
        """What an AC solve of every period takes on all workers."""
        return self.pass_work / min(self.run.scheduler.size, self.run.case.periods)

    @property
    def congested(self) -> bool:
        return self._network_penalties() > _CONGESTED * abs(self.run.plan.z)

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

    def _least_gain(self) -> float:
        """A move that gains less has not paid."""
        return _LEAST_GAIN * abs(self.run.plan.z) + 1e-5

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
            self.pass_work = min(self.pass_work, _PASS_MARGIN * core_seconds(entry))
        overtaken = recommitted(run.case, origin, run.plan).any() and entry["gain"] <= self._least_gain()
        return None if overtaken else Outcome(entry["gain"])

    def _redispatch(self) -> Outcome | None:
        """Once split windows stop paying, linked periods are solved together even if that leaves workers idle."""
        run, before = self.run, self.run.plan
        longest = longest_window(run.case) if self.dispatch.failures else None
        if not (windows := self.settled.unsettled(before, dispatcher(run).windows(before.solution, before, longest))):
            return Outcome()
        outcome = self._sweep("contingency re-solves", windows, USUAL)
        if not recommitted(run.case, before, run.plan).any():
            self.settled.note(before, run.plan, windows, self._least_gain())
        return outcome

    def _step_shunts(self) -> Outcome | None:
        """Only in the windows whose prices promise a gain."""
        plan, promised, least = self.run.plan, self._promised_by_shunts(), self._least_gain() / self.run.case.periods
        windows = [w for w in dispatcher(self.run).windows(plan.solution, plan) if promised[w.periods].mean() > least]
        return self._sweep("shunt rounding", windows, _STEPPING) if windows else Outcome()

    def _promised_by_shunts(self) -> Floats:
        """By period."""
        plan = self.run.plan
        return _STEPS_KEPT * step_gains(self.run.case, plan.solution, plan.duals).sum(axis=1)

    def _dive(self) -> Outcome | None:
        seconds = self._commitment_seconds()
        return self.recommitter.dive(seconds, self._budget(seconds))

    def _search(self) -> Outcome | None:
        seconds = self._commitment_seconds()
        each = min(_MILP_SECONDS * _MILP_GROWTH**self.search.failures, seconds)
        until = self.run.deadline.share(1.0, self.run.deadline.left - _PASS_MARGIN * self.pass_seconds)
        return self.recommitter.search(each, math.ceil(2 * seconds / each), until, self._budget(seconds))

    def _commitment_seconds(self) -> float:
        prepare_workers(self.run)
        usual = max(min(self.run.options.timeout / 10 + 2, _ROUND_SECONDS), self.pass_work)
        return max(min(usual, self.run.deadline.left - _PASS_MARGIN * self.pass_seconds), 0.1)

    def _switch(self) -> Outcome:
        run, origin = self.run, self.run.plan
        budget = run.deadline.share(_SWITCHING_SHARE, max(_SWITCHING_PASSES * self.pass_seconds, _SWITCHING_SECONDS))
        with run.scheduler.stage("switching") as entry:
            entry["gain"] = merge_plan(run, origin, self.switcher.switched(dispatcher(run), origin, budget))
        run.switching_gain += entry["gain"]
        return Outcome(entry["gain"])

    def _budget(self, extra: float = 0.0) -> Deadline:
        """Generous, but finite, so that a solver that never returns costs one move and not the run."""
        return self.run.deadline.share(1.0, _HUNG * (extra + max(1.0, self.pass_seconds)))
