"""A line of work that the scheduler interleaves with others, and the tasks that it wants done."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from greenlet import greenlet

from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.log import Observer
from goc3solve.runtime.task import Call

_LEAST_SECONDS = 1.0  # a few finished solves are worth more than many that were cut short


@dataclass(eq=False)
class Activity:
    """Straight-line code on a stack of its own. It gives way only where it waits, so it needs no locks in between."""

    stack: greenlet
    weight: float = 1.0  # its share of the workers is in proportion to this
    ready: Callable[[], bool] = lambda: True  # to go on
    obsolete: Callable[[], bool] = lambda: False  # while so, it starts no task
    reserving: int = 0  # how many reasons it has to keep some workers free of the others' tasks
    turn: float = 0.0  # its workers' seconds over its weight: the lowest goes next
    task_seconds: float = 1.0  # of its last task
    # Seconds: `busy` in workers, `waited` for them or for others, and in each batch's `longest` task.
    spent: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def ended(self) -> bool:
        return bool(self.stack.dead)


class Tasks(Protocol):
    """Each is drawn only when a worker is free for it, so it can build on the results so far."""

    def wanted(self) -> bool: ...

    def draw(self) -> Call: ...

    def take(self, call: Call, value: Any) -> None:
        """None, if the task failed or ran out of time."""


class Listed:
    """Each task is told to finish within `overshare` times its even share of the budget."""

    def __init__(
        self, function: Callable[..., Any], tasks: Sequence[tuple], budget: Deadline, workers: int, overshare: float,
        observer: Observer,
    ) -> None:  # fmt: skip
        self.function, self.tasks, self.budget, self.observer = function, tasks, budget, observer
        self.results: list[Any] = [None] * len(tasks)
        self._shares, self._waiting, self._running = workers * overshare, deque(range(len(tasks))), dict[int, int]()

    def wanted(self) -> bool:
        return bool(self._waiting)

    def draw(self) -> Call:
        index = self._waiting[0]
        return self._started(index, Call(self.function, self.tasks[index], task_seconds(self.budget, self._share())))

    def take(self, call: Call, value: Any) -> None:
        self.results[self._running.pop(id(call))] = value
        self.observer.advance(len(self.tasks) - len(self._waiting) - len(self._running), len(self.tasks))

    def _share(self) -> float:
        return self._shares / (len(self._waiting) + len(self._running))

    def _started(self, index: int, call: Call) -> Call:
        self._waiting.remove(index)
        self._running[id(call)] = index
        return call


def task_seconds(budget: Deadline, share: float) -> float:
    return min(max(share * budget.left, _LEAST_SECONDS), budget.left)
