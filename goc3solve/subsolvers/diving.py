"""Prices the system round the incumbent, dives to an integer commitment, and has that tried."""

from numpy.random import Generator

from goc3solve.decomposition.relaxation import STATUS_ERROR, Optimum
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Snapshot
from goc3solve.search.subsolver import Outcome, Tasks, Temper
from goc3solve.subsolvers.trial import Trials
from goc3solve.work import Budget

_GAIN, _FIRST_GAIN = 2e-3, 2e-2  # of the stake, guessed for a dive after the opening's, or where that had none


class Diving:
    name = "diving"

    def __init__(self, plan: Plan, trials: Trials) -> None:
        self.temper = Temper((_GAIN if trials.decomposition.has_dived else _FIRST_GAIN) * plan.stake, 2)
        self._trials, self._decomposition = trials, trials.decomposition
        self._last: Optimum | None = None  # another dive from it would only give the same again

    def ready(self, best: Snapshot) -> bool:
        return not self._decomposition.decided

    def run(self, best: Snapshot, tasks: Tasks, budget: Budget, rng: Generator) -> Outcome | None:
        decomposition, work = self._decomposition, budget.left
        with decomposition.held():
            best, budget = tasks.best, Budget.of(work)  # it may have waited for another
            if (root := decomposition.around(best.plan, budget.share(0.5))) is None or root is self._last:
                return Outcome()
        with decomposition.held():  # in between, a search may begin from the same prices
            candidate = decomposition.dive(root, best.plan, STATUS_ERROR / 10, Budget.of(work / 2))
        self._last = root
        if candidate.gain <= best.plan.least_gain or not self._trials.is_new(candidate.on):
            self._trials.pass_on(best.plan, candidate.on, tasks.best.plan)
            return Outcome(exhausted=True)
        gain = self._trials.attempt(tasks, best, candidate, rng)
        return gain and Outcome(gain.dollars, candidate.gain)
