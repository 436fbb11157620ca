"""What a step needs in order to have tasks done."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.task import Context

Value = TypeVar("Value")


class Workers(Protocol):
    @property
    def size(self) -> int: ...

    def map(
        self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Deadline, *, brief: bool = False
    ) -> list[Value | None]: ...


class Alone:
    """For a task that has tasks of its own: it does them itself."""

    size = 1

    def __init__(self, context: Context) -> None:
        self.context = context

    def map(
        self, function: Callable[..., Value], tasks: Sequence[tuple], budget: Deadline, *, brief: bool = False
    ) -> list[Value | None]:
        return [function(self.context, *task) if budget.left else None for task in tasks]
