"""A line of work that the scheduler interleaves with others, and the tasks that it wants done."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from greenlet import greenlet

from goc3solve.runtime.task import Call
from goc3solve.work import MOST, Budget

_LEAST_WORK = 1.0  # a few finished solves are worth more than many that were cut short


@dataclass(eq=False)
class Activity:
    """Straight-line code on a stack of its own. It gives way only where it waits, so it needs no locks in between."""

    stack: greenlet
    weight: float = 1.0  # its share of the workers is in proportion to this
    ready: Callable[[], bool] = lambda: True  # to go on
    obsolete: Callable[[], bool] = lambda: False  # while so, it starts no task
    reserving: int = 0  # how many reasons it has to keep some workers free of the others' tasks
    turn: float = 0.0  # its tasks' work over its weight: the lowest goes next
    task_work: float = 1.0  # of its last task
    borrowed: float = 0.0  # its tasks' work, less what passed on the clock while it waited
    at_stop: list[Callable[[], object]] = field(default_factory=list)
    # For the log alone: `busy` in workers, `waited` for them or for others, and in each batch's `longest` task.
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def ended(self) -> bool:
        return bool(self.stack.dead)


class Source(Protocol):
    """Of tasks. Each is drawn only when a worker is nearly free for it, so it can build on the results so far."""

    def wanted(self) -> bool: ...

    def draw(self) -> Call: ...

    def take(self, call: Call, value: Any) -> None:
        """None, if the task failed."""


class Listed:
    """Each task is told to finish within `overshare` times its even share of the budget."""

    def __init__(
        self, function: Callable[..., Any], tasks: Sequence[tuple], budget: Budget, workers: int,
        progress: Callable[[int, int], None], overshare: float = 2.0,
    ) -> None:  # fmt: skip
        self.function, self.tasks, self.budget, self._progress = function, tasks, budget, progress
        self.results: list[Any] = [None] * len(tasks)
        self._shares, self._waiting, self._running = workers * overshare, deque(range(len(tasks))), dict[int, int]()

    def wanted(self) -> bool:
        return bool(self._waiting)

    def draw(self) -> Call:
        return self._started(self._waiting[0], self.tasks[self._waiting[0]])

    def take(self, call: Call, value: Any) -> None:
        self.results[self._running.pop(id(call))] = value
        self._progress(len(self.tasks) - len(self._waiting) - len(self._running), len(self.tasks))

    def _started(self, index: int, task: tuple, shares: float = 1.0) -> Call:
        share, left = shares * self._shares / (len(self._waiting) + len(self._running)), self.budget.left
        call = Call(self.function, task, min(max(share * left, _LEAST_WORK), left, MOST))
        self._waiting.remove(index)
        self._running[id(call)] = index
        return call
