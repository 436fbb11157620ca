"""The AC solves of a commitment that has had none. On a large grid, a balanced file comes first."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import ROUGH, Effort
from goc3solve.dispatch.sweep import Dispatcher, Starts, worst_first
from goc3solve.dispatch.windows import Window, is_large, shortest_window
from goc3solve.search.proposal import Part, Proposal
from goc3solve.work import UNLIMITED, Budget


@dataclass
class FirstDispatch:
    dispatcher: Dispatcher
    solution: Solution
    starts: Starts = field(default_factory=dict)
    budget: Budget = UNLIMITED
    obsolete: Callable[[], bool] = lambda: False  # once so, it starts no more solves
    cold: bool = True  # whether it still waits for its first solves
    balancing: bool = True
    _balanced: list[slice] = field(default_factory=list)
    _solved: list[Part] = field(default_factory=list)

    def run(self, stage: str, effort: Effort) -> float:
        """Returns the work of its AC solves."""
        tasks, case = self.dispatcher.tasks, self.dispatcher.case
        if is_large(case) and case.periods > 1:
            self._balance()
        self.balancing = False
        began = tasks.scheduler.own_work()
        with tasks.scheduler.stage(stage) as entry:
            proposal = self._solve(worst_first(tasks.best.plan, self._unsolved()), effort, self.obsolete)
            entry["periods"] = sum(len(solved.duals) for _, solved in self._solved)
            entry["gain"] = tasks.submit(proposal).dollars if self._solved and not self.obsolete() else 0.0
        return tasks.scheduler.own_work() - began

    def _balance(self) -> None:
        """The first AC solves lend their voltages and taps to all other periods, which are restored to power flows."""
        tasks, windows = self.dispatcher.tasks, self._unsolved()
        with tasks.scheduler.stage("power flows") as entry:
            proposal = self._solve(windows, ROUGH, lambda: bool(self.starts) or self.obsolete())
            solved, self.cold = [periods for periods, _ in self._solved], False
            others = [window for window in windows if window.periods not in solved]
            if self.starts and others and not self.obsolete():
                restored = self.dispatcher.restore(others, self.starts)
                gain = tasks.submit(proposal._replace(parts=[*self._solved, *restored]))
                self.solution = gain.trial.solution if gain.trial else self.solution
                self._balanced = [periods for periods, each in restored if each.converged and gain.trial]
                entry |= {"periods": len(others), "balanced": len(self._balanced)}

    def _unsolved(self) -> list[Window]:
        windows = self.dispatcher.windows(self.solution, None, shortest_window(self.dispatcher.case))
        unsolved = (window for window in windows if window.periods not in [periods for periods, _ in self._solved])
        return [replace(window, balanced=window.periods in self._balanced) for window in unsolved]

    def _solve(self, windows: list[Window], effort: Effort, enough: Callable[[], bool]) -> Proposal:
        tasks = self.dispatcher.tasks
        proposal = Proposal(tasks.best, self._solved, self.solution)
        with tasks.scheduler.unless(enough):
            self._solved = [*self._solved, *self.dispatcher.solve(proposal, windows, effort, self.budget, self.starts)]
        return proposal._replace(parts=self._solved)
