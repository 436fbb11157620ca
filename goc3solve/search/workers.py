"""What a task is given, and what a step needs in order to have tasks done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

from goc3solve import work
from goc3solve.data.case import Case
from goc3solve.solvers.choices import Backends
from goc3solve.work import UNLIMITED, Budget

Value = TypeVar("Value")


@dataclass(frozen=True)
class Context:
    """A task's first argument. `until` is on the task's own work clock."""

    case: Case
    backends: Backends
    until: float

    @property
    def left(self) -> float:
        return self.until - work.now()

    @property
    def budget(self) -> Budget:
        return Budget.of(self.left)

    def within(self, most: float) -> Self:
        return replace(self, until=min(self.until, work.now() + most))


class Workers(Protocol):
    @property
    def size(self) -> int: ...

    def map(
        self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Budget = UNLIMITED, *, brief: bool = False
    ) -> list[Value | None]: ...


class Alone:
    """For a task that has tasks of its own: it does them itself."""

    size = 1

    def __init__(self, context: Context) -> None:
        self.context = context

    def map(
        self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Budget = UNLIMITED, *, brief: bool = False
    ) -> list[Value | None]:
        return [function(self.context, *task) if budget.left else None for task in tasks]
