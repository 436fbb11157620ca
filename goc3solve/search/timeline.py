"""When each task's reply is due on the work clock. That order is the same in every run, whatever the real one."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Generic, TypeVar

from goc3solve import work
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.task import Call, Reply

Owner = TypeVar("Owner")
_SHORT_LOOK, _LONG_LOOK = 0.002, 0.05  # seconds: while a task's count is awaited, and while only replies are


@dataclass(eq=False)
class Launched(Generic[Owner]):
    owner: Owner
    call: Call
    ticket: int
    drawn: float
    lead: float  # added to its work
    start: float = math.inf  # until a worker is free for it
    reply: Reply | None = None

    @property
    def due(self) -> float:
        return self.start + self.lead + self.reply.work if self.reply else math.inf


class Timeline(Generic[Owner]):
    """A reply is due at its task's start plus its work. It is held until every other task has counted past that."""

    def __init__(self, pool: Pool, check: Callable[[], None]) -> None:
        """`check` is called while waiting, and may raise to end that."""
        self.pool, self._check = pool, check
        self.tasks: dict[int, Launched[Owner]] = {}
        self._tickets = count()

    def launch(self, owner: Owner, call: Call, lead: float = 0.0) -> Launched[Owner]:
        packed = pickle.dumps(call, pickle.HIGHEST_PROTOCOL)
        task = Launched(owner, call, next(self._tickets), work.now(), lead)
        self.tasks[task.ticket] = task
        self._start_waiting(work.now())
        self.pool.launch(task.ticket, packed)
        return task

    def next_due(self, by: float) -> Launched[Owner] | None:
        """The task whose reply is due first, if that is by then. It leaves the timeline."""
        while True:
            while self._receive(0.0):
                pass
            first = min(self.tasks.values(), key=lambda task: task.due, default=None)
            moment = min(first.due if first else math.inf, by)
            pending = (task for task in self.tasks.values() if not task.reply and task.start < math.inf)
            if moment < math.inf and all(t.start + t.lead + self.pool.progress(t.ticket) > moment for t in pending):
                break
            self._check()
            self._receive(_SHORT_LOOK if (first and first.reply) or by <= work.now() else _LONG_LOOK)
        if first is None or first.due > by:
            return None
        del self.tasks[first.ticket]
        self._start_waiting(first.due)
        return first

    def await_reply(self, task: Launched[Owner]) -> Reply:
        """Out of turn."""
        while task.reply is None:
            self._check()
            self._receive(_LONG_LOOK)
        del self.tasks[task.ticket]
        return task.reply

    def abandon(self, task: Launched[Owner]) -> None:
        del self.tasks[task.ticket]
        self.pool.hurry(task.ticket)
        self._start_waiting(work.now())

    def _start_waiting(self, moment: float) -> None:
        for task in list(self.tasks.values())[: self.pool.size]:
            if task.start == math.inf:
                task.start = max(moment, task.drawn)

    def _receive(self, seconds: float) -> bool:
        if (received := self.pool.receive(seconds)) and (task := self.tasks.get(received[0])):
            task.reply = received[1]
        return received is not None
