"""Runs activities side by side on one pool, by stride scheduling, and never waits past a deadline."""

import contextlib
import contextvars
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from greenlet import getcurrent, greenlet

from goc3solve.runtime import clock
from goc3solve.runtime.activity import Activity, Listed, Tasks
from goc3solve.runtime.attrition import Attrition
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.log import Entry, TimingLog
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.task import Call, Reply
from goc3solve.runtime.workers import Value

_WARM_GRACE, _COLD_GRACE = 10.0, 60.0  # seconds past its own limit before a task is taken to hang
_WORKERS_PER_RESERVED = 4
_TICK = 0.25  # seconds between looks at what is waiting for the clock


def _overrun(seconds: float) -> float:
    return max(2.0, 0.25 * seconds)


def core_seconds(stage: Entry) -> float:
    """What a stage took in the workers and in this process."""
    return float(stage["busy"] + stage["seconds"] - stage["waited"])


@dataclass(eq=False)
class _Batch:
    activity: Activity
    tasks: Tasks
    budget: Deadline
    brief: bool
    latest: float  # when its tasks are abandoned
    running: int = 0
    longest: float = 0.0
    lost: deque[Call] = field(default_factory=deque)  # with their workers, and to be tried once more
    retried: int = 0
    fatal: int = 0  # lost again
    done: int = 0

    @property
    def wanted(self) -> bool:
        return bool(self.budget.left and (self.brief or not self.activity.obsolete())) and (
            bool(self.lost) or self.tasks.wanted()
        )


@dataclass(frozen=True)
class _Running:
    batch: _Batch
    call: Call
    again: bool
    overdue: float


