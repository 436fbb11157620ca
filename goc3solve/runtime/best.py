"""The best feasible solution so far, and its file."""

import contextlib
import signal
from collections.abc import Iterator
from pathlib import Path

from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.data.solution_file import write_solution
from goc3solve.runtime.clock import now
from goc3solve.runtime.deadline import STOP_SIGNALS
from goc3solve.runtime.log import TimingLog
from goc3solve.scoring.evaluate import spend
from goc3solve.scoring.plan import Plan

_WRITING_SHARE = 0.05  # of the run's time
_SMALL_GAIN = 1e-4  # relative; a larger one is always written at once


class Best:
    def __init__(self, case: Case, path: Path | None, log: TimingLog) -> None:
        self.case, self.path, self.log = case, path, log
        self.plan: Plan | None = None
        self.saved: Solution | None = None  # what the file holds
        self.saved_plan: Plan | None = None  # the same with its score, once that is known
        self.write_seconds, self._written_at = 0.0, 0.0

    def keep(self, plan: Plan | None) -> bool:
        """Take a plan if it is feasible and better. Writing it may wait, so that it stays off the critical path."""
        if plan is None or not plan.evaluation.feasible or (self.plan is not None and not plan.z > self.plan.z):
            return False
        self.plan = plan
        large = self.saved_plan is None or plan.z - self.saved_plan.z > _SMALL_GAIN * abs(plan.z)
        if large or self.write_seconds <= _WRITING_SHARE * (now() - self._written_at):
            self.flush()
        return True

    def attach_duals(self, plan: Plan) -> None:
        """A solve that could not beat the best plan still tells its prices."""
        if self.plan is not None and plan.solution is self.plan.solution:
            self.plan = plan

    def flush(self) -> None:
        with uninterrupted():
            plan = self.plan
            if (
                plan is not None
                and (self.saved_plan is None or plan.solution is not self.saved)
                and self.save(plan.solution)
            ):
                self.saved_plan = plan
                self.log.write("save", z=plan.z, spend=spend(plan.evaluation), seconds=round(self.write_seconds, 4))

    def save(self, solution: Solution) -> bool:
        """Write a solution that is known to be feasible, even before it is scored."""
        began = now()
        with uninterrupted():
            try:
                if self.path is not None and solution is not self.saved:
                    write_solution(self.case, solution, self.path)
                    self.write_seconds, self._written_at = now() - began, now()
            except (OSError, MemoryError) as error:
                self.log.warn(f"could not write {self.path}: {getattr(error, 'strerror', None) or 'out of memory'}")
                return False
            self.saved = solution
        return True


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the signals that stop a run, so that the file and our record of it always agree."""
    caught: list[int] = []
    try:
        held = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in STOP_SIGNALS}
    except ValueError:  # signals reach only the main thread
        held = {}
    try:
        yield
    finally:
        for number, handler in held.items():
            signal.signal(number, handler if handler is not None else signal.SIG_DFL)
        for caught_number in caught:
            signal.raise_signal(caught_number)
