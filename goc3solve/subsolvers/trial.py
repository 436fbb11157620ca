"""AC solves and the exact score of a proposed commitment."""

import hashlib
from collections import deque
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from goc3solve.arrays import Bools
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.driver import Decomposition
from goc3solve.dispatch.ac_window import PASSING, USUAL, Effort
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.dispatch.windows import Window, is_large
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.plan import Plan
from goc3solve.search.incumbent import changed_periods
from goc3solve.search.proposal import Gain, Proposal, Snapshot
from goc3solve.search.repair import repair
from goc3solve.search.subsolver import Tasks
from goc3solve.subsolvers.salvage import salvage

_LOSERS = 3
_MOVED = 1e-6  # pu
_ACCURACY = 0.01  # of the predicted gain: later re-solves make up for the rest
_ROUGH, _PROXIMAL = 5e-4, 3.0  # a predicted gain, of the stake; and the proximal weight of its trial
_NOISE = 2e-5  # of the stake: a large grid's AC solves end at local optima that differ by as much
_MORE, _WORTH_SALVAGE = 1.5, 0.1  # a salvage must promise so many times what was kept, and this share of the prediction


class Trials:
    """Shared by the subsolvers that change the commitment. No commitment is tried twice."""

    def __init__(self, decomposition: Decomposition) -> None:
        self.decomposition, self._tried = decomposition, set[bytes]()
        self.losers = deque[Bools](maxlen=_LOSERS)  # the statuses that each proposal changed in vain
        self.settled = decomposition.decided  # whether a search has once found nothing better

    def is_new(self, on: Bools) -> bool:
        return _digest(on) not in self._tried

    def attempt(self, tasks: Tasks, origin: Snapshot, candidate: Candidate, rng: Generator) -> Gain | None:
        """Of a candidate that was found from `origin`. None if the incumbent has since gained all that it promises."""
        best, dispatcher, gain = tasks.best, Dispatcher(tasks, self.decomposition.limits, rng), None
        if (updated := _updated(candidate, origin.plan, best.plan)).gain > 0:
            gain = self._trial(dispatcher, best, updated)
            part = salvage(tasks.case, best.plan, gain.trial) if gain.trial and gain.trial.feasible else None
            if part and part.gain > max(_MORE * gain.dollars, _WORTH_SALVAGE * updated.gain):
                gain = gain._replace(dollars=gain.dollars + self._trial(dispatcher, best, part).dollars)
        self.pass_on(origin.plan, candidate.on, tasks.best.plan)
        return gain

    def pass_on(self, origin: Plan, on: Bools, best: Plan) -> None:
        """The changes that the incumbent has not taken get a crossover MILP."""
        if (lost := (on != origin.solution.on) & (on != best.solution.on)).any():
            self.losers.append(lost)

    def _trial(self, dispatcher: Dispatcher, best: Snapshot, candidate: Candidate) -> Gain:
        tasks, plan = dispatcher.tasks, best.plan
        self._tried.add(_digest(plan.solution.on))
        if not self.is_new(candidate.on):
            return Gain(0.0, None)
        self._tried.add(_digest(candidate.on))
        if _is_lost_in_noise(tasks.case, plan, candidate):
            return Gain(0.0, None)
        changes = int((candidate.on != plan.solution.on).sum())
        with tasks.scheduler.stage("commitment trial", changes=changes, predicted=candidate.gain) as entry:
            base, windows = _changed_windows(dispatcher, plan, candidate)
            parts = dispatcher.solve(Proposal(best, [], base), windows, _effort(tasks.case, plan, candidate))
            gain = tasks.submit(Proposal(best, parts, base))
            entry |= {"gain": gain.trial and gain.trial.z - plan.z, "kept": gain.dollars}
        if gain.trial and all(gain.trial.duals):
            self.decomposition.learn(gain.trial)
        return gain


def _updated(candidate: Candidate, origin: Plan, plan: Plan) -> Candidate:
    """Its changes, made to a newer plan. If that has changed the same devices, it competes with it as it is."""
    own, theirs = candidate.changed(origin), Candidate.of(plan).changed(origin)
    if not theirs.any():
        return candidate
    if (own & theirs).any():
        return replace(candidate, gain=candidate.gain - (plan.z - origin.z))
    outputs = np.where(own[:, None, None], candidate.outputs, Candidate.of(plan).outputs)
    return Candidate(np.where(own, candidate.on, plan.solution.on), outputs, candidate.gain)


def _is_rough(case: Case, plan: Plan, candidate: Candidate) -> bool:
    """Whether a trial may leave the ties between periods and the voltages' last moves to redispatch."""
    return is_large(case) and candidate.gain > _ROUGH * plan.stake


def _is_lost_in_noise(case: Case, plan: Plan, candidate: Candidate) -> bool:
    changed = changed_periods(case, plan.solution.on, candidate.on)
    return is_large(case) and candidate.gain < _NOISE * plan.stake * changed.mean()


def _effort(case: Case, plan: Plan, candidate: Candidate) -> Effort:
    share = _ACCURACY * candidate.gain / plan.stake
    proximal = _PROXIMAL * _is_rough(case, plan, candidate)
    tolerance = min(max(share, USUAL.tolerance), PASSING.tolerance)
    return replace(
        USUAL,
        accuracy=min(share, PASSING.accuracy),
        tolerance=tolerance,
        proximal=proximal,
    )


def _changed_windows(dispatcher: Dispatcher, plan: Plan, candidate: Candidate) -> tuple[Solution, list[Window]]:
    """A window in which no status changes keeps the plan's own dispatch, as far as the ramps allow."""
    case, known = dispatcher.case, plan.solution
    base = candidate.solution(case, known)
    base = replace(base, q=known.q)  # the master's is at a limit, since it sees only a price
    commitment, changed = Commitment.of(case, base.on), changed_periods(case, known.on, base.on)
    longest = 1 if _is_rough(case, plan, candidate) else None  # solved together, each period takes thrice as long
    runs = dispatcher.runs(commitment, base.p_on + commitment.trajectory, longest)
    kept = [run for run in runs if not changed[run].any()]
    base = repair(case, base.patched((periods, known.during(periods)) for periods in kept), commitment)
    moved = changed | (abs(base.p_on - known.p_on) > _MOVED).any(axis=1)
    return base, [window for window in dispatcher.windows(base, plan, longest) if moved[window.periods].any()]


def _digest(on: Bools) -> bytes:
    return hashlib.sha256(np.packbits(on).tobytes()).digest()
