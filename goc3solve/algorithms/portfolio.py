"""Runs moves side by side, and gives each workers in proportion to what it has been gaining."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from goc3solve.algorithms.policy import Policy
from goc3solve.dispatch.ac_window import least_gain
from goc3solve.runtime import clock
from goc3solve.runtime.activity import Activity
from goc3solve.runtime.scheduler import Scheduler


class Outcome(NamedTuple):
    gain: float = 0.0
    expected: float = 0.0  # what the move had predicted
    exhausted: bool = False  # whether it has proved that it can find no more


@dataclass(eq=False)
class Move:
    make: Callable[[], Outcome | None]  # None if another move made the try pointless, which is no failure
    rate: float  # expected gain per second of one core
    patience: int  # fruitless tries in a row before it rests
    possible: Callable[[], bool] = lambda: True
    copies: bool = False  # whether several tries at once can use many workers
    failures: int = 0
    z_when_tried: float = 0.0

    def record(self, outcome: Outcome, seconds: float, least: float, disappointment: float) -> None:
        if outcome.gain > least:
            self.failures, self.rate = 0, outcome.gain / seconds
        else:  # what it learnt from the loss makes the next try sounder
            self.failures += self.patience if outcome.exhausted else 1
            self.rate = max(self.rate / disappointment, outcome.expected / seconds / disappointment**self.failures)


class Portfolio:
    def __init__(self, scheduler: Scheduler, policy: Policy, z: Callable[[], float]) -> None:
        self.scheduler, self.moves, self.policy, self._z = scheduler, list[Move](), policy, z
        self._running: dict[Activity, Move] = {}

    def add(self, move: Move) -> None:
        move.z_when_tried = self._z()
        self.moves.append(move)

    @property
    def resting(self) -> bool:
        """Whether no move is running, and none can start."""
        return not (self._under_way() or self._startable())

    def awake(self) -> list[Move]:
        least = self.policy.waking * least_gain(self._z())
        return [move for move in self.moves if move.failures < move.patience or self._z() - move.z_when_tried > least]

    def play(self, until: Callable[[], object]) -> None:
        """The moves that are running then go on whenever the scheduler waits."""
        while not until():
            self._running = {activity: move for activity, move in self._running.items() if not activity.ended}
            if move := self._next():
                self._running[self.scheduler.start(partial(self._make, move))] = move
            best = max((move.rate for move in self._running.values()), default=0.0)
            for activity, each in self._running.items():
                activity.weight = max(each.rate / best, self.policy.least_weight) if best > 0 else 1.0
            self.scheduler.wait(lambda: until() or self._next() or any(activity.ended for activity in self._running))

    def stop(self) -> None:
        for activity in self._running:
            self.scheduler.cancel(activity)
        self._running.clear()

    def _under_way(self) -> list[Move]:
        return [move for activity, move in self._running.items() if not activity.ended]

    def _startable(self) -> list[Move]:
        running, copies = self._under_way(), max(self.scheduler.size // self.policy.workers_per_copy, 1)
        free = [move for move in self.awake() if running.count(move) < (copies if move.copies else 1)]
        return [move for move in free if move.possible()]

    def _next(self) -> Move | None:
        """The best move, if a worker is idle or it promises more than all that are running."""
        running = self._under_way()
        move = max(self._startable(), key=lambda move: (-running.count(move), move.rate), default=None)
        return move if move and (self.scheduler.idle or all(move.rate > other.rate for other in running)) else None

    def _make(self, move: Move) -> None:
        began, spent = clock.now(), self.scheduler.current.spent
        # Tasks cannot be interrupted, so between the leader's steps the others' long ones would take all workers.
        leading = all(move.rate >= other.rate for other in self._running.values())
        with self.scheduler.reserving() if leading else contextlib.nullcontext():
            outcome = move.make()
        if outcome is not None:
            seconds = clock.now() - began - spent["waited"] + spent["busy"]
            move.record(outcome, max(seconds, 1e-3), least_gain(self._z()), self.policy.disappointment)
            move.z_when_tried = self._z()
