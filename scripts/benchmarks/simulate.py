"""A run on any number of workers, all in this process. Its answer is that of real ones, and its work is their time."""

import math
import pickle
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from goc3solve.data.case import Case
from goc3solve.data.read_case import read_case
from goc3solve.driver.solve import Result, run_algorithm
from goc3solve.runtime import task
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.log import Entry, Observer
from goc3solve.runtime.options import Options, default_log
from goc3solve.runtime.pool import Pool, Warn
from goc3solve.runtime.task import Call, Reply
from goc3solve.search.workers import Context

_NO_TIMEOUT = 1e6


class InProcessPool(Pool):
    """Does each call at its launch. `answer` may be a script."""

    def __init__(self, size: int, answer: Callable[[Call], Reply], warn: Warn = print) -> None:
        super().__init__(size, warn)
        self._answer = answer

    def launch(self, ticket: int, call: bytes) -> None:
        self._replies.put((ticket, pickle.dumps(self._answer(pickle.loads(call)), pickle.HIGHEST_PROTOCOL)))

    def close(self) -> None: ...


def in_process() -> Any:
    """A context within which runs start no workers. They plan for two, unless told otherwise."""

    def open_pool(case: Case, options: Options, _: object, warn: Warn) -> Pool:
        shared = partial(Context, case, options.backends)
        return InProcessPool(options.workers or 2, lambda call: task.execute(shared, call), warn)

    return patch("goc3solve.driver.run.open_pool", open_pool)


class _Goal(Observer):
    def __init__(self, z: float) -> None:
        self.z = z

    def record(self, entry: Entry) -> None:
        if entry.get("z", -math.inf) >= self.z:
            self.z = math.inf
            raise Stopped("goal reached")


def simulate(path: Path, output: Path, goal: float = math.inf, **options: Any) -> Result:
    """It ends early at the z of the `goal`."""
    chosen = Options(_NO_TIMEOUT, output=output, log=default_log(output), **options)
    with in_process():
        return run_algorithm(read_case(path), chosen, None, time.monotonic(), _Goal(goal))
