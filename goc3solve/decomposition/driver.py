"""When the relaxation is solved again, and how much work a dive from it may take."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from goc3solve.data.case import Case
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.diving import backtracked, dived
from goc3solve.decomposition.network_model import NetworkModel
from goc3solve.decomposition.relaxation import Optimum, Relaxation
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.formulation.timing import status_bounds
from goc3solve.scoring.plan import Plan
from goc3solve.search.scheduler import Lock, Scheduler
from goc3solve.security.pool import LimitPool
from goc3solve.work import Budget

_QUICK_DIVE, _LEAST_DIVE = 0.35, 1.6  # of the longest pricing so far, and work: a grid's error would undo a finer one
_POOR_DIVE = 0.05  # of the production cost, above the relaxation's: an AC pass would be wasted on it
_MORE_EFFORT, _MOST_EFFORT = 3.0, 9.0
_DRIFT = 1e-3  # of the stake: a plan that has gained no more by its dispatch alone keeps its prices


class Decomposition:
    """Keeps the last optimum, from which the next solve starts."""

    def __init__(self, case: Case, scheduler: Scheduler, limits: LimitPool) -> None:
        self.case, self.scheduler, self.limits, settings = case, scheduler, limits, DecompositionSettings()
        self.relaxation = Relaxation(NetworkModel(case, scheduler, limits, settings))
        self.start = ColumnGeneration(case, scheduler, settings)
        self.decided = bool(np.equal(*status_bounds(case)).all())  # then there is nothing to choose
        self.has_dived = False
        self._last: Optimum | None = None
        self._lock, self._longest = Lock(scheduler), 0.0
        self._effort = 1.0  # times the quickest dive's work

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """One activity at a time, since this process solves the restricted master."""
        with self._lock.held(), self.scheduler.reserving():
            yield

    def solved(self, solve: Callable[[], Optimum | None], plan: Plan | None = None, **facts: object) -> Optimum | None:
        """As a stage of the log, which has the gap to the `plan` too."""
        with self.scheduler.stage("prices", **facts) as entry:
            if optimum := solve():
                entry |= {"error": optimum.progress.error, "unseen": optimum.unseen}
                entry |= {"gap": optimum.cost_of(plan) - optimum.progress.value} if plan else {}
        self._longest = max(self._longest, entry["span"])
        return optimum

    def around(self, plan: Plan, budget: Budget) -> Optimum | None:
        if self._last and self._last.base and self._much_the_same(self._last.base, plan):
            return self._last
        if optimum := self.solved(lambda: self.relaxation.around(self.start, plan, budget), plan):
            self.start, self._last = optimum.generation, optimum
        return optimum

    def learn(self, trial: Plan) -> None:
        """The limits that an AC solution has met go into the next relaxation, whether it won or lost."""
        self.relaxation.network.learn(trial)
        self._last = None

    def drop_margin(self) -> bool:
        """Of the voltage limits. False if there was none."""
        if dropped := self.relaxation.network.voltages.drop_margin():
            self._last = None
        return dropped

    def dive(self, optimum: Optimum, plan: Plan, error: float, budget: Budget) -> Candidate:
        """On a grid it is quick. If its haste costs much, it is repeated with more work, which later dives get too."""
        root, self.has_dived = optimum.generation, True
        quick = max(_QUICK_DIVE * self._longest, _LEAST_DIVE) if len(self.case.branches) else np.inf
        with self.scheduler.stage("rounding") as entry:
            integral, cost, hurried = _dive_within(root, error, quick * self._effort, budget)
            poor = root.expected_cost() + _POOR_DIVE * root.production_cost
            while hurried and cost > poor and _MORE_EFFORT * self._effort <= min(_MOST_EFFORT, budget.left / quick):
                self._effort *= _MORE_EFFORT
                other, lower, hurried = _dive_within(root, error, quick * self._effort, budget)
                integral, cost = (other, lower) if lower < cost else (integral, cost)
            entry["predicted"] = gain = optimum.cost_of(plan) - cost
        return Candidate(integral.must, integral.outputs(), gain)

    @staticmethod
    def _much_the_same(then: Plan, now: Plan) -> bool:
        same = all((getattr(then.solution, name) == getattr(now.solution, name)).all() for name in ("on", "closed"))
        return same and abs(now.z - then.z) <= _DRIFT * now.stake


def _dive_within(
    root: ColumnGeneration, error: float, work: float, budget: Budget
) -> tuple[ColumnGeneration, float, bool]:
    """So much `work` fixes the statuses, and as much settles their dispatch to that `error`, and backtracks.

    Also returns their cost, and whether the work was short.
    """

    def settle(generation: ColumnGeneration) -> float:
        progress = generation.settle(error, budget.share(0.5, work / 2), root.settings.rounds // 2)
        return np.inf if progress is None else generation.expected_cost()

    integral = dived(root, fixing := budget.share(0.5, work))
    hurried = fixing.left < fixing.elapsed
    return *backtracked(root, integral, settle, budget.share(1.0, work)), hurried
