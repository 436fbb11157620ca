"""What a worker runs, wherever it is."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from goc3solve.data.case import Case
from goc3solve.runtime import clock
from goc3solve.runtime.deadline import Deadline
from goc3solve.solvers.choices import Backends


@dataclass(frozen=True)
class Context:
    """A task's first argument. `until` is on the worker's own monotonic clock."""

    case: Case
    backends: Backends
    until: float

    @property
    def left(self) -> float:
        return self.until - time.monotonic()

    @property
    def deadline(self) -> Deadline:
        return Deadline(clock.now(), clock.now() + self.left)


@dataclass(frozen=True)
class Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    seconds: float


@dataclass(frozen=True)
class Reply:
    value: Any = None
    error: str | None = None
    lost: bool = False  # the worker died or ran out of memory, so another may do better
    seconds: float = 0.0


def execute(case: Case, backends: Backends, call: Call) -> Reply:
    began = time.monotonic()
    try:
        value = call.function(Context(case, backends, began + call.seconds), *call.arguments)
    except MemoryError:
        return Reply(error="a worker ran out of memory", lost=True)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return Reply(error=f"{call.function.__name__} failed in {frame.name}, line {frame.lineno}: {error!r}")
    return Reply(value, seconds=time.monotonic() - began)
