"""The improvement loop's moves, chosen by their measured gain per second."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from goc3solve.algorithms.compiling import compiled_in_time, prepare_workers
from goc3solve.algorithms.recommit import Recommitter
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.arrays import Floats
from goc3solve.dispatch.ac_window import PASSING, USUAL, Effort
from goc3solve.dispatch.reserves import allocate_reserves
from goc3solve.dispatch.settled import Settled
from goc3solve.dispatch.shunts import step_gains
from goc3solve.dispatch.windows import Window, longest_window, shortest_window
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Deadline
from goc3solve.switching.switcher import Switcher

_FIRST_COMMITMENT_SHARE = 0.2  # of the time, at most: only the largest grids need it
_STEPPING = Effort(rounding=3)
_STEPS_KEPT = 0.1  # of what the shunts' prices promise, since prices give way to a step
_MILP_SECONDS, _MILP_GROWTH = 3.0, 1.6  # many small neighbourhoods gain fastest, until they stop paying
_ROUND_SECONDS = 20.0  # of commitment search between AC trials, unless those take longer
_STALE = 30  # least gains: once other moves have gained so much, a resting one may have new work
_NETWORK_TERMS = (
    "sum_bus_t_z_p", "sum_bus_t_z_q", "sum_acl_t_z_s", "sum_xfr_t_z_s", "z_k_worst_case", "z_k_average_case",
)  # fmt: skip
_CONGESTED = 0.01  # network penalties, as a share of z
_LEAST_GAIN = 3e-7  # of z: about the AC solves' own error
_DISAPPOINTMENT = 10.0  # a fruitless try divides a move's expected rate by this
_STALE_PASSES = 1000.0  # what others have gained counts as a rate over so many AC passes, which only breaks ties
_SWITCHING_SHARE, _SWITCHING_PASSES, _SWITCHING_SECONDS = 0.6, 8.0, 2.0  # a round: of the time left, at most, at least
_PASS_MARGIN = 1.5  # a pass may take so much longer than the last one did
_FIRST_DISPATCH_SHARE = 0.8  # of the time left; the rest assembles and scores what was solved
_HUNG = 30.0  # passes, and seconds at the least, after which a move is given up


def _least_gain(z: float) -> float:
    """A move that gains less has not paid."""
    return _LEAST_GAIN * abs(z) + 1e-5


@dataclass(eq=False)
class Move:
    make: Callable[[], float | None]  # may return the gain that it expected
    patience: int  # fruitless tries in a row before it rests
    rate: float = float("inf")  # expected gain per second; an untried move goes first
    failures: int = 0
    z_when_tried: float = 0.0

    def record(self, gain: float, expected: float, seconds: float, z: float) -> None:
        paid = gain > _least_gain(z)
        self.failures, self.z_when_tried = 0 if paid else self.failures + 1, z
        self.rate = gain / seconds if paid or self.rate == float("inf") else self.rate / _DISAPPOINTMENT
        if not paid:  # what it learnt from the loss makes the next try sounder
            self.rate = max(self.rate, expected / seconds / _DISAPPOINTMENT**self.failures)


class Moves:
    def __init__(self, run: Run, recommitter: Recommitter, patience: int) -> None:
        self.run, self.recommitter, self.switcher = run, recommitter, Switcher(run.case, run.pool)
        self.settled = Settled(run.case)
        self.pass_seconds = 0.0  # what one AC solve of every period takes
        self.dispatch, self.switching = Move(self._redispatch, patience=2), Move(self._switch, patience=2)
        self.rounding, self.search = Move(self._round, patience=3), Move(self._search, patience)
        self.stepping = Move(self._step_shunts, patience=1, rate=0.0)
        self.moves = [self.dispatch, self.rounding, self.search, self.stepping]

    def make_opening_moves(self, keep_commitment: bool) -> None:
        """Statuses by prices, their AC solution, and a pass for the contingencies."""
        run, first = self.run, None
        if not keep_commitment and compiled_in_time(run):
            first = self.recommitter.commit_first(run.deadline.share(_FIRST_COMMITMENT_SHARE))
        self._dispatch_first(first or run.plan)
        self.pass_seconds = run.log.durations("first dispatch")[-1]
        for move in self.moves:
            move.z_when_tried = run.plan.z
        if run.options.allow_switching and self._congested():  # other moves would only fit themselves to it
            self.allow_switching()
            self._make(self.switching)
        if self._fits(self.dispatch):
            self._make(self.dispatch)
        self.stepping.rate = self._promised_by_shunts().sum() / (_STEPPING.rounding * self.pass_seconds)

    def allow_switching(self) -> None:
        if self.switching not in self.moves:
            self.moves.append(self.switching)

    def settle_commitment(self, until: Deadline) -> bool:
        """Make moves until a commitment search gains nothing. Returns whether that came in time."""
        while until.left and not self.search.failures and not self.run.gap_reached and self._make_best():
            pass
        return self.search.failures > 0

    def make_while_they_pay(self) -> str:
        """Returns why it stopped."""
        run = self.run
        while not run.gap_reached:
            if not self._make_best():
                if run.deadline.left:
                    budget = run.deadline.share(1.0, 1 + self.pass_seconds)
                    run.best.keep(allocate_reserves(dispatcher(run), run.plan, budget))
                return "time limit" if self._awake() else "no move pays"
        return "gap reached"

    def _make_best(self) -> bool:
        possible = [move for move in self._awake() if self._fits(move)]
        if possible:
            self._make(
                max(possible, key=lambda move: move.rate + self._stale(move) / (_STALE_PASSES * self.pass_seconds))
            )
        return bool(possible)

    def _awake(self) -> list[Move]:
        least = _STALE * _least_gain(self.run.plan.z)
        return [move for move in self.moves if move.failures < move.patience or self._stale(move) > least]

    def _congested(self) -> bool:
        score = self.run.plan.evaluation.summary
        return sum(abs(score[key]) for key in _NETWORK_TERMS) > _CONGESTED * abs(score["z"])

    def _stale(self, move: Move) -> float:
        """How much the other moves have gained since this one was tried, which may have given it new work."""
        return self.run.plan.z - move.z_when_tried

    def _fits(self, move: Move) -> bool:
        """A sweep that is cut short keeps its finished windows; a new commitment needs them all."""
        one_round = min(self.run.pool.size / self.run.case.periods, 0.5)
        passes = 2.0 if move in (self.rounding, self.search) else one_round
        return self.run.deadline.left > passes * self.pass_seconds + 0.2

    def _make(self, move: Move) -> None:
        z, began = self.run.plan.z, time.monotonic()
        expected = move.make() or 0.0
        move.record(self.run.plan.z - z, expected, time.monotonic() - began, self.run.plan.z)

    def _sweep(self, name: str, before: Plan, windows: list[Window], effort: Effort) -> Plan:
        with self.run.pool.stage(name, periods=sum(len(window.duals) for window in windows)) as entry:
            after = dispatcher(self.run).sweep(before, windows, effort, self._budget())
            entry["gain"] = after.z - before.z
        self.run.best.keep(after)
        self.run.best.attach_duals(after)
        return after

    def _dispatch_first(self, start: Plan) -> None:
        run = self.run
        windows, was_best = dispatcher(run).windows(start.solution, start, shortest_window(run.case)), start is run.plan
        if self._sweep("first dispatch", start, windows, PASSING) is not run.plan and not was_best:
            self._dispatch_first(run.plan)  # the best plan needs prices of its own

    def _redispatch(self) -> None:
        """Once split windows stop paying, linked periods are solved together even if that leaves workers idle."""
        run, before = self.run, self.run.plan
        longest = longest_window(run.case) if self.dispatch.failures else None
        every = dispatcher(run).windows(before.solution, before, longest)
        if windows := self.settled.unsettled(before, every):
            after = self._sweep("contingency re-solves", before, windows, USUAL)
            self.settled.note(before, after, windows, _least_gain(after.z))
        if len(windows) == len(every):
            self.pass_seconds = min(self.pass_seconds, _PASS_MARGIN * run.log.durations("contingency re-solves")[-1])

    def _step_shunts(self) -> None:
        """Only in the windows whose prices promise a gain."""
        run, plan = self.run, self.run.plan
        promised = self._promised_by_shunts()
        every, least = dispatcher(run).windows(plan.solution, plan), _least_gain(plan.z) / run.case.periods
        if windows := [window for window in every if promised[window.periods].mean() > least]:
            self._sweep("shunt rounding", plan, windows, _STEPPING)

    def _promised_by_shunts(self) -> Floats:
        """By period."""
        plan = self.run.plan
        return _STEPS_KEPT * step_gains(self.run.case, plan.solution, plan.duals).sum(axis=1)

    def _round(self) -> float:
        seconds = self._commitment_seconds()
        return self.recommitter.round_prices(self.run.deadline.share(1.0, seconds), self._budget(seconds))

    def _search(self) -> None:
        seconds = self._commitment_seconds()
        each = min(_MILP_SECONDS * _MILP_GROWTH**self.search.failures, seconds)
        if self.recommitter.search(each, self.run.deadline.share(1.0, seconds), self._budget(seconds)):
            self.search.failures += self.search.patience

    def _commitment_seconds(self) -> float:
        prepare_workers(self.run)
        usual = max(min(self.run.options.timeout / 10 + 2, _ROUND_SECONDS), 2 * self.pass_seconds)
        return min(usual, self.run.deadline.left - _PASS_MARGIN * self.pass_seconds)

    def _switch(self) -> None:
        run, before = self.run, self.run.plan
        budget = run.deadline.share(_SWITCHING_SHARE, max(_SWITCHING_PASSES * self.pass_seconds, _SWITCHING_SECONDS))
        with run.pool.stage("switching") as entry:
            run.best.keep(self.switcher.switched(dispatcher(run), before, budget))
            entry["gain"] = run.plan.z - before.z
        run.switching_gain += entry["gain"]

    def _budget(self, extra: float = 0.0) -> Deadline:
        """Generous, but finite, so that a solver that never returns costs one move and not the run."""
        if not self.pass_seconds:
            return self.run.deadline.share(_FIRST_DISPATCH_SHARE)
        return self.run.deadline.share(1.0, 2 * extra + _HUNG * max(1.0, self.pass_seconds))
