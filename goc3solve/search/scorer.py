"""Scores a solution from one like it: only the periods that differ are scored, with their outages on the workers."""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from goc3solve.arrays import Ints
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.data.solution import Solution
from goc3solve.scoring.contingencies import Loading, Screening, screen
from goc3solve.scoring.evaluate import evaluate
from goc3solve.scoring.plan import Plan
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.workers import Context

_LODFS_PER_TASK = 5e6  # fewer are not worth another worker
_PERIODS_PER_FACTOR = 12  # so many cost as much to screen as the factors do to find
_SLOWEST = 4.0  # seconds for a unit of work
_FADING = 0.8  # one quick scoring, of few periods, says little of the next


class _Unscreened(Exception):
    pass


class Scorer:
    def __init__(
        self, case: Case, workers: Scheduler, allow_switching: bool, learn: Callable[[Screening], None] = lambda _: None
    ) -> None:
        """`learn` is told what each score has found of the contingencies."""
        self.case, self.workers, self.allow_switching, self._learn = case, workers, allow_switching, learn
        self.seconds = 0.0  # of late

    def score(self, solution: Solution, duals: Sequence[Duals] | None = None, like: Sequence[Plan] = ()) -> Plan | None:
        """None if the solution is not finite, or the workers failed."""
        if not solution.is_finite():
            return None
        began, work, known = (
            time.monotonic(),
            self.workers.own_work(),
            [(plan.solution, plan.evaluation) for plan in like],
        )
        try:
            evaluation = evaluate(self.case, solution, self.allow_switching, partial(self._screen, bool(like)), known)
        except _Unscreened:
            return None
        # It may have waited for workers that were starting or busy, which the last score of a run does not.
        taken = min(time.monotonic() - began, _SLOWEST * (self.workers.own_work() - work))
        self.seconds = max(taken, _FADING * self.seconds)
        self._learn(evaluation.screening)
        return Plan(solution, evaluation, tuple(duals or [{}] * self.case.periods))

    def _screen(self, brief: bool, loading: Loading) -> Screening:
        """Periods share the outages' factors, so tasks divide the contingencies."""
        if not (count := len(self.case.contingencies)):
            return screen(self.case, loading)
        size = count * len(self.case.branches) * (1 + len(loading.closed) / _PERIODS_PER_FACTOR)
        shares = int(np.clip(size // _LODFS_PER_TASK, 1, min(self.workers.size, count)))
        tasks = [(loading, outages) for outages in np.array_split(np.arange(count), shares)]
        if len(parts := list(filter(None, self.workers.map(_screen_share, tasks, brief=brief)))) < shares:
            raise _Unscreened
        return Screening.join(parts)


def _screen_share(context: Context, loading: Loading, outages: Ints) -> Screening:
    return screen(context.case, loading, outages)
