"""Hands tasks to workers and never waits past a deadline. Subclasses supply the workers."""

import contextlib
import queue
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.log import Entry, TimingLog
from goc3solve.runtime.task import Call, Context, Reply

Value = TypeVar("Value")
Label = TypeVar("Label")
_LEAST_SECONDS = 1.0  # a few finished solves are worth more than many that were cut short
_RECOVERY = 30.0  # seconds after which a pool that has shrunk grows by a step
_WARM_GRACE, _COLD_GRACE = 10.0, 60.0  # seconds past its own limit before a task is taken to hang


def _overrun(seconds: float) -> float:
    return max(2.0, 0.25 * seconds)


class Workers(Protocol):
    size: int

    def map(self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Deadline) -> list[Value | None]: ...


class Alone:
    """For a task that has tasks of its own: it does them itself."""

    size = 1

    def __init__(self, context: Context) -> None:
        self.context = context

    def map(self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Deadline) -> list[Value | None]:
        return [function(self.context, *task) if budget.left else None for task in tasks]


class Pool:
    def __init__(self, size: int, log: TimingLog, deadline: Deadline) -> None:
        self.size, self.log, self.deadline = size, log, deadline
        # Seconds: `busy` in all workers, `waited` for them, and in each round's `longest` task.
        self.spent = defaultdict[str, float](float)
        self._longest, self._rounds_joined = 0.0, False
        self._aside: dict[int, tuple[list[Any], int]] = {}  # by ticket, where a result goes
        self._aside_budget = deadline
        self._replies: queue.SimpleQueue[tuple[int, Reply]] = queue.SimpleQueue()
        self._tickets, self._losses, self._full_size, self._resized = 0, 0, size, 0.0
        self._warm: set[Callable[..., Any]] = set()  # the functions that have returned, and so are compiled

    def map(
        self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Deadline, overshare: float = 2.0
    ) -> list[Value | None]:
        """`function(context, *task)` for each task; None where it failed or time ran out.

        Each task is told to finish within `overshare` times its even share of `budget`. One that is still running a
        little after that is abandoned, and its worker is free for the next.
        """
        results: list[Value | None] = [None] * len(tasks)
        waiting, retried, done = deque(range(len(tasks))), set(), 0
        fatal, before = 0, (self.size, self._losses)

        def next_call(running: int) -> tuple[int, Call] | None:
            if not waiting:
                return None
            share = budget.left * overshare * self.size / (len(waiting) + running)
            index = waiting.popleft()
            return index, Call(function, tasks[index], min(max(share, _LEAST_SECONDS), budget.left))

        for index, reply in self._exchange(next_call, budget):
            results[index], done = reply.value, done + 1
            fatal += reply.lost and index in retried
            if reply.lost and index not in retried:
                retried.add(index)
                waiting.append(index)
            self.log.observer.advance(min(done, len(tasks)), len(tasks))
        if fatal and fatal == len(retried) < len(tasks):  # those tasks kill any worker, however few run beside it
            self.size, self._losses = before
        return results

    def aside(self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Deadline) -> list[Value | None]:
        """Start tasks on spare workers. The list fills as later calls, or `await_aside`, get their replies."""
        results: list[Value | None] = [None] * len(tasks)
        self._aside_budget = budget
        for index, task in enumerate(tasks):
            self._tickets += 1
            self._aside[self._tickets] = results, index
            self._launch(self._tickets, Call(function, task, budget.left))
        return results

    def await_aside(self) -> None:
        """Until their budget ends. Those that are still running then are abandoned."""
        with contextlib.suppress(queue.Empty):
            while self._aside:
                self._next_reply(self._aside_budget.left)
        for ticket in list(self._aside):
            self._abandon(ticket)
        self._aside.clear()

    def stream(
        self, function: Callable[..., Value], tasks: Iterator[tuple], seconds: float, budget: Deadline
    ) -> Iterator[tuple[tuple, Value | None]]:
        """Tasks with their results, as they finish. Each is drawn when a worker comes free, and has `seconds`."""

        def next_call(_: int) -> tuple[tuple, Call] | None:
            task = next(tasks, None) if budget.left > min(seconds, budget.elapsed) / 2 else None
            return None if task is None else (task, Call(function, task, min(seconds, budget.left)))

        return ((task, reply.value) for task, reply in self._exchange(next_call, budget))

    def _exchange(
        self, next_call: Callable[[int], tuple[Label, Call] | None], budget: Deadline
    ) -> Iterator[tuple[Label, Reply]]:
        """Keep the workers busy with calls, until there are no more or the budget ends. Overdue ones are abandoned."""
        running: dict[int, tuple[Label, Call, float]] = {}
        self._longest *= self._rounds_joined
        last = min(budget.end + _overrun(budget.left), (budget.end + self.deadline.end) / 2, self.deadline.end)
        while True:
            while (
                len(running) < max(self.size - len(self._aside), 1)
                and budget.left
                and (labelled := next_call(len(running)))
            ):
                self._tickets, call = self._tickets + 1, labelled[1]
                grace = _WARM_GRACE if call.function in self._warm else _COLD_GRACE
                running[self._tickets] = (
                    *labelled,
                    min(time.monotonic() + call.seconds + max(grace, _overrun(call.seconds)), last),
                )
                self._launch(self._tickets, call)
            if not running:
                return
            due = min(running, key=lambda ticket: running[ticket][2])
            try:
                ticket, reply = self._next_reply(max(running[due][2] - time.monotonic(), 0))
            except queue.Empty:
                self._abandon(due)
                yield running.pop(due)[0], Reply()
                continue
            if ticket in running:
                label, call, _ = running.pop(ticket)
                self._warm.add(call.function)
                self._receive(reply)
                self.spent["longest"] += max(reply.seconds - self._longest, 0)
                self._longest = max(self._longest, reply.seconds)
                yield label, reply

    def _next_reply(self, seconds: float) -> tuple[int, Reply]:
        began = time.monotonic()
        try:
            ticket, reply = self._replies.get(timeout=seconds)
        finally:
            self.spent["waited"] += time.monotonic() - began
        if ticket in self._aside:
            results, index = self._aside.pop(ticket)
            results[index] = reply.value
            self._receive(reply)
        return ticket, reply

    @contextlib.contextmanager
    def stage(self, name: str, **fields: Any) -> Iterator[Entry]:
        """A logged stage, with the seconds that were `spent` within it."""
        before = self.spent.copy()
        with self.log.stage(name, **fields) as entry:
            yield entry
            entry |= {key: round(self.spent[key] - before[key], 3) for key in ("busy", "waited", "longest")}

    @contextlib.contextmanager
    def one_round(self) -> Iterator[None]:
        """For maps that are apart only because workers are few. The log counts just their one longest task."""
        outer, self._rounds_joined = self._rounds_joined, True
        self._longest *= outer
        try:
            yield
        finally:
            self._rounds_joined = outer

    def seeds(self, cold: Sequence[Value]) -> list[Value]:
        """One round of tasks, evenly spread, from whose results the others can start; none if they are too few."""
        count = self.size if len(cold) > 2 * self.size else 0
        return [cold[(2 * k + 1) * len(cold) // (2 * count)] for k in range(count)]

    def _receive(self, reply: Reply) -> None:
        self.spent["busy"] += reply.seconds
        if reply.error:
            self.log.warn(reply.error)
        self._losses += reply.lost
        if self._losses >= 2 and self.size > 1:  # repeated deaths usually mean too little memory for so many
            self.size, self._losses, self._resized = max(1, self.size * 3 // 4), 0, time.monotonic()
            self.log.warn(f"going on with {self.size} worker(s) for now")
        elif self.size < self._full_size and time.monotonic() - self._resized > _RECOVERY and not reply.lost:
            self.size, self._losses, self._resized = min(-(-self.size * 4 // 3), self._full_size), 0, time.monotonic()

    def _launch(self, ticket: int, call: Call) -> None:
        """Start a call without blocking. Its reply must come to `_replies` under `ticket`."""
        raise NotImplementedError

    def _abandon(self, ticket: int) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError
