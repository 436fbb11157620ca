"""The one interface of every way to improve the answer or the bound, and what a run offers it."""

import math
import zlib
from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from goc3solve.runtime.options import Options
from goc3solve.scoring.evaluate import Evaluation
from goc3solve.scoring.gaps import cost_gap, relative_gap
from goc3solve.search.incumbent import Incumbent
from goc3solve.search.proposal import Snapshot
from goc3solve.search.scheduler import Scheduler
from goc3solve.work import Budget

_ROUNDING = 1e-9  # relative: covers floating-point error and what the evaluator's tolerance lets a solution gain


class Tasks:
    """The workers, the incumbent and the bound."""

    def __init__(self, scheduler: Scheduler, incumbent: Incumbent, options: Options) -> None:
        self.case, self.scheduler, self.incumbent, self._options = incumbent.case, scheduler, incumbent, options
        self.submit, self.bound = incumbent.submit, math.inf
        self.judged: Evaluation | None = None  # the score whose gap counts, if not the incumbent's
        self.pass_work = 1.0  # of an AC solve of every period
        self.switching_gain = 0.0
        self._streams = Counter[str]()

    @property
    def best(self) -> Snapshot:
        assert self.incumbent.best is not None
        return self.incumbent.best

    def rng(self, name: str) -> Generator:
        """A new stream, which no other name's use can move."""
        self._streams[name] += 1
        return np.random.default_rng([self._options.seed, zlib.crc32(name.encode()), self._streams[name]])

    def prove(self, bound: float, source: str) -> None:
        """Record an upper bound on z, if it is the lowest so far."""
        bound += _ROUNDING * abs(bound)
        if bound < self.bound:
            self.bound = float(bound)
            self.scheduler.log.write("bound", bound=self.bound * self.scheduler.log.unit, source=source)

    def gap_reached(self) -> bool:
        """The bound covers the initial topology alone, so a switched solution never reaches a gap."""
        if not (self._options.proving and math.isfinite(self.bound)) or (self.judged is None and self.best.switched):
            return False
        score, options = self.judged or self.best.plan.evaluation, self._options
        gaps = (relative_gap(self.bound, score.z), options.gap), (cost_gap(self.bound, score), options.cost_gap)
        return any(gap is not None and target is not None and gap <= target for gap, target in gaps)


class Outcome(NamedTuple):
    gain: float = 0.0
    expected: float = 0.0  # what the subsolver had predicted
    exhausted: bool = False  # whether it has proved that it can find no more


class Temper(NamedTuple):
    """How the portfolio treats a subsolver."""

    first_gain: float = 0.0  # dollars, as guessed for the work of an AC pass
    patience: int = 1  # fruitless tries in a row before it rests
    copies: bool = False  # whether several tries at once can use many workers
    weight: float | None = None  # for a proof, which runs whenever it is ready: against the best other's 1


class Subsolver(Protocol):
    name: str
    temper: Temper

    def ready(self, best: Snapshot) -> bool: ...

    def run(self, best: Snapshot, tasks: Tasks, budget: Budget, rng: Generator) -> Outcome | None:
        """One try, which submits what it finds. None if another made it pointless, which is no failure."""
