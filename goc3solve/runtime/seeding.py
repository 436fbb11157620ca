"""Solves by period, in which one that has no start of its own takes the result of the nearest that has finished."""

from collections.abc import Callable, Sequence
from typing import Any, Generic

from goc3solve.runtime.activity import Listed, task_seconds
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.scheduler import Scheduler
from goc3solve.runtime.task import Call
from goc3solve.runtime.workers import Value

_COLD_COST, _MOST_FOR_COLD = 2.0, 0.6  # a solve with no seed gets so many times the usual time, and that of the budget


class Seeded(Listed, Generic[Value]):
    def __init__(
        self, scheduler: Scheduler, function: Callable[..., Value | None], tasks: Sequence[tuple], budget: Deadline,
        cold: dict[int, int], seeds: dict[int, Value],
    ) -> None:  # fmt: skip
        """`cold` gives the period of each task that needs a seed. Others may add to `seeds`, by period, meanwhile."""
        super().__init__(function, tasks, budget, scheduler.size, 2.0, scheduler.log.observer)
        self._scheduler, self._cold, self._seeds = scheduler, cold, seeds
        self._unseeded: set[int] = set()  # the tasks that have been started cold

    def solve(self) -> list[Value | None]:
        self._scheduler.work_through(self, self.budget)
        return self.results

    def seeded(self, task: tuple, period: int, seed: Value) -> tuple:
        """The task, started from the result for another `period`."""
        raise NotImplementedError

    def sound(self, task: tuple, value: Value) -> bool:
        """Whether others can start from it. This is asked once for each result."""
        return True

    def wanted(self) -> bool:
        return any(self._seeds or index not in self._unseeded for index in self._waiting)

    def draw(self) -> Call:
        share, index = self._share(), self._next()
        task = self.tasks[index]
        if index in self._cold and self._seeds:
            nearest = min(self._seeds, key=lambda period: abs(period - self._cold[index]))
            task = self.seeded(task, nearest, self._seeds[nearest])
            self._unseeded.discard(index)
        elif index in self._cold:
            share = max(min(_COLD_COST * share, _MOST_FOR_COLD), share)
            self._unseeded.add(index)
        return self._started(index, Call(self.function, task, task_seconds(self.budget, share)))

    def take(self, call: Call, value: Any) -> None:
        """A cold solve that fails is tried again from a seed."""
        index = self._running[id(call)]
        super().take(call, value or self.results[index])
        if value is not None and self.sound(call.arguments, value):
            if index in self._cold:
                self._seeds[self._cold[index]] = value
        elif index in self._unseeded:
            self._waiting.append(index)

    def _next(self) -> int:
        """Of the cold ones, the furthest from those that have begun, so that the seeds soon cover the horizon."""
        fresh = [index for index in self._waiting if self._seeds or index not in self._unseeded]
        if fresh[0] not in self._cold:
            return fresh[0]
        last = max(self._cold.values())
        begun = [*self._seeds, *(self._cold[index] for index in self._running.values() if index in self._cold)]
        begun = [*begun, -min(begun) - 1, 2 * last + 1 - max(begun)] if begun else [-last // 2, last]
        cold = (index for index in fresh if index in self._cold)
        return max(cold, key=lambda index: min(abs(self._cold[index] - period) for period in begun))
