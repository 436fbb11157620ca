"""The run's solution file: when it is written, what it holds, and what became of an earlier one."""

import contextlib
import time
from pathlib import Path

from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.data.fingerprint import identity
from goc3solve.data.solution import Solution
from goc3solve.data.solution_file import read_solution, write_solution
from goc3solve.runtime.deadline import uninterrupted
from goc3solve.runtime.earlier import EarlierSolutions, digest
from goc3solve.runtime.log import TimingLog
from goc3solve.scoring.evaluate import evaluate, spend
from goc3solve.scoring.plan import Plan
from goc3solve.work import counting

_WRITING_SHARE = 0.05  # of the run's time
_SMALL_GAIN = 1e-3  # of the stake; a larger one is always written at once


class OutputFile:
    """With no path, it only logs the saves."""

    def __init__(self, case: Case, path: Path | None, log: TimingLog) -> None:
        self.case, self.path, self.log = case, path, log
        self.earlier = path and EarlierSolutions(path, log.path, identity(case)["case"])
        self.first: Solution | None = None  # feasible, and written before it is scored
        self.held: Solution | None = None  # what the file holds
        self.held_plan: Plan | None = None  # the same with its score, once that is known
        self.error: str | None = None  # why the last write failed
        self.seconds, self._written_at = 0.0, 0.0
        self._best: tuple[Plan, float] | None = None  # with the work at which it was found
        self._facts: dict[str, str] = {}

    def begin(self, solution: Solution) -> None:
        self.first = solution
        self._write(solution)

    def offer(self, plan: Plan, work: float) -> None:
        """A better plan. Writing it may wait, so that it stays off the critical path."""
        is_first, self._best = self._best is None, (plan, work)
        large = self.held_plan is None or plan.z - self.held_plan.z > _SMALL_GAIN * plan.stake
        if large or self.seconds <= _WRITING_SHARE * (time.monotonic() - self._written_at):
            self.flush()
        if is_first and self.earlier:
            with counting():  # apart from the run's, whose answer must not depend on what lay at its output
                self.earlier.score(self._z_of)
            self._prune()

    def flush(self) -> None:
        with uninterrupted():
            if self.held is not None and self.path and not self.path.is_file():  # someone has removed it
                self.held = self.held_plan = None
                self.error = "it was removed"
            plan, work = self._best or (None, 0.0)
            if plan and (self.held_plan is None or plan.solution is not self.held) and self._write(plan.solution):
                self.held_plan = plan
                facts = {"z": plan.z, "spend": spend(plan.evaluation), "work": work, "seconds": round(self.seconds, 4)}
                self.log.write("save", **facts, **self._facts)
                self._prune()

    def shortfall(self, best: Plan | None) -> str:
        """In words, how what is on disk falls short of the best solution found."""
        if self.path is None or (self.held is not None and (best is None or best.solution is self.held)):
            return ""
        cause = self.error or "there was no time"
        if self.held is None:
            return f"{self.path} holds no solution of this run: {cause}"
        held = f"z {self.held_plan.z:.6f}" if self.held_plan else "the first feasible schedule"
        return f"the best solution ({cause}); {self.path} holds {held}"

    def close_log(self) -> None:
        """A run that saved nothing must not part an earlier file from its log."""
        if not (self.path and self.path.exists()):
            self.log.open()

    def _write(self, solution: Solution) -> bool:
        began = time.monotonic()
        with uninterrupted():
            try:
                if self.earlier and not self.log.opened:
                    self.earlier.set_aside()
                self.log.open()
                if self.path is not None and solution is not self.held:
                    write_solution(self.case, solution, self.path)
                    self._facts, self._written_at = {"sha256": digest(self.path)}, time.monotonic()
                    self.seconds = self._written_at - began
            except (OSError, MemoryError) as error:
                self.error = getattr(error, "strerror", None) or "out of memory"
                self.log.warn(f"could not write {self.path}: {self.error}")
                return False
            self.held, self.error = solution, None
        return True

    def _prune(self) -> None:
        if self.earlier and self.held_plan:
            self.earlier.prune(self.held_plan.z)

    def _z_of(self, path: Path) -> float | None:
        with contextlib.suppress(InputError):
            if (score := evaluate(self.case, read_solution(self.case, path))).feasible:
                return score.z
        return None
