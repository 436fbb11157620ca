"""Scores whole solutions, with the contingencies spread over the workers and remembered by period."""

import contextlib
import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from goc3solve.arrays import Ints
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.data.solution import Solution
from goc3solve.runtime.clock import now
from goc3solve.runtime.scheduler import Scheduler
from goc3solve.runtime.task import Context
from goc3solve.scoring.contingencies import Loading, Screening, screen
from goc3solve.scoring.evaluate import evaluate
from goc3solve.scoring.plan import Plan

_WORK_PER_TASK = 5e6  # in LODFs: less is not worth another worker
_PERIODS_PER_FACTOR = 12  # so many cost as much to screen as the factors do to find
_LEAST_SECONDS, _PAIR_SECONDS, _CELL_SECONDS = 0.03, 2e-8, 3e-6  # of scoring, on a slow processor
_FADING = 0.8  # one quick scoring, of periods that were remembered, says little of the next
_SOLUTIONS_REMEMBERED = 4


class _Unscreened(Exception):
    pass


class Judge:
    def __init__(self, case: Case, scheduler: Scheduler, allow_switching: bool) -> None:
        self.case, self.scheduler, self.allow_switching = case, scheduler, allow_switching
        self._known: dict[bytes, Screening] = {}
        # A generous guess until it is measured. The first scoring cannot tell, since it waits for the workers to start.
        pairs = len(case.branches) * len(case.contingencies)
        self.seconds = _LEAST_SECONDS + _PAIR_SECONDS * pairs / scheduler.size + _CELL_SECONDS * case.devices.p_ub.size
        self._has_scored = False

    def score(self, solution: Solution, duals: Sequence[Duals] | None = None) -> Plan | None:
        """None if the solution is not finite, or the workers could not score the contingencies in time."""
        began, plan = now(), None
        with contextlib.suppress(_Unscreened):
            if solution.is_finite():
                evaluation = evaluate(self.case, solution, self.allow_switching, self._screen)
                plan = Plan(solution, evaluation, tuple(duals or [{}] * self.case.periods))
        if self._has_scored:
            self.seconds = max(now() - began, _FADING * self.seconds)
        self._has_scored |= plan is not None
        return plan

    def _screen(self, loading: Loading) -> Screening:
        if not len(self.case.contingencies):
            return screen(self.case, loading)
        keys = [
            hashlib.sha256(b"".join(part.tobytes() for part in row)).digest() for row in zip(*vars(loading).values())
        ]
        known = {key: self._known[key] for key in keys if key in self._known}  # others may score meanwhile
        new = np.array([t for t, key in enumerate(keys) if key not in known], int)
        if len(new):
            fresh = self._screen_in_pool(Loading(*(values[new] for values in vars(loading).values())))
            for k, t in enumerate(new):
                known[keys[t]] = Screening(
                    fresh.excess[k], fresh.highest[k], fresh.pairs.select(fresh.pairs.period == k)
                )
        parts, older = [known[key] for key in keys], [item for item in self._known.items() if item[0] not in known]
        self._known = dict([*older, *known.items()][-_SOLUTIONS_REMEMBERED * len(keys) :])
        pairs = [replace(part.pairs, period=np.full(len(part.pairs), t)) for t, part in enumerate(parts)]
        return Screening(
            np.array([part.excess for part in parts]),
            np.array([part.highest for part in parts]),
            OutagePairs.join(pairs),
        )

    def _screen_in_pool(self, loading: Loading) -> Screening:
        """Periods share the outages' factors, so tasks divide the contingencies."""
        count, periods = len(self.case.contingencies), len(loading.closed)
        work = count * len(self.case.branches) * (1 + periods / _PERIODS_PER_FACTOR)
        shares = int(np.clip(work // _WORK_PER_TASK, 1, min(self.scheduler.size, count)))
        tasks = [(loading, outages) for outages in np.array_split(np.arange(count), shares)]
        found = self.scheduler.map(_screen_share, tasks, self.scheduler.deadline, brief=self._has_scored)
        if len(parts := [part for part in found if part is not None]) < shares:
            raise _Unscreened
        return Screening.join(parts)


def _screen_share(context: Context, loading: Loading, outages: Ints) -> Screening:
    return screen(context.case, loading, outages)
