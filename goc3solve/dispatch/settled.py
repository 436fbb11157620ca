"""Remembers the periods that one more AC solve would leave as they are."""

import numpy as np

from goc3solve.arrays import Bools
from goc3solve.data.case import Case
from goc3solve.dispatch.windows import Window, tied_periods
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.plan import Plan


class Settled:
    def __init__(self, case: Case) -> None:
        self.case, self._periods = case, np.zeros(case.periods, bool)
        self._plan: Plan | None = None

    def unsettled(self, plan: Plan, windows: list[Window]) -> list[Window]:
        """Those that still gained when they were last solved, or that something has changed since."""
        settled = self._still(plan)
        return [window for window in windows if not settled[window.periods].all()]

    def note(self, before: Plan, after: Plan, windows: list[Window], least_gain: float) -> None:
        """A window that was cut at a tie may gain when it is cut elsewhere. `least_gain` is for the whole horizon."""
        case, settled, gain = self.case, self._still(after), after.evaluation.period_z - before.evaluation.period_z
        tied = np.pad(tied_periods(case, Commitment.of(case, after.solution.on), after.evaluation.power), 1)
        for periods in (window.periods for window in windows):
            idle = gain[periods].mean() <= least_gain / case.periods and all(after.duals[periods])
            settled[periods] = idle and not (tied[periods.start] or tied[periods.stop])
        self._plan, self._periods = after, settled

    def _still(self, plan: Plan) -> Bools:
        if self._plan is None:
            return self._periods.copy()
        then, now = self._plan.solution, plan.solution
        same = [(getattr(then, name) == getattr(now, name)).all(axis=1) for name in ("on", "p_on", "va", "closed")]
        return self._periods & np.all(same, axis=0)
