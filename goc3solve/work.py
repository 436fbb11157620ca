"""The work clock. Costly steps count themselves by their size, so that a run can be repeated exactly.

One unit is about a second of one core. Every decision of a search is taken by this clock; seconds only stop a run.
"""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, unique
from typing import SupportsFloat

MOST = 1e6  # that any task may take
_DIGITS = 6  # so that a figure in the log, typed again, is the very same moment


@unique
class Step(Enum):
    """The work of each call and of each item, as `scripts/benchmarks/work_weights.py` fits them to measured times."""

    TASK = 1.5e-4, 0.0
    MODEL = 2.5e-3, 4.1e-7  # entries of its matrix
    ORDERING = 1.1e-2, 1.9e-7  # entries of the Newton system
    ITERATION = 0.0, 3.7e-8  # variables and rows
    FACTORISATION = 4.8e-4, 3.3e-8  # updates of blocks
    LIBRARY_ITERATION = 1e-3, 2e-6  # entries, for Ipopt, Clarabel and Mosek
    SEMIDEFINITE = 1e-3, 1.6e-7  # entries of the cones' dense blocks, in each iteration
    LP = 2e-3, 1e-6  # entries
    SIMPLEX = 0.0, 1.2e-8  # iterations times rows
    MILP = 5e-3, 4.5e-6  # entries
    MILP_ROOT = 1e-3, 1.4e-6  # entries, at each of HiGHS's checks of its limits before it branches
    MILP_NODE = 1e-4, 2e-8  # and after
    NODE = 3e-4, 1.2e-6  # rows of an LP that is solved again
    OPERATION = 3e-4, 3e-8  # periods times buses, branches and devices
    POWER_FLOW = 5e-4, 8e-8  # buses, branches and devices, in each step
    SCHEDULES = 4.4e-3, 1.5e-7  # periods times devices
    OUTAGES = 0.0, 1.4e-9  # outages times buses
    OVERLOADS = 0.0, 8.2e-9  # outages times periods times the branches that they load
    PAIRS = 0.0, 3.4e-7
    SUBPROBLEMS = 1.3e-3, 7e-7  # periods times devices
    ARCS = 0.0, 4.9e-8  # periods times the statuses that are free
    MASTER = 5.6e-4, 8.6e-9  # entries of its columns
    DESCENT = 0.0, 5.5e-10  # numbers read
    COUPLING = 3.2e-3, 2e-8  # entries
    LIMIT_ROWS = 1e-3, 2e-8  # entries
    PRODUCT = 2.4e-3, 3.7e-9  # entries of the coupling constraints
    RESTRICTION = 0.0, 6.8e-8  # entries of the coupling constraints
    PTDFS = 1e-3, 3e-8  # entries
    REACTIVE = 1e-4, 1e-7  # branches
    VOLTAGES = 6e-4, 4e-7  # entries of the matrix that is factorised
    FLOWS = 1.9e-3, 2.3e-8  # periods times buses


class _Clock(threading.local):
    now = 0.0
    watch: Callable[[float], bool] | None = None


_clock = _Clock()


def now() -> float:
    return _clock.now


def count(step: Step, items: SupportsFloat) -> None:
    """Never within what is cached, or the clock would depend on what a process has done before."""
    advance(cost(step, items))


def cost(step: Step, items: SupportsFloat) -> float:
    each_call, each_item = step.value
    return each_call + each_item * float(items)


def advance(work: float) -> None:
    _clock.now = round(_clock.now + work, _DIGITS)
    if _clock.watch and _clock.watch(_clock.now):
        _clock.now, _clock.watch = _clock.now + 2 * MOST, None


@contextlib.contextmanager
def counting(watch: Callable[[float], bool] | None = None) -> Iterator[None]:
    """From 0, for a run or a task. `watch` is told each reading. If it says so, every budget ends at once."""
    outer, _clock.now, _clock.watch = (_clock.now, _clock.watch), 0.0, watch
    try:
        yield
    finally:
        _clock.now, _clock.watch = outer


@dataclass(frozen=True)
class Budget:
    """Moments on the work clock."""

    start: float
    end: float

    @classmethod
    def of(cls, work: float) -> "Budget":
        return cls(now(), now() + work)

    @property
    def elapsed(self) -> float:
        return now() - self.start

    @property
    def left(self) -> float:
        return max(self.end - now(), 0.0)

    def share(self, fraction: float, at_most: float = math.inf) -> "Budget":
        """From now, that fraction of what is left."""
        return Budget.of(min(fraction * self.left, at_most))


UNLIMITED = Budget(0.0, math.inf)
