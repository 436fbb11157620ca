"""AC solves of a solution's windows, side by side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from numpy.random import Generator

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import Effort, solve_window
from goc3solve.dispatch.power_flow import restore_windows
from goc3solve.dispatch.windows import (
    Window,
    borrowing,
    longest_window,
    make_windows,
    share_ramps,
    shortest_window,
    split,
)
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Part, Proposal, Solved
from goc3solve.search.subsolver import Tasks
from goc3solve.search.warm_starts import WarmStarted
from goc3solve.security.pool import LimitPool
from goc3solve.work import UNLIMITED, Budget

Starts = dict[int, Solved]  # by their first period


@dataclass(frozen=True)
class Dispatcher:
    """`rng` says where long runs of tied periods are cut."""

    tasks: Tasks
    limits: LimitPool
    rng: Generator

    @property
    def case(self) -> Case:
        return self.tasks.case

    def windows(self, solution: Solution, known: Plan | None, longest: int | None = None) -> list[Window]:
        case, commitment = self.case, Commitment.of(self.case, solution.on)
        power = solution.p_on + commitment.trajectory
        runs = self.runs(commitment, power, longest)
        return make_windows(case, solution, share_ramps(case, commitment, power, runs), runs, known, pool=self.limits)

    def runs(self, commitment: Commitment, power: Floats, longest: int | None = None) -> list[slice]:
        """The periods of each window. By default half of the horizon at most, however many workers there are."""
        even_share = max(math.ceil(self.case.periods / min(self.tasks.scheduler.size, 2)), shortest_window(self.case))
        longest = longest or min(even_share, longest_window(self.case))
        return split(self.case, commitment, power, longest, self.rng)

    def solve(
        self, towards: Proposal | None, windows: list[Window], effort: Effort, budget: Budget = UNLIMITED,
        starts: Starts | None = None,
    ) -> list[Part]:  # fmt: skip
        """Longest first. One without duals starts from the nearest result, or of the `starts`, which it then joins.

        If the run stops meanwhile, the windows that have been solved are submitted with what they go `towards`.
        """
        windows = sorted(windows, key=lambda window: window.periods.start - window.periods.stop)

        def keep(results: list[Solved | None]) -> None:
            if towards and (parts := found_parts(windows, results)):
                self.tasks.submit(towards._replace(parts=[*towards.parts, *parts]))

        return found_parts(
            windows, _Solves(self, windows, effort, budget, {} if starts is None else starts).solve(keep)
        )

    def restore(self, windows: list[Window], starts: Starts) -> list[Part]:
        """Single periods to AC power flows, each from the nearest of the `starts`."""
        count = min(self.tasks.scheduler.size, len(windows))
        shares = [windows[len(windows) * k // count : len(windows) * (k + 1) // count] for k in range(count)]
        nearest = [[min(starts, key=lambda t: abs(t - window.periods.start)) for window in share] for share in shares]
        tasks = [(share, [(t, starts[t]) for t in lenders]) for share, lenders in zip(shares, nearest)]
        results = self.tasks.scheduler.map(restore_windows, tasks)
        return [part for share, found in zip(shares, results) for part in found_parts(share, found or [])]


class _Solves(WarmStarted[Solved]):
    """The limits that each one prices join the pool."""

    def __init__(
        self, dispatcher: Dispatcher, windows: list[Window], effort: Effort, budget: Budget, starts: Starts
    ) -> None:
        cold = {k: window.periods.start for k, window in enumerate(windows) if not all(window.duals)}
        super().__init__(dispatcher.tasks.scheduler, solve_window, [(w, effort) for w in windows], budget, cold, starts)
        self.limits = dispatcher.limits

    def warmed(self, task: tuple, period: int, start: Solved) -> tuple:
        window, effort = task
        warm = borrowing(self.limits.case, window, period, start)
        self.limits.learn_prices(window.periods, warm.duals)
        kept = window.start if effort.hold_steps or window.balanced else warm.start
        return replace(warm, start=kept, limits=self.limits.during(window.periods)), effort

    def sound(self, task: tuple, value: Solved) -> bool:
        if value.converged:
            self.limits.learn_prices(task[0].periods, value.duals)
        return value.converged


def worst_first(plan: Plan, windows: list[Window]) -> list[Window]:
    """By their imbalance, in case the run stops."""
    return sorted(windows, key=lambda window: -plan.evaluation.operation.imbalance[window.periods].sum())


def found_parts(windows: Sequence[Window], results: Sequence[Solved | None]) -> list[Part]:
    return [(window.periods, solved) for window, solved in zip(windows, results) if solved is not None]
