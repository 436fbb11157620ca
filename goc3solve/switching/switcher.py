"""Open and close branches: periods search on their own, and the switching costs decide which runs of them change."""

import numpy as np

from goc3solve.arrays import Bools
from goc3solve.data.case import Case
from goc3solve.dispatch.ac_window import least_gain
from goc3solve.dispatch.sweep import Dispatcher, Part
from goc3solve.dispatch.windows import Window
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.scheduler import Scheduler
from goc3solve.scoring.plan import Plan
from goc3solve.switching.period import search_period


class Switcher:
    """Remembers which switches have lost in which period."""

    def __init__(self, case: Case, scheduler: Scheduler) -> None:
        self.case, self.scheduler = case, scheduler
        self.rejected = np.zeros((case.periods, len(case.branches)), bool)

    def switched(self, dispatcher: Dispatcher, plan: Plan, scouting: Deadline, budget: Deadline) -> Plan | None:
        """A few scouts search at length; the other periods start from what their nearest scout found."""
        windows = [window for window in dispatcher.windows(plan.solution, plan, longest=1) if all(window.duals)]
        order = dispatcher.rng.permutation(len(windows))
        scouts, rest = ([windows[k] for k in part] for part in np.split(order, [self.scheduler.size]))
        parts = self._search(plan, scouts, [], scouting if rest else budget)
        parts += self._search(plan, rest, parts, budget)
        trial = dispatcher.assemble(plan.solution, plan, parts) if parts else None
        if trial is None:
            return None
        taken = _best_periods(self.case, plan, trial)
        chosen = [part for part in parts if taken[part[0].start]]
        return trial if len(chosen) == len(parts) else dispatcher.assemble(plan.solution, plan, chosen)

    def _search(self, plan: Plan, windows: list[Window], found: list[Part], budget: Deadline) -> list[Part]:
        tasks = []
        for window in windows:
            t = window.periods.start
            nearest = sorted(found, key=lambda part: abs(part[0].start - t))[:1]
            hints = [
                plan.solution.closed[t] ^ solved.solution.closed[0] ^ plan.solution.closed[p.start]
                for p, solved in nearest
            ]
            tasks.append((window, hints, self.rejected[t], least_gain(plan.evaluation.period_z[t])))
        parts = []
        for window, search in zip(windows, self.scheduler.map(search_period, tasks, budget, overshare=1.0)):
            if search is not None:
                self.rejected[window.periods.start] = search.rejected
                parts += [(window.periods, search.solved)] if search.solved else []
        return parts


def _best_periods(case: Case, old: Plan, new: Plan) -> Bools:
    """Which periods to take from `new`, by dynamic programming over the switching costs between them."""
    branches, plans = case.branches, (old, new)
    before, value, choices = [branches.initially_closed] * 2, np.zeros(2), []
    for t in range(case.periods):
        now = [plan.solution.closed[t] for plan in plans]
        cost = np.array(
            [
                [(b & ~a) @ branches.connection_cost + (a & ~b) @ branches.disconnection_cost for b in now]
                for a in before
            ]
        )
        choices.append((value[:, None] - cost).argmax(axis=0))
        before, value = now, (value[:, None] - cost).max(axis=0) + [plan.evaluation.period_z[t] for plan in plans]
    taken, state = np.zeros(case.periods, bool), int(value.argmax())
    for t in reversed(range(case.periods)):
        taken[t], state = state, choices[t][state]
    return taken
