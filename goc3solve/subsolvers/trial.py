"""AC solves and the exact score of a proposed commitment."""

import hashlib
from collections import deque
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from goc3solve.arrays import Bools
from goc3solve.data.solution import Solution
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.coupling import Coupling
from goc3solve.decomposition.driver import Decomposition
from goc3solve.dispatch.ac_window import PASSING, USUAL, Effort
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.network_free import network_free_bounds
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.evaluate import spend
from goc3solve.scoring.operation import device_costs
from goc3solve.scoring.plan import Plan
from goc3solve.search.incumbent import changed_periods
from goc3solve.search.proposal import Gain, Proposal, Snapshot
from goc3solve.search.repair import repair
from goc3solve.search.subsolver import Tasks
from goc3solve.subsolvers.salvage import regional_gains, salvage

_LOSERS = 3
_MOVED = 1e-6  # pu
_ACCURACY = 0.01  # of the predicted gain: later re-solves make up for the rest
SAMPLE, SALVAGE = True, True


class Trials:
    """Shared by the subsolvers that change the commitment. No commitment is tried twice."""

    def __init__(self, decomposition: Decomposition) -> None:
        self.decomposition, self._tried = decomposition, set[bytes]()
        self.losers = deque[Bools](maxlen=_LOSERS)  # the statuses that each proposal changed in vain
        self.settled = decomposition.decided  # whether a search has once found nothing better

    def is_new(self, on: Bools) -> bool:
        return _digest(on) not in self._tried

    def attempt(
        self, tasks: Tasks, origin: Snapshot, candidate: Candidate, rng: Generator, coupling: Coupling
    ) -> Gain | None:
        """Of a candidate that was found from `origin`. None if the incumbent has since gained all that it promises."""
        best, dispatcher = tasks.best, Dispatcher(tasks, self.decomposition.limits, rng)
        proposed, candidate = candidate.on, _updated(candidate, origin.plan, best.plan)
        gain = self._trial(dispatcher, best, candidate, coupling) if candidate.gain > 0 else None
        self.pass_on(origin.plan, proposed, tasks.best.plan)
        if gain is None:
            return None
        part = salvage(tasks.case, best.plan, gain.trial) if SALVAGE and gain.trial and gain.trial.feasible else None
        if part and part.gain > max(1.5 * gain.dollars, 0.1 * candidate.gain):
            return gain._replace(dollars=gain.dollars + self._trial(dispatcher, best, part, coupling).dollars)
        return gain

    def pass_on(self, origin: Plan, on: Bools, best: Plan) -> None:
        """The changes that the incumbent has not taken get a crossover MILP."""
        if (lost := (on != origin.solution.on) & (on != best.solution.on)).any():
            self.losers.append(lost)

    def learn(self, plan: Plan, trial: Plan | None) -> None:
        """The loser's prices become Benders cuts."""
        if trial and all(trial.duals):
            self.decomposition.relaxation.network.learn(trial)
        if trial and all((loser := plan if trial.z > plan.z else trial).duals):
            self.decomposition.trials.append(loser)

    def _trial(self, dispatcher: Dispatcher, best: Snapshot, candidate: Candidate, coupling: Coupling) -> Gain:
        tasks, plan = dispatcher.tasks, best.plan
        self._tried.add(_digest(plan.solution.on))
        if not self.is_new(candidate.on):
            return Gain(0.0, None)
        self._tried.add(_digest(candidate.on))
        changes = int((candidate.on != plan.solution.on).sum())
        with tasks.scheduler.stage("commitment trial", changes=changes, predicted=candidate.gain) as entry:
            base, windows = _changed_windows(dispatcher, plan, candidate)
            effort = _effort(plan, candidate)
            sample = windows[1::3] if SAMPLE and len(windows) >= 4 * tasks.scheduler.size else []
            parts = dispatcher.solve(Proposal(best, [], base), sample, effort) if sample else []
            if parts and (loser := _hopeless(tasks, coupling, best, candidate, base, parts)):
                entry |= {"gain": None, "given up": True}
                gain = Gain(0.0, loser)
            else:
                rest = [w for w in windows if w.periods not in [p for p, _ in parts]]
                parts += dispatcher.solve(Proposal(best, parts, base), rest, effort)
                gain = tasks.submit(Proposal(best, parts, base))
                entry |= {"gain": gain.trial and gain.trial.z - plan.z, "kept": gain.dollars}
        self.learn(plan, gain.trial)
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


def _effort(plan: Plan, candidate: Candidate) -> Effort:
    share = _ACCURACY * candidate.gain / max(abs(spend(plan.evaluation)), 1.0)
    tolerance = min(max(share, USUAL.tolerance), PASSING.tolerance)
    return replace(USUAL, accuracy=min(share, PASSING.accuracy), tolerance=tolerance)


def _changed_windows(dispatcher: Dispatcher, plan: Plan, candidate: Candidate) -> tuple[Solution, list[Window]]:
    """A window in which no status changes keeps the plan's own dispatch, as far as the ramps allow."""
    case, known = dispatcher.case, plan.solution
    base = candidate.solution(case, known)
    base = replace(base, q=np.where(base.on == known.on, known.q, base.q))
    commitment, changed = Commitment.of(case, base.on), changed_periods(case, known.on, base.on)
    kept = [run for run in dispatcher.runs(commitment, base.p_on + commitment.trajectory) if not changed[run].any()]
    base = repair(case, base.patched((periods, known.during(periods)) for periods in kept), commitment)
    moved = changed | (abs(base.p_on - known.p_on) > _MOVED).any(axis=1)
    return base, [window for window in dispatcher.windows(base, plan) if moved[window.periods].any()]


def _digest(on: Bools) -> bytes:
    return hashlib.sha256(np.packbits(on).tobytes()).digest()


def _hopeless(tasks, coupling, best, candidate, base, parts):  # type: ignore[no-untyped-def]
    case, plan, sampled = tasks.case, best.plan, np.zeros(tasks.case.periods, bool)
    for periods, solved in parts:
        sampled[periods] = solved.converged
    patched, duals = Proposal(best, parts).onto(plan)
    sample = tasks.incumbent.scorer.score(replace(patched, on=base.on), duals, [plan])
    if sample is None:
        return None
    power = base.p_on + Commitment.of(case, base.on).trajectory
    costs = device_costs(case, base, power) - device_costs(case, plan.solution, plan.evaluation.power)
    charges = coupling.charges(candidate.outputs) - coupling.charges(Candidate.of(plan).outputs)
    shortfall = plan.evaluation.period_z - costs.sum(axis=1) - charges - sample.evaluation.period_z
    at_best = np.where(sampled, sample.evaluation.period_z, network_free_bounds(case)) - plan.evaluation.period_z
    by_region = regional_gains(case, plan, sample)[sampled].sum(axis=0)
    if len(by_region) > 1 and 3 * np.maximum(by_region, 0).sum() > 0.5 * candidate.gain:
        return None
    return sample if shortfall[sampled].sum() > 2 * candidate.gain or at_best.sum() < 0 else None
