"""The whole of one run. Only the algorithms see it; a step gets the parts that it needs."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from goc3solve.algorithms.policy import Settings
from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.runtime.best import Best, uninterrupted
from goc3solve.runtime.dask_pool import DaskPool
from goc3solve.runtime.deadline import Deadline, Stopped, exit_margin
from goc3solve.runtime.judge import Judge
from goc3solve.runtime.local_pool import LocalPool
from goc3solve.runtime.log import Observer, TimingLog
from goc3solve.runtime.options import Options
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.resources import worker_count
from goc3solve.runtime.scheduler import Lock, Scheduler
from goc3solve.runtime.task import execute
from goc3solve.scoring.evaluate import Evaluation
from goc3solve.scoring.gaps import cost_gap, relative_gap
from goc3solve.scoring.plan import Plan
from goc3solve.security.pool import LimitPool

_ROUNDING = 1e-9  # relative: covers floating-point error and what the evaluator's tolerance lets a solution gain
_SCORINGS_KEPT, _WRITINGS_KEPT = 3, 2  # time kept at the end: a last step may score twice, and these times vary
_MOST_KEPT = 0.2  # of the time limit
_QUICK_WRITE = 0.8  # seconds: an interrupted run should end within one


class Run:
    def __init__(
        self,
        case: Case,
        options: Options,
        began: float,
        observer: Observer,
        pool: Pool | None = None,
        settings: Settings | None = None,
    ) -> None:
        self.case, self.options = case, options
        self.settings = settings or Settings()
        self.policy = self.settings.policy
        self._final = Deadline(began, began + options.timeout - exit_margin(options.timeout))
        self.log = TimingLog(options.log, self._final, observer)
        self.best = Best(case, options.output, self.log)
        self.pool = pool or open_pool(replace(case, source=b""), options, self._final)
        self.scheduler = Scheduler(self.pool, self.log, self._final, partial(execute, case, options.backends))
        self.merging = Lock(self.scheduler)  # held from reading the best plan to replacing it
        self.limits = LimitPool(case)
        self.rng = np.random.default_rng(self.policy.seed)
        self.bound, self.switching_gain = np.inf, 0.0
        self.judged: Evaluation | None = None  # the score whose gap counts, if not the best plan's
        self.has_start = False  # whether the user gave the first solution
        self.loaded = False  # whether the workers have loaded the compiled code
        self._limit = ContextVar("limit", default=self._final)  # each activity has its own
        self.judge = Judge(case, self.scheduler, options.allow_switching)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.close()
        self.log.close()

    def attempt(self, work: Callable[[], str]) -> str:
        """Do `work` and say why it ended. Whatever ends it, what has been saved or proven still stands."""
        try:
            try:
                reason = work()
            finally:
                self.log.observer.closing()
        except (Stopped, KeyboardInterrupt) as stop:
            reason = str(stop) or "interrupted"
        except InputError:
            raise
        except Exception as error:
            reason = f"internal error: {error!r}"
            self.log.warn(reason)
        self._finish(hurried=reason == "interrupted")
        return reason

    def _finish(self, hurried: bool) -> None:
        """End the workers, and write the best plan if the file lags behind it; in a hurry, only if that is quick."""
        with contextlib.suppress(Stopped, KeyboardInterrupt), uninterrupted():
            self.pool.close()
            if not hurried or self.best.write_seconds < _QUICK_WRITE:
                self.best.flush()

    @property
    def deadline(self) -> Deadline:
        """The end of solving, which leaves time to score and write one more solution."""
        reserve = _SCORINGS_KEPT * self.judge.seconds + _WRITINGS_KEPT * self.best.write_seconds + 0.1
        end = self._final.end - min(reserve, _MOST_KEPT * self.options.timeout)
        return Deadline(self._final.start, min(end, self._limit.get().end))

    @contextlib.contextmanager
    def within(self, limit: Deadline) -> Iterator[None]:
        """Bring the deadline forward for a while, for this activity and those that it starts."""
        outer = self._limit.set(limit)
        try:
            yield
        finally:
            self._limit.reset(outer)

    @property
    def switched(self) -> bool:
        return self.plan.solution.switched(self.case) > 0

    @property
    def gap_reached(self) -> bool:
        """The bound covers the initial topology alone, so a switched solution never reaches a gap."""
        if not (self.options.proving and np.isfinite(self.bound)) or (self.judged is None and self.switched):
            return False
        score = self.judged or self.plan.evaluation
        gaps = (
            (relative_gap(self.bound, score.z), self.options.gap),
            (cost_gap(self.bound, score), self.options.cost_gap),
        )
        return any(gap is not None and target is not None and gap <= target for gap, target in gaps)

    def prove(self, bound: float, source: str) -> None:
        """Record an upper bound on z, if it is the lowest so far."""
        bound += _ROUNDING * abs(bound)
        if bound < self.bound:
            self.bound = float(bound)
            self.log.write("bound", bound=self.bound, source=source)

    @property
    def plan(self) -> Plan:
        assert self.best.plan is not None
        return self.best.plan


def open_pool(case: Case, options: Options, deadline: Deadline) -> Pool:
    if options.scheduler:
        return DaskPool(case, options.backends, options.scheduler, options.workers, deadline)
    pool = LocalPool(case, options.backends, worker_count(case, options.workers), deadline)
    pool.start()
    return pool
