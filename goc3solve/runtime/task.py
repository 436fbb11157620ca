"""What a worker runs, wherever it is."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from goc3solve import work

Shared = Callable[[float], Any]  # what every worker holds. From a task's work limit, it makes its first argument


@dataclass
class Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    work: float  # its limit


@dataclass(frozen=True)
class Reply:
    value: Any = None
    error: str | None = None
    work: float = 0.0
    seconds: float = 0.0


def execute(shared: Shared, call: Call, watch: Callable[[float], bool] | None = None) -> Reply:
    """A `MemoryError` is raised, since another worker may do better."""
    began, value, fault = time.monotonic(), None, None
    with work.counting(watch):
        try:
            value = call.function(shared(call.work), *call.arguments)
        except MemoryError:
            raise
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            fault = f"{call.function.__name__} failed in {frame.name}, line {frame.lineno}: {error!r}"
        return Reply(value, fault, work.now(), time.monotonic() - began)
