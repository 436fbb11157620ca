"""Sets up one run, and ends it in good order whatever happens."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self

from threadpoolctl import threadpool_limits

from goc3solve import work
from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.data.money import in_unit, money_unit
from goc3solve.data.solution import Solution
from goc3solve.driver.output import OutputFile
from goc3solve.driver.preflight import require_compiler
from goc3solve.runtime.dask_pool import DaskPool
from goc3solve.runtime.deadline import Deadline, Stopped, exit_margin, uninterrupted
from goc3solve.runtime.local_pool import LocalPool
from goc3solve.runtime.log import Observer, TimingLog
from goc3solve.runtime.options import Options
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.resources import free_memory, usable_cores
from goc3solve.scoring.evaluate import broken_constraints
from goc3solve.scoring.plan import Plan
from goc3solve.search.incumbent import Incumbent
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.scorer import Scorer
from goc3solve.search.subsolver import Tasks
from goc3solve.search.workers import Context
from goc3solve.security.pool import LimitPool
from goc3solve.subsolvers.first_solution import mended_start, merit_order_solution

_SCORINGS_KEPT, _WRITINGS_KEPT = 2.5, 2  # time kept at the end: a last submission may score twice, and times vary
_MOST_KEPT = 0.2  # of the time limit
_QUICK = 0.8  # seconds: an interrupted run should end within one
_ROLES = 3  # a period can occupy so many workers: with its AC solve, a trial's, and a search or its bound


class Run:
    """The search sees `case`, whose money is the `given` one's over `unit`. What leaves a run is converted back."""

    def __init__(self, case: Case, options: Options, began: float, observer: Observer) -> None:
        require_compiler()
        self.given, self.unit, self.options = case, money_unit(case), options
        self.case = case = in_unit(case, self.unit)
        self.deadline = Deadline(began, began + options.timeout - exit_margin(options.timeout))
        self.log = TimingLog(options.log, self.deadline, observer, self.unit)
        self.output, self.limits = OutputFile(self.given, options.output, self.log), LimitPool(case)
        self.pool = open_pool(replace(case, source=b""), options, self.deadline, self.log.warn)
        self.scheduler = Scheduler(self.pool, self.log, partial(Context, case, options.backends))
        self.scorer = Scorer(case, self.scheduler, options.allow_switching, self.limits.learn_outages)
        self.tasks = Tasks(self.scheduler, Incumbent(case, self.scheduler, self.scorer, self._save), options)
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._exits.enter_context(work.counting())
        self._exits.enter_context(threadpool_limits(1))  # sums would otherwise depend on the number of threads
        return self

    def __exit__(self, *_: object) -> None:
        with self._exits:
            self.scheduler.close()
            self.pool.close()
            self.log.close()

    def begin(self, start: Solution | None) -> None:
        """The file is written before its contingencies are scored, which may have to wait for the compiler."""
        with self.scheduler.stage("first solution"):
            solution = merit_order_solution(self.case, self.scheduler) if start is None else self._adopted(start)
            if broken := broken_constraints(self.case, solution, self.options.allow_switching):
                raise Stopped(f"no feasible start was found: '{broken[0].uid}' breaks {broken[0].key}")
            self.output.begin(solution)
            if not self.tasks.incumbent.begin(solution):
                raise Stopped("the workers could not score a solution")

    def impose_limits(self) -> None:
        """From here on, the run stops at its work limit, and in time to score and write one more solution."""
        self.scheduler.work_limit = self.options.work_limit or work.UNLIMITED.end
        self.scheduler.seconds_left = lambda: self.deadline.left - min(self._closing, _MOST_KEPT * self.options.timeout)

    def attempt(self, steps: Callable[[], str]) -> str:
        """Take those steps and say why they ended. Whatever ends them, what has been found or proven still stands."""
        try:
            try:
                reason = self._within_limits(steps)
            finally:
                self.log.observer.closing()
        except (Stopped, KeyboardInterrupt) as stop:
            reason = str(stop) or "interrupted"
        except InputError:
            raise
        except Exception as error:
            self.log.warn(reason := f"internal error: {error!r}")
        with contextlib.suppress(Stopped, KeyboardInterrupt), uninterrupted():
            if reason == "interrupted" and self._closing < _QUICK:
                self._keep_after_interrupt()
            self.pool.close()
            if reason != "interrupted" or self.output.seconds < _QUICK:
                self.output.flush()
        return reason

    @property
    def _closing(self) -> float:
        return _SCORINGS_KEPT * self.scorer.seconds + _WRITINGS_KEPT * self.output.seconds + 0.3

    def _within_limits(self, steps: Callable[[], str]) -> str:
        try:
            return steps()
        except Stopped as stop:
            if self.scheduler.stopped_at is None:  # by a signal
                raise
            reason = str(stop)
        for keep in self.scheduler.close():
            keep()
        return "gap reached" if self.tasks.incumbent.best and self.tasks.gap_reached() else reason

    def _keep_after_interrupt(self) -> None:
        """It may have come in the middle of any step."""
        before, keepers, until = self.tasks.incumbent.best, self.scheduler.close(), time.monotonic() + _QUICK
        self.scheduler.seconds_left = lambda: min(until - time.monotonic(), self.deadline.left)
        with contextlib.suppress(Exception, Stopped):
            for keep in keepers:
                keep()
        if before and before.plan.z < self.tasks.best.plan.z:
            self.pool.unrepeatable = self.pool.unrepeatable or "its last save was made after a signal"

    def _save(self, plan: Plan) -> None:
        self.output.offer(
            plan.times(self.unit), work.now() if self.scheduler.stopped_at is None else self.scheduler.stopped_at
        )

    def _adopted(self, start: Solution) -> Solution:
        if broken := {
            violation.key for violation in broken_constraints(self.case, start, self.options.allow_switching)
        }:
            self.log.warn(f"the start is infeasible and was repaired ({', '.join(sorted(broken))})")
            return mended_start(self.case, self.scheduler, start, broken)
        return start


def open_pool(case: Case, options: Options, deadline: Deadline, warn: Callable[[str], None]) -> Pool:
    """By default one worker for each core, as far as the case can occupy them. Short memory runs fewer at once."""
    shared, latest = partial(Context, case, options.backends), deadline.end + exit_margin(options.timeout) / 3
    fitting = max(int(free_memory() // (300e6 + 30e3 * (len(case.buses) + len(case.devices)))), 1)
    usual = min(usable_cores(), max(_ROLES * case.periods, len(case.devices) // 50, 2))

    def local(size: int = usual) -> Pool:
        return LocalPool(shared, size, min(size, fitting), warn, latest)

    if options.scheduler:
        return DaskPool(shared, options.scheduler, options.workers, min(10.0, max(deadline.left / 2, 0.5)), warn, local)
    return local(options.workers or usual)
