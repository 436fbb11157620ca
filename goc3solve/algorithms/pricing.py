"""When the relaxation is solved again, and for how long a dive may then go on."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from goc3solve.algorithms.run import Run
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.network_model import NetworkModel
from goc3solve.formulation.timing import status_bounds
from goc3solve.heuristics.candidate import Candidate
from goc3solve.heuristics.diving import backtracked, dived
from goc3solve.heuristics.relaxation import Optimum, Relaxation
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.scheduler import Lock
from goc3solve.scoring.evaluate import spend
from goc3solve.scoring.plan import Plan

_TRIAL_CELLS = 100_000  # devices times periods, in all the trials that are kept


class Pricing:
    """Keeps the last optimum, from which the next solve starts, and the plans that give Benders cuts."""

    def __init__(self, run: Run) -> None:
        case, settings = run.case, run.settings
        self.run, self.policy = run, settings.policy
        self.relaxation = Relaxation(NetworkModel(case, run.limits, settings.decomposition), settings.heuristics)
        self.start = ColumnGeneration(case, run.scheduler, settings.decomposition)
        self.decided = bool(np.equal(*status_bounds(case)).all())  # then there is nothing to choose
        self.trials = deque[Plan](
            maxlen=int(np.clip(_TRIAL_CELLS // max(case.devices.p_ub.size, 1), *self.policy.trials_kept))
        )
        self._last: tuple[Optimum, Plan, list[int]] | None = None  # with the plan and the trials behind it
        self._lock, self._longest = Lock(run.scheduler), 0.0
        self._care = 1.0  # times the quickest dive's seconds

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """One activity at a time, since this process solves the restricted master."""
        with self._lock.held(), self.run.scheduler.reserving():
            yield

    def solved(self, solve: Callable[[], Optimum | None], plan: Plan | None = None, **facts: object) -> Optimum | None:
        """As a stage of the log, which has the gap to the `plan` too."""
        with self.run.scheduler.stage("prices", **facts) as entry:
            if optimum := solve():
                entry["error"] = optimum.progress.error
                entry |= {"gap": optimum.cost_of(plan) - optimum.progress.value} if plan else {}
        self._longest = max(self._longest, entry["seconds"])
        return optimum

    def around(self, plan: Plan, budget: Deadline) -> Optimum | None:
        trials, marks = list(self.trials), [hash(trial.z) for trial in self.trials]
        if self._last and self._last[2] == marks and self._much_the_same(self._last[1], plan):
            return self._last[0]
        if optimum := self.solved(lambda: self.relaxation.around(self.start, plan, trials, budget), plan):
            self.start, self._last = optimum.generation, (optimum, plan, marks)
        return optimum

    def dive(self, optimum: Optimum, plan: Plan, error: float, budget: Deadline) -> Candidate:
        """On a grid it is quick. If its haste costs much, it is repeated with more time, which later dives get too."""
        root, policy = optimum.generation, self.policy
        quick = max(policy.quick_dive * self._longest, policy.least_dive_seconds)
        quick = quick if len(self.run.case.branches) else np.inf
        with self.run.scheduler.stage("rounding") as entry:
            integral, cost, hurried = self._dive_within(root, error, quick * self._care, budget)
            poor = root.expected_cost() + policy.poor_dive * root.turnover
            while (
                hurried and cost > poor and policy.more_care * self._care <= min(policy.most_care, budget.left / quick)
            ):
                self._care *= policy.more_care
                other, lower, hurried = self._dive_within(root, error, quick * self._care, budget)
                integral, cost = (other, lower) if lower < cost else (integral, cost)
            entry["predicted"] = gain = optimum.cost_of(plan) - cost
        return Candidate(integral.must, integral.outputs(), gain)

    def _dive_within(
        self, root: ColumnGeneration, error: float, seconds: float, budget: Deadline
    ) -> tuple[ColumnGeneration, float, bool]:
        """So many `seconds` fix the statuses, and as many settle their dispatch to that `error`, and backtrack.

        Also returns their cost, and whether the time was short.
        """
        settings, fixing = self.run.settings.heuristics, budget.share(0.5, seconds)

        def settle(generation: ColumnGeneration) -> float:
            progress = generation.settle(error, budget.share(0.5, seconds / 2), root.settings.rounds // 2)
            return np.inf if progress is None else generation.expected_cost()

        integral = dived(root, settings, fixing)
        hurried = fixing.left < fixing.elapsed
        return *backtracked(root, integral, settle, settings, budget.share(1.0, seconds)), hurried

    def _much_the_same(self, then: Plan, now: Plan) -> bool:
        same = all((getattr(then.solution, name) == getattr(now.solution, name)).all() for name in ("on", "closed"))
        return same and abs(now.z - then.z) <= self.policy.drift * abs(spend(now.evaluation))
