"""AC solves of the incumbent's windows under its own commitment, for as long as they gain."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from goc3solve.dispatch.ac_window import PASSING, USUAL
from goc3solve.dispatch.sweep import Dispatcher, worst_first
from goc3solve.dispatch.windows import Window, is_large, longest_window, tied_periods
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.penalties import network_penalties
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Proposal, Snapshot
from goc3solve.search.subsolver import Outcome, Tasks, Temper
from goc3solve.security.pool import LimitPool
from goc3solve.work import Budget

_GAIN, _MENDED = 3e-4, 0.03  # guessed for a first pass: of the stake, and of the network's penalties
_MUCH = 2e-3  # of the stake


class Redispatch:
    name = "redispatch"

    def __init__(self, plan: Plan, limits: LimitPool) -> None:
        self._limits, self._fruitless = limits, False
        self._rough = is_large(limits.case)  # quick passes over single periods, while they gain much
        self.temper = Temper(_GAIN * plan.stake + _MENDED * network_penalties(plan.evaluation), 2)
        self._settled = np.full(limits.case.periods, -1)  # by period, the version that a solve would leave as it is

    def ready(self, best: Snapshot) -> bool:
        return True

    def run(self, best: Snapshot, tasks: Tasks, budget: Budget, rng: Generator) -> Outcome | None:
        """Once split windows stop paying, tied periods are solved together even if that leaves workers idle."""
        dispatcher, plan, settled = Dispatcher(tasks, self._limits, rng), best.plan, self._settled == best.versions
        longest = 1 if self._rough else longest_window(tasks.case) if self._fruitless else None
        windows = dispatcher.windows(plan.solution, plan, longest)
        if not (windows := [window for window in windows if not settled[window.periods].all()]):
            return Outcome()
        effort = PASSING if self._rough else replace(USUAL, patience=1 + self._fruitless)
        began = tasks.scheduler.own_work()
        with tasks.scheduler.stage("contingency re-solves") as entry:
            with tasks.scheduler.unless(lambda: bool(tasks.best.recommitted_since(best).any())):
                parts = dispatcher.solve(Proposal(best, []), worst_first(plan, windows), effort)
            gain = tasks.submit(Proposal(best, parts)).dollars
            entry |= {"periods": sum(len(solved.duals) for _, solved in parts), "gain": gain}
        if entry["periods"] == tasks.case.periods:
            tasks.pass_work = min(tasks.pass_work, 1.5 * (tasks.scheduler.own_work() - began))
        if tasks.best.recommitted_since(best).any():
            return Outcome(gain) if gain > plan.least_gain else None
        if self._rough:
            self._rough = gain > _MUCH * plan.stake
            return Outcome(gain) if gain > plan.least_gain else None
        self._fruitless = gain <= plan.least_gain
        self._note_settled(plan, tasks.best, windows)
        return Outcome(gain)

    def _note_settled(self, before: Plan, best: Snapshot, windows: list[Window]) -> None:
        """A window that was cut at a tie may gain when it is cut elsewhere."""
        case, after = self._limits.case, best.plan
        gain, least = after.evaluation.period_z - before.evaluation.period_z, after.least_gain / case.periods
        tied = np.pad(tied_periods(case, Commitment.of(case, after.solution.on), after.evaluation.power), 1)
        for run in (window.periods for window in windows):
            if gain[run].mean() <= least and all(after.duals[run]) and not (tied[run.start] or tied[run.stop]):
                self._settled[run] = best.versions[run]
