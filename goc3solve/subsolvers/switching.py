"""Opens and closes branches. Periods search on their own, and the switching costs decide which of them change."""

import numpy as np
from numpy.random import Generator

from goc3solve import work
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.dispatch.windows import Window
from goc3solve.scoring.penalties import network_penalties
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Part, Proposal, Snapshot
from goc3solve.search.subsolver import Outcome, Tasks, Temper
from goc3solve.subsolvers.trial import Trials
from goc3solve.switching.period import search_period
from goc3solve.work import Budget

_CONGESTED = (
    0.05  # network penalties, as a share of the stake, at which others would only fit themselves to the topology
)
_SETTLING = 6.0  # otherwise it waits for the commitment to settle, for so many times the opening at most
_PASSES, _LEAST_WORK = 8.0, 2.0  # of a round
_SCOUTING = 0.35  # of a round


class Switching:
    """Remembers which switches have lost in which period."""

    name = "switching"

    def __init__(self, plan: Plan, trials: Trials) -> None:
        self.temper, self._trials = Temper(plan.stake, 2), trials
        self._rejected = np.zeros(plan.solution.closed.shape, bool)
        self._from = 0.0 if network_penalties(plan.evaluation) > _CONGESTED * plan.stake else _SETTLING * work.now()

    def ready(self, best: Snapshot) -> bool:
        return self._trials.settled or work.now() > self._from

    def run(self, best: Snapshot, tasks: Tasks, budget: Budget, rng: Generator) -> Outcome:
        """A few scouts search at length; the other periods start from what their nearest scout found."""
        dispatcher, size = Dispatcher(tasks, self._trials.decomposition.limits, rng), tasks.scheduler.size
        windows = [window for window in dispatcher.windows(best.plan.solution, best.plan, 1) if all(window.duals)]
        scouts, rest = ([windows[k] for k in part] for part in np.split(rng.permutation(len(windows)), [size]))
        budget = Budget.of(max(_PASSES * tasks.pass_work / min(size, tasks.case.periods), _LEAST_WORK))
        with tasks.scheduler.stage("switching") as entry:
            parts = self._search(tasks, best, scouts, [], budget.share(_SCOUTING) if rest else budget)
            entry["gain"] = gain = _submit(tasks, best, self._search(tasks, best, rest, parts, budget))
        return Outcome(gain)

    def _search(
        self, tasks: Tasks, best: Snapshot, windows: list[Window], found: list[Part], budget: Budget
    ) -> list[Part]:
        """Returns what is `found` too."""
        plan, closed, arguments = best.plan, best.plan.solution.closed, []
        shares = tasks.case.hours / tasks.case.ends[-1]
        for window in windows:
            t = window.periods.start
            nearest = sorted(found, key=lambda part: abs(part[0].start - t))[:1]
            hints = [closed[t] ^ solved.solution.closed[0] ^ closed[periods.start] for periods, solved in nearest]
            arguments.append((window, hints, self._rejected[t], plan.least_gain * shares[t]))
        listed = tasks.scheduler.listed(search_period, arguments, budget, overshare=1.0)

        def parts() -> list[Part]:
            return found + [
                (w.periods, each.solved) for w, each in zip(windows, listed.results) if each and each.solved
            ]

        with tasks.scheduler.at_stop(lambda: _submit(tasks, best, parts())):
            tasks.scheduler.work_through(listed, budget)
        for window, search in zip(windows, listed.results):
            if search is not None:
                self._rejected[window.periods.start] = search.rejected
        return parts()


def _submit(tasks: Tasks, best: Snapshot, parts: list[Part]) -> float:
    gain = tasks.submit(Proposal(best, parts)).dollars
    tasks.switching_gain += gain
    return gain
