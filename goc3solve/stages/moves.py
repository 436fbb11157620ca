"""The improvement loop's moves, chosen by their measured gain per second."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.run import Run
from goc3solve.stages.ac_window import Effort
from goc3solve.stages.recommit import Recommitter
from goc3solve.stages.sweep import sweep

_WORTHWHILE = 3e-7  # of z: a move that gains less has not paid


@dataclass
class Move:
    make: Callable[[], None]
    patience: int  # fruitless tries in a row before it rests
    rate: float = float("inf")  # recent gain per second; an untried move goes first
    failures: int = 0
    z_when_tried: float = -float("inf")


def redispatch(run: Run, name: str, effort: Effort, budget: Deadline, longest: int | None = None) -> None:
    with run.stage(name) as entry:
        before = run.plan
        after = sweep(run, before, effort, budget, longest)
        entry["gain"] = after.z - before.z
    run.best.keep(after)
    run.best.attach_duals(after)


class Moves:
    def __init__(self, run: Run, recommitter: Recommitter, pass_seconds: float) -> None:
        self.run, self.recommitter, self.pass_seconds = run, recommitter, pass_seconds
        self.moves = {
            "commitment": Move(self._recommit, patience=8),
            "dispatch": Move(self._sweep, patience=2),
            "shunts": Move(self._round_shunts, patience=1),
        }

    def make_opening_moves(self) -> None:
        for name in ("dispatch", "commitment"):
            self._make(self.moves[name])

    def make_while_they_pay(self) -> str:
        while self.run.deadline.left > self.pass_seconds / 4:
            move = self._choose()
            if move is None:
                return "no move pays"
            self._make(move)
        return "time limit"

    def _choose(self) -> Move | None:
        """A resting move wakes once the others have changed the solution enough."""
        z = self.run.plan.z
        awake = [m for m in self.moves.values() if m.failures < m.patience or z - m.z_when_tried > 10 * _WORTHWHILE * abs(z)]
        return max(awake, key=lambda move: move.rate + (z - move.z_when_tried) / (50 * self.pass_seconds), default=None)

    def _make(self, move: Move) -> None:
        z, began = self.run.plan.z, time.monotonic()
        move.make()
        gain, seconds = self.run.plan.z - z, time.monotonic() - began
        move.failures = 0 if gain > _WORTHWHILE * abs(z) else move.failures + 1
        # Gains shrink quickly, so a move's last rate counts for little after a large gain.
        move.rate = gain / seconds if move.rate > 10 * gain / seconds and gain > 0 or move.rate == float("inf") else (move.rate + gain / seconds) / 2
        move.z_when_tried = self.run.plan.z

    def _sweep(self) -> None:
        began = time.monotonic()
        joint = self.run.case.periods if self.moves["dispatch"].failures else None
        redispatch(self.run, "contingency re-solves", Effort(), self._budget(), joint)
        self.pass_seconds = min(self.pass_seconds, 2 * (time.monotonic() - began))

    def _round_shunts(self) -> None:
        if (self.run.case.shunts.step_lb < self.run.case.shunts.step_ub).any():
            redispatch(self.run, "shunt rounding", Effort(rounding=4), self._budget())

    def _recommit(self) -> None:
        seconds = min(max(self.run.options.timeout / 15, self.pass_seconds), max(10.0, 2 * self.pass_seconds))
        self.recommitter(self._budget(), seconds)

    def _budget(self) -> Deadline:
        return self.run.deadline.share(1.0, max(30.0, 30 * self.pass_seconds))
