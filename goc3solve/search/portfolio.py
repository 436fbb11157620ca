"""Runs subsolvers side by side, and gives each workers in proportion to what it has been gaining."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from goc3solve.scoring.plan import Plan
from goc3solve.search.activity import Activity
from goc3solve.search.subsolver import Outcome, Subsolver, Tasks
from goc3solve.work import Budget

_FIRST_BUDGET, _MOST_DOUBLINGS = 6.0, 2  # of a try, unless an AC pass takes more. It doubles after a fruitless one
_DISCOUNT = 10.0  # a fruitless try divides a subsolver's expected rate by this
_LEAST_WEIGHT = 0.05  # of the best one's, so that what has begun ends before it is out of date
_YIELDING = 0.3  # times a weight, for each fruitless try in a row, so that a proof gets the workers
_WAKING = 30.0  # least gains: once others have gained so much, one that rests may have new work. More, if it had none
_WORKERS_PER_COPY = 12


@dataclass(eq=False)
class _Record:
    subsolver: Subsolver
    rate: float  # the gain expected from a unit of work
    z_when_tried: float
    failures: int = 0

    @property
    def competes(self) -> bool:
        return self.subsolver.temper.weight is None

    def note(self, outcome: Outcome, work: float, plan: Plan) -> None:
        if outcome.gain > plan.least_gain:
            self.failures, self.rate = 0, outcome.gain / work
        else:  # what it learnt from the loss makes the next try sounder
            self.failures += self.subsolver.temper.patience if outcome.exhausted else 1
            self.rate = max(self.rate / _DISCOUNT, outcome.expected / work / _DISCOUNT**self.failures)
        self.z_when_tried = plan.z

    def awake(self, plan: Plan) -> bool:
        beyond = self.failures - self.subsolver.temper.patience
        return beyond < 0 or plan.z - self.z_when_tried > _WAKING * _DISCOUNT**beyond * plan.least_gain


def play(subsolvers: Iterable[Subsolver], tasks: Tasks, until: Callable[[], bool] = lambda: False) -> None:
    """Until that holds, the gap is reached, or all rest."""
    _Portfolio(subsolvers, tasks).play(lambda: until() or tasks.gap_reached())


class _Portfolio:
    def __init__(self, subsolvers: Iterable[Subsolver], tasks: Tasks) -> None:
        self.tasks, self.scheduler, z = tasks, tasks.scheduler, tasks.best.plan.z
        self._records = [_Record(each, each.temper.first_gain / tasks.pass_work, z) for each in subsolvers]
        self._running: dict[Activity, _Record] = {}

    def play(self, until: Callable[[], bool]) -> None:
        while not until():
            self._running = {activity: record for activity, record in self._running.items() if not activity.ended}
            if record := self._next():
                self._running[self.scheduler.start(partial(self._try, record))] = record
            if not self._running:
                return
            best = max((record.rate for record in self._competing()), default=0.0)
            for activity, each in self._running.items():
                share = each.rate / best if best > 0 else 1.0
                activity.weight = each.subsolver.temper.weight or max(share * _YIELDING**each.failures, _LEAST_WEIGHT)
            self.scheduler.wait(lambda: until() or self._next() or any(activity.ended for activity in self._running))
        self.scheduler.cancel(*self._running)

    def _competing(self) -> list[_Record]:
        return [record for activity, record in self._running.items() if record.competes and not activity.ended]

    def _next(self) -> _Record | None:
        """A proof, as soon as it is ready. Else the best, if a worker is idle or it promises most."""
        best, running = self.tasks.best, self._competing()
        active = [record for activity, record in self._running.items() if not activity.ended]
        copies = max(self.scheduler.size // _WORKERS_PER_COPY, 1)
        free = [each for each in self._records if active.count(each) < (copies if each.subsolver.temper.copies else 1)]
        ready = [each for each in free if each.awake(best.plan) and each.subsolver.ready(best)]
        record = max(ready, key=lambda each: (not each.competes, -running.count(each), each.rate), default=None)
        leads = record and (not record.competes or all(record.rate > other.rate for other in running))
        return record if record and (leads or self.scheduler.idle) else None

    def _try(self, record: _Record) -> None:
        tasks, began = self.tasks, self.scheduler.own_work()
        budget = Budget.of(max(_FIRST_BUDGET * 2 ** min(record.failures, _MOST_DOUBLINGS), tasks.pass_work))
        # Tasks are not interrupted, so between the leader's steps the others' long ones would take all workers.
        leading = not record.failures and all(record.rate >= other.rate for other in self._competing())
        with self.scheduler.reserving() if leading or not record.competes else contextlib.nullcontext():
            outcome = record.subsolver.run(tasks.best, tasks, budget, tasks.rng(record.subsolver.name))
        if outcome is not None:
            record.note(outcome, max(self.scheduler.own_work() - began, 1e-3), tasks.best.plan)
