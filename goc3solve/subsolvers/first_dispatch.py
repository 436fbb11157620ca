"""The AC solves of a commitment that has had none. On a large grid, a balanced file comes first."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

import numpy as np

from goc3solve.arrays import Bools
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import ROUGH, Effort
from goc3solve.dispatch.sweep import Dispatcher, Starts, worst_first
from goc3solve.dispatch.windows import Window, is_large, shortest_window
from goc3solve.search.proposal import Part, Proposal
from goc3solve.work import UNLIMITED, Budget


class Phase(IntEnum):
    COLD = 0  # a large grid's first solves
    RESTORING = 1
    SOLVING = 2


class FirstDispatch:
    def __init__(
        self, dispatcher: Dispatcher, solution: Solution, starts: Starts, budget: Budget = UNLIMITED,
        wanted: Bools | bool = True, samples: float = np.inf,
    ) -> None:  # fmt: skip
        """Of the `wanted` periods. Its solves join the `starts`, and so many `samples` end it if all are balanced."""
        self._dispatcher, self._solution, self._starts, self._budget = dispatcher, solution, starts, budget
        self._base = dispatcher.tasks.best  # from before its own saves, so that a rival commitment cannot outdate it
        self._unsolved, self._samples = np.full(dispatcher.case.periods, wanted), samples
        self._balanced, self._parts = np.zeros_like(self._unsolved), list[Part]()
        self.phase, self.obsolete = Phase.COLD, False  # the latter, once a better commitment is known

    def run(self, stage: str, effort: Effort) -> float:
        """Returns the work that AC solves of all periods would take."""
        tasks, case = self._dispatcher.tasks, self._dispatcher.case
        if is_large(case) and case.periods > 1:
            self._balance()
        self.phase, began, before = Phase.SOLVING, tasks.scheduler.own_work(), self._unsolved.sum()
        with tasks.scheduler.stage(stage) as entry:
            proposal = self._solve(worst_first(tasks.best.plan, self._windows()), effort, self._given_up)
            entry["periods"] = sum(len(solved.duals) for _, solved in self._parts)
            entry["gain"] = tasks.submit(proposal).dollars if self._parts else 0.0
        return (tasks.scheduler.own_work() - began) * case.periods / max(int(before - self._unsolved.sum()), 1)

    def _balance(self) -> None:
        """The first AC solves lend their voltages and taps to all other periods, which are restored to power flows."""
        tasks, windows = self._dispatcher.tasks, self._windows()
        with tasks.scheduler.stage("power flows") as entry:
            proposal = self._solve(windows, ROUGH, lambda: self.obsolete or bool(self._starts))
            self.phase, others = Phase.RESTORING, [window for window in windows if self._unsolved[window.periods].all()]
            if self.obsolete or not (self._starts and others):
                return
            with tasks.scheduler.at_stop(lambda: tasks.submit(proposal)):
                restored = self._dispatcher.restore(others, self._starts)
            if trial := tasks.submit(proposal._replace(parts=[*self._parts, *restored])).trial:
                self._solution = trial.solution
                self._balanced[[periods.start for periods, flow in restored if flow.converged]] = True
            entry |= {"periods": len(others), "balanced": int(self._balanced.sum())}

    def _given_up(self) -> bool:
        """One unbalanced period spoils a file. So where power flows failed, a pass that is half done is finished."""
        if (self._unsolved & ~self._balanced).any():
            return self.obsolete and 2 * len(self._starts) < len(self._unsolved)
        return self.obsolete or len(self._starts) >= self._samples

    def _windows(self) -> list[Window]:
        return [
            replace(window, balanced=bool(self._balanced[window.periods].all()))
            for window in self._dispatcher.windows(self._solution, None, shortest_window(self._dispatcher.case))
            if self._unsolved[window.periods].any()
        ]

    def _solve(self, windows: list[Window], effort: Effort, enough: Callable[[], bool]) -> Proposal:
        tasks = self._dispatcher.tasks
        proposal = Proposal(self._base, self._parts, self._solution)
        with tasks.scheduler.unless(enough):
            self._parts = self._parts + self._dispatcher.solve(proposal, windows, effort, self._budget, self._starts)
        for periods, _ in self._parts:
            self._unsolved[periods] = False
        return proposal._replace(parts=self._parts)
