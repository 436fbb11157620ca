"""Runs activities side by side on one pool, by stride scheduling on the work clock."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from greenlet import getcurrent, greenlet

from goc3solve import work
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.log import Entry, TimingLog
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.task import Call, Reply, Shared, execute
from goc3solve.search.activity import Activity, Listed, Source
from goc3solve.search.timeline import Timeline
from goc3solve.search.workers import Value
from goc3solve.work import MOST, UNLIMITED, Budget, Step

_WORKERS_PER_SPARE = 4  # for each so many, one can be reserved, and one task can wait in line
# A long task's reply is taken in late, so that brief ones seldom wait for its count: at most, and of the last's work
_DELAY, _DELAY_SHARE = 0.2, 0.3
_TICK = 1e-6  # so that no two steps share a moment


@dataclass(eq=False)
class _Batch:
    activity: Activity
    source: Source
    budget: Budget
    brief: bool
    awaited: bool  # whether a stop waits for its running tasks
    running: int = 0
    longest: float = 0.0

    @property
    def wanted(self) -> bool:
        return bool(self.budget.left and (self.brief or not self.activity.obsolete())) and self.source.wanted()


class Scheduler:
    """It stops a run only between its steps, so a replay to that moment finds everything as it was."""

    def __init__(self, pool: Pool, log: TimingLog, shared: Shared) -> None:
        self.pool, self.log, self._shared = pool, log, shared
        self._root = self.current = Activity(getcurrent())
        self._activities, self._batches = list[Activity](), list[_Batch]()
        self._timeline = Timeline[_Batch](pool, self._check_time)
        self.work_limit = math.inf
        self.seconds_left: Callable[[], float] = lambda: log.clock.left
        self.stopped_at: float | None = None
        self._last_step, self.busy = 0.0, 0.0  # seconds, in all workers

    @property
    def size(self) -> int:
        return self.pool.size

    @property
    def idle(self) -> bool:
        """Whether a worker has nothing to do, and no activity is about to give it something."""
        pending = any(activity.ready() for activity in self._activities)
        return self._free(self._root) > 0 and not pending and not any(batch.wanted for batch in self._batches)

    def own_work(self) -> float:
        """A reading that grows only by the current activity's work, here and in the workers."""
        return work.now() + self.current.borrowed

    def start(self, steps: Callable[[], object], weight: float = 1.0) -> Activity:
        """It runs whenever the first activity, which made the scheduler, waits. An exception in it is raised there."""
        self._activities.append(Activity(greenlet(steps, parent=self._root.stack), weight))
        return self._activities[-1]

    def cancel(self, *activities: Activity) -> None:
        for activity in (activity for activity in activities if activity in self._activities):
            self._activities.remove(activity)
            activity.stack.throw()

    def wait(self, until: Callable[[], object]) -> None:
        """Let the other activities and the workers go on meanwhile."""
        activity, began, since = self.current, time.monotonic(), work.now()
        if activity is self._root:
            while self._step(until):
                pass
        elif not until():
            activity.ready = lambda: bool(until())
            self._root.stack.switch()
        activity.seconds["waited"] += time.monotonic() - began
        activity.borrowed -= work.now() - since

    def map(
        self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Budget = UNLIMITED, *, brief: bool = False
    ) -> list[Value | None]:
        """`function(context, *task)` for each task; None where it failed or the budget ran out.

        `brief` tasks go before all others, and this process does them itself if no worker is free.
        """
        listed = self.listed(function, tasks, budget)
        self.work_through(listed, budget, brief)
        return listed.results

    def listed(
        self, function: Callable[..., Any], tasks: Sequence[tuple], budget: Budget, overshare: float = 2
    ) -> Listed:
        return Listed(function, tasks, budget, self.size, self.log.observer.advance, overshare)

    def work_through(self, source: Source, budget: Budget, brief: bool = False, awaited: bool = False) -> None:
        """Until none is wanted or the budget ends. If they are `awaited`, a stop has them end early and reply."""
        batch, activity = _Batch(self.current, source, budget, brief, awaited), self.current
        activity.turn = max(activity.turn, min((other.activity.turn for other in self._batches), default=0.0))
        self._batches.append(batch)
        try:
            self.wait(lambda: not (batch.running or batch.wanted))
        finally:
            self._batches.remove(batch)
            for task in [task for task in self._timeline.tasks.values() if task.owner is batch]:
                self._timeline.abandon(task)
        activity.seconds["longest"] += batch.longest

    def off_the_clock(self, function: Callable[..., Value], tasks: Sequence[tuple]) -> list[Value | None]:
        """For what a run may or may not need, such as compiling. No other task may be running."""
        idle = _Batch(self.current, self.listed(function, [], UNLIMITED), UNLIMITED, False, False)
        launched = [self._timeline.launch(idle, Call(function, task, MOST)) for task in tasks]
        return [self._timeline.await_reply(task).value for task in launched]

    @contextlib.contextmanager
    def reserving(self) -> Iterator[None]:
        """For work that goes back and forth between this process and brief tasks, and so needs cores to itself."""
        activity = self.current
        activity.reserving += 1
        try:
            yield
        finally:
            activity.reserving -= 1

    @contextlib.contextmanager
    def unless(self, obsolete: Callable[[], bool]) -> Iterator[None]:
        """Within the block, no long task starts once that holds."""
        activity, outer = self.current, self.current.obsolete
        activity.obsolete = obsolete
        yield
        activity.obsolete = outer

    @contextlib.contextmanager
    def at_stop(self, keep: Callable[[], object]) -> Iterator[None]:
        """If the run stops within the block, `keep` takes in what has been found."""
        keepers = self.current.at_stop
        keepers.append(keep)
        yield
        keepers.remove(keep)

    @contextlib.contextmanager
    def stage(self, name: str, **fields: Any) -> Iterator[Entry]:
        """A logged stage, with the seconds that the activity spent within it."""
        seconds = self.current.seconds
        before = seconds.copy()
        with self.log.stage(name, **fields) as entry:
            yield entry
            entry |= {key: round(seconds[key] - before[key], 3) for key in ("busy", "waited", "longest")}

    def checkpoint(self) -> None:
        """After a save. A run that is replayed to this very moment ends with that solution."""
        if work.now() == self.work_limit and self.stopped_at is None:
            for activity in (self._root, *self._activities):
                activity.at_stop = []
            self.stopped_at = work.now()
            raise Stopped("work limit")
        work.advance(_TICK)

    def close(self) -> list[Callable[[], object]]:
        """End all activities. Returns what would keep their results."""
        keepers = [keep for activity in (self._root, *self._activities) for keep in activity.at_stop]
        self.current, self._root.at_stop, self._root.obsolete = self._root, [], lambda: False
        self.cancel(*self._activities)
        self.work_limit, self.seconds_left = math.inf, lambda: self.log.clock.left
        return keepers

    def _step(self, until: Callable[[], object]) -> bool:
        """The first of these that can be done. False, once it is the first activity's turn."""
        self._last_step = work.now()
        if work.now() >= self.work_limit:
            self._stop("work limit")
        self._check_time()
        work.advance(_TICK)
        if self._take_reply(work.now()) or self._launch():
            return True
        if until():
            return False
        if activity := next((activity for activity in self._activities if activity.ready()), None):
            self._resume(activity)
        elif batch := next((each for each in self._batches if each.brief and each.wanted and not each.running), None):
            call, batch.running = batch.source.draw(), 1
            work.advance((reply := execute(self._shared, call)).work)
            self._deliver(batch, call, reply, "waited", -reply.seconds)
        elif not self._timeline.tasks:
            raise RuntimeError("every activity waits, and no task is running")
        elif not self._take_reply(self.work_limit):
            work.advance(max(self.work_limit - work.now(), 0.0))
        return True

    def _check_time(self) -> None:
        if self.seconds_left() <= 0:
            self._stop("time limit")

    def _stop(self, reason: str) -> None:
        if self.stopped_at is None:
            self.stopped_at, self.seconds_left = self._last_step, lambda: self.log.clock.left - 0.1
            for task in [task for task in self._timeline.tasks.values() if task.owner.awaited]:
                if reason == "time limit":
                    self.pool.hurry(task.ticket)
                task.owner.source.take(task.call, self._timeline.await_reply(task).value)
        raise Stopped(reason)

    def _resume(self, activity: Activity) -> None:
        self.current = activity
        try:
            activity.stack.switch()
        finally:
            self.current = self._root
            self._activities.remove(activity)
            self._activities += [activity] * (not activity.ended)

    def _take_reply(self, by: float) -> bool:
        if (task := self._timeline.next_due(by)) is None or task.reply is None:
            return False
        work.advance(max(task.due - work.now(), 0.0))
        self.busy += task.reply.seconds
        self._deliver(task.owner, task.call, task.reply, "busy", task.reply.seconds)
        return True

    def _launch(self) -> bool:
        if not (waiting := [batch for batch in self._batches if self._has_room(batch) and batch.wanted]):
            return False
        batch = min(waiting, key=lambda batch: (not batch.brief, batch.activity.turn))
        call, batch.running = batch.source.draw(), batch.running + 1
        if batch.awaited:
            call.work = min(call.work, max(self.work_limit - work.now(), 0.0))
        batch.activity.turn += batch.activity.task_work / batch.activity.weight * (not batch.brief)
        self._timeline.launch(batch, call, min(_DELAY, _DELAY_SHARE * batch.activity.task_work) * (not batch.brief))
        work.count(Step.TASK, 0)
        return True

    def _has_room(self, batch: _Batch) -> bool:
        """A long task may wait in line, so that a worker need not wait while the replies are put in order."""
        if batch.brief:
            return len(self._timeline.tasks) < self.size
        return self._free(batch.activity, self._spare) > 0

    @property
    def _spare(self) -> int:
        return max(self.size // _WORKERS_PER_SPARE, 1)

    def _free(self, activity: Activity, in_line: int = 0) -> int:
        others = [each for each in (self._root, *self._activities) if each.reserving and each is not activity]
        tasks = self._timeline.tasks.values()
        if not others or activity.reserving:
            return self.size - len(tasks) + in_line
        held = len(others) * self._spare - sum(task.owner.activity in others for task in tasks)
        return self.size - len(tasks) - max(held, 0)

    def _deliver(self, batch: _Batch, call: Call, reply: Reply, kind: str, seconds: float) -> None:
        activity = batch.activity
        batch.running, batch.longest = batch.running - 1, max(batch.longest, reply.seconds)
        activity.seconds[kind] += seconds
        activity.borrowed += reply.work
        activity.task_work = activity.task_work if batch.brief else reply.work or activity.task_work
        if reply.error:
            self.log.warn(reply.error)
        batch.source.take(call, reply.value)


class Lock:
    """For what an activity must keep to itself even while it waits. The longest waiting gets it next."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler, self._queue = scheduler, deque[object]()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self._queue.append(ticket := object())
        try:
            if self._queue[0] is not ticket:
                self.scheduler.wait(lambda: self._queue[0] is ticket)
            yield
        finally:
            self._queue.remove(ticket)