class Scheduler:
    def __init__(self, pool: Pool, log: TimingLog, deadline: Deadline, here: Callable[[Call], Reply]) -> None:
        """`here` does a task in this process."""
        self.pool, self.log, self.deadline, self._here = pool, log, deadline, here
        self._root = self.current = Activity(getcurrent())
        self._activities, self._batches = list[Activity](), list[_Batch]()
        self._running, self._tickets = dict[int, _Running](), 0
        self.busy = 0.0  # seconds, in all workers
        self._attrition = Attrition(pool, log)
        self._warm: set[Callable[..., Any]] = set()  # the functions that have returned, and so are compiled

    @property
    def size(self) -> int:
        return self.pool.size

    @property
    def idle(self) -> bool:
        """Whether a worker has nothing to do, and no activity is about to give it something."""
        pending = any(activity.ready() for activity in self._activities)
        return self._free(self._root) > 0 and not pending and not any(batch.wanted for batch in self._batches)

    def start(self, work: Callable[[], object], weight: float = 1.0) -> Activity:
        """It runs whenever the first activity, which made the scheduler, waits. An exception in it is raised there."""
        stack = greenlet(work, parent=self._root.stack)
        stack.gr_context = contextvars.copy_context()
        self._activities.append(Activity(stack, weight))
        return self._activities[-1]

    def cancel(self, activity: Activity) -> None:
        if activity in self._activities:
            self._activities.remove(activity)
            activity.stack.throw()

    def wait(self, until: Callable[[], object]) -> None:
        """Let the other activities and the workers go on meanwhile."""
        activity, began = self.current, clock.now()
        if activity is self._root:
            self._feed()
            while not until():
                self._step()
                self._feed()
        elif not until():
            activity.ready = lambda: bool(until())
            self._root.stack.switch()
        activity.spent["waited"] += clock.now() - began

    def map(
        self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Deadline, *, brief: bool = False,
        overshare: float = 2.0,
    ) -> list[Value | None]:  # fmt: skip
        """`function(context, *task)` for each task; None where it failed or time ran out.

        `brief` tasks go before all others, and this process does them itself if no worker is free.
        """
        listed = Listed(function, tasks, budget, self.size, overshare, self.log.observer)
        self.work_through(listed, budget, brief)
        return listed.results

    def work_through(self, tasks: Tasks, budget: Deadline, brief: bool = False) -> None:
        """Until none is wanted or the budget ends. One that runs well past its own limit is abandoned."""
        latest = min(budget.end + _overrun(budget.left), (budget.end + self.deadline.end) / 2, self.deadline.end)
        batch, size, activity = _Batch(self.current, tasks, budget, brief, latest), self.size, self.current
        activity.turn = max(activity.turn, min((other.activity.turn for other in self._batches), default=0.0))
        self._batches.append(batch)
        try:
            self.wait(lambda: not (batch.running or batch.wanted))
        finally:
            self._batches.remove(batch)
            for ticket in [ticket for ticket, task in self._running.items() if task.batch is batch]:
                del self._running[ticket]
                self.pool.abandon(ticket)
        activity.spent["longest"] += batch.longest
        if 0 < batch.fatal == batch.retried < batch.done:  # those tasks kill any worker, however few run beside it
            self._attrition.resize(size)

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
    def stage(self, name: str, **fields: Any) -> Iterator[Entry]:
        """A logged stage, with the seconds that the activity spent within it."""
        spent = self.current.spent
        before = spent.copy()
        with self.log.stage(name, **fields) as entry:
            yield entry
            entry |= {key: round(spent[key] - before[key], 3) for key in ("busy", "waited", "longest")}

    def _step(self) -> None:
        """Resume the activity that has waited longest, or do a brief task, or wait for a worker."""
        if activity := next((activity for activity in self._activities if activity.ready()), None):
            self._resume(activity)
        elif batch := next((each for each in self._batches if each.brief and each.wanted and not each.running), None):
            task = self._draw(batch)
            self._deliver(task, self._here(task.call), on_worker=False)
        else:
            first = min((task.overdue for task in self._running.values()), default=float("inf"))
            self._receive(min(max(first - clock.now(), 0.0), _TICK))

    def _resume(self, activity: Activity) -> None:
        self.current = activity
        try:
            activity.stack.switch()
        finally:
            self.current = self._root
            self._activities.remove(activity)
            self._activities += [activity] * (not activity.ended)

    def _feed(self) -> None:
        """Take in what has come, and give every free worker a task."""
        while self._receive(0.0):
            pass
        for ticket in [ticket for ticket, task in self._running.items() if task.overdue <= clock.now()]:
            self.pool.abandon(ticket)
            self._deliver(self._running.pop(ticket), Reply())
        while waiting := [batch for batch in self._batches if self._free(batch.activity, batch.brief) and batch.wanted]:
            batch = min(waiting, key=lambda batch: (not batch.brief, batch.activity.turn))
            self._tickets += 1
            self._running[self._tickets] = task = self._draw(batch)
            batch.activity.turn += batch.activity.task_seconds / batch.activity.weight * (not batch.brief)
            self.pool.launch(self._tickets, task.call)

    def _free(self, activity: Activity, brief: bool = False) -> int:
        others = [each for each in (self._root, *self._activities) if each.reserving and each is not activity]
        using = sum(task.batch.activity in others for task in self._running.values())
        held = (
            0
            if brief or activity.reserving
            else max(len(others) * max(self.size // _WORKERS_PER_RESERVED, 1) - using, 0)
        )
        return max(self.size - len(self._running) - held, 0)

    def _draw(self, batch: _Batch) -> _Running:
        again, batch.running = bool(batch.lost), batch.running + 1
        call = batch.lost.popleft() if again else batch.tasks.draw()
        grace = max(_WARM_GRACE if call.function in self._warm else _COLD_GRACE, _overrun(call.seconds))
        return _Running(batch, call, again, min(clock.now() + call.seconds + grace, batch.latest))

    def _receive(self, seconds: float) -> bool:
        if (received := self.pool.receive(seconds)) and (task := self._running.pop(received[0], None)):
            self._warm.add(task.call.function)
            self.busy += received[1].seconds
            self._attrition.note(received[1])
            self._deliver(task, received[1])
        return received is not None

    def _deliver(self, task: _Running, reply: Reply, on_worker: bool = True) -> None:
        batch, activity = task.batch, task.batch.activity
        batch.running, batch.longest = batch.running - 1, max(batch.longest, reply.seconds)
        activity.spent["busy" if on_worker else "waited"] += reply.seconds if on_worker else -reply.seconds
        activity.task_seconds = activity.task_seconds if batch.brief else reply.seconds or activity.task_seconds
        if reply.error:
            self.log.warn(reply.error)
        if reply.lost and not task.again:
            batch.retried += 1
            batch.lost.append(task.call)
        else:
            batch.fatal, batch.done = batch.fatal + reply.lost, batch.done + 1
            batch.tasks.take(task.call, reply.value)


class Lock:
    """For what an activity must keep to itself even while it waits. The longest waiting gets it next."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler, self._queue = scheduler, deque[object]()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self._queue.append(ticket := object())
        try:
            self.scheduler.wait(lambda: self._queue[0] is ticket)
            yield
        finally:
            self._queue.remove(ticket)
