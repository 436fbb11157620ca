"""Solves by period, in which one that has no start of its own takes the result of the nearest that has finished."""

from collections.abc import Callable, Sequence
from typing import Any, Generic

from goc3solve.runtime.task import Call
from goc3solve.search.activity import Listed
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.workers import Value
from goc3solve.work import Budget

_COLD_COST = 2.0  # a solve with no warm start gets so many times the usual work


class WarmStarted(Listed, Generic[Value]):
    def __init__(
        self, scheduler: Scheduler, function: Callable[..., Value | None], tasks: Sequence[tuple], budget: Budget,
        cold: dict[int, int], starts: dict[int, Value],
    ) -> None:  # fmt: skip
        """`cold` gives the period of each task that needs a start. Others may add to `starts`, by period, meanwhile."""
        super().__init__(function, tasks, budget, scheduler.size, scheduler.log.observer.advance)
        self._scheduler, self._cold, self._starts = scheduler, cold, starts
        self._begun_cold: set[int] = set()

    def solve(self, keep: Callable[[list[Value | None]], object] = lambda _: None) -> list[Value | None]:
        """If the run stops meanwhile, `keep` gets the results so far."""
        with self._scheduler.at_stop(lambda: keep(self.results)):
            self._scheduler.work_through(self, self.budget)
        return self.results

    def warmed(self, task: tuple, period: int, start: Value) -> tuple:
        """The task, started from the result for another `period`."""
        raise NotImplementedError

    def sound(self, task: tuple, value: Value) -> bool:
        """Whether others can start from it. This is asked once for each result."""
        return True

    def wanted(self) -> bool:
        """A task does not wait in line to start cold, since it would have a warm start by its turn."""
        if not (fresh := self._fresh()):
            return False
        return bool(self._starts) or fresh[0] not in self._cold or len(self._running) < self._scheduler.size

    def draw(self) -> Call:
        task = self.tasks[index := self._next()]
        if index not in self._cold:
            return self._started(index, task)
        if not self._starts:
            self._begun_cold.add(index)
            return self._started(index, task, _COLD_COST)
        self._begun_cold.discard(index)
        nearest = min(self._starts, key=lambda period: abs(period - self._cold[index]))
        return self._started(index, self.warmed(task, nearest, self._starts[nearest]))

    def take(self, call: Call, value: Any) -> None:
        """A cold solve that fails is tried again from a warm start."""
        index = self._running[id(call)]
        super().take(call, value or self.results[index])
        if value is not None and self.sound(call.arguments, value):
            if index in self._cold:
                self._starts[self._cold[index]] = value
        elif index in self._begun_cold:
            self._waiting.append(index)

    def _fresh(self) -> list[int]:
        return [index for index in self._waiting if self._starts or index not in self._begun_cold]

    def _next(self) -> int:
        """Of the cold ones, the furthest from those that have begun, so that the starts soon cover the horizon."""
        if (fresh := self._fresh())[0] not in self._cold:
            return fresh[0]
        last = max(self._cold.values())
        begun = [*self._starts, *(self._cold[index] for index in self._running.values() if index in self._cold)]
        begun = [*begun, -min(begun) - 1, 2 * last + 1 - max(begun)] if begun else [-last // 2, last]
        cold = (index for index in fresh if index in self._cold)
        return max(cold, key=lambda index: min(abs(self._cold[index] - period) for period in begun))
