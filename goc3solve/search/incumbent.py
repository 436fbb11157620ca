"""The best feasible solution so far, and the one rule by which it changes."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.devices import energy_excess
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Gain, Proposal, Snapshot
from goc3solve.search.repair import repair, schedulable
from goc3solve.search.scheduler import Lock, Scheduler
from goc3solve.search.scorer import Scorer

_WORTH_MIXING = 0.1  # least gains


class Incumbent:
    def __init__(self, case: Case, scheduler: Scheduler, scorer: Scorer, improved: Callable[[Plan], None]) -> None:
        self.case, self.scorer, self._scheduler, self._improved = case, scorer, scheduler, improved
        self._lock = Lock(scheduler)
        self.best: Snapshot | None = None

    def begin(self, solution: Solution) -> bool:
        """From a feasible solution. False if it could not be scored."""
        if (plan := self.scorer.score(solution)) is None:
            return False
        none = np.zeros(self.case.periods, int)
        self._take(Snapshot(plan, none, none, solution.switched(self.case) > 0))
        return True

    def submit(self, proposal: Proposal) -> Gain:
        """Takes all of it, or the runs of periods in which it gains, if the exact score rises."""
        with self._lock.held():
            best = self.best
            assert best is not None
            plan, trial = best.plan, self._scored(proposal, best)
            if trial is None:
                return Gain(0.0, None)
            feasible = (each for each in (plan, trial, self._mixed(plan, trial, proposal)) if each and each.feasible)
            winner = max(feasible, key=lambda each: each.z)
            # A solve that could not beat a solution from elsewhere still tells its prices.
            alike = ~_recommitted(self.case, winner.solution, trial.solution)
            duals = tuple(
                ours or (theirs if same else {}) for ours, theirs, same in zip(winner.duals, trial.duals, alike)
            )
            self.best = replace(best, plan=replace(winner, duals=duals))
            if winner is not plan:
                versions = best.versions + winner.solution.differs(plan.solution)
                recommitted = best.commitment_versions + _recommitted(self.case, plan.solution, winner.solution)
                self._take(Snapshot(self.best.plan, versions, recommitted, winner.solution.switched(self.case) > 0))
            return Gain(winner.z - plan.z, trial)

    def _take(self, snapshot: Snapshot) -> None:
        self.best = snapshot
        self._improved(snapshot.plan)
        self._scheduler.checkpoint()

    def _scored(self, proposal: Proposal, best: Snapshot) -> Plan | None:
        """Put into the incumbent. If that has been recommitted meanwhile, a mere dispatch loses those windows, and a
        new commitment that clashes with it stands alone.
        """
        base, outdated = proposal.base.plan, best.recommitted_since(proposal.base)
        solution, duals = proposal.onto(best.plan)
        if outdated.any():
            alone, own_duals = proposal.onto(base)
            if not _recommitted(self.case, base.solution, alone).any():
                fresh = [part for part in proposal.parts if not outdated[part[0]].any()]
                solution, duals = Proposal(proposal.base, fresh).onto(best.plan)
            elif (outdated & alone.differs(base.solution)).any() or not schedulable(self.case, solution.on).all():
                solution, duals = alone, own_duals
        if not solution.differs(best.plan.solution).any():
            return replace(best.plan, duals=tuple(duals))
        return self.scorer.score(repair(self.case, solution), duals, [best.plan, base])

    def _mixed(self, plan: Plan, trial: Plan, proposal: Proposal) -> Plan | None:
        """It is cut neither within a window nor within a change of statuses."""
        changed = changed_periods(self.case, plan.solution.on, trial.solution.on)
        joined = np.append(False, changed[1:] & changed[:-1])
        for periods, _ in proposal.parts:
            joined[periods.start + 1 : periods.stop] = True
        runs = [slice(*ends) for ends in pairwise([*np.flatnonzero(~joined).tolist(), self.case.periods])]
        taken, gain = _best_runs(self.case, plan, trial, runs)
        if gain <= max(trial.z - plan.z, 0) * trial.feasible + _WORTH_MIXING * plan.least_gain:
            return None
        solution = plan.solution.mixed(trial.solution, taken)
        if changed.any() and not schedulable(self.case, solution.on).all():
            return None
        duals = [theirs if chosen else ours for ours, theirs, chosen in zip(plan.duals, trial.duals, taken)]
        return self.scorer.score(repair(self.case, solution), duals, [plan, trial])


def changed_cells(case: Case, then: Bools, now: Bools) -> Bools:
    """By (period, device), where statuses differ, or ramps and trajectories do because of those."""
    cells, devices = np.zeros(then.shape, bool), np.flatnonzero((then != now).any(axis=0))
    if len(devices):
        few = case.with_devices(devices)
        old, new = (vars(Commitment.of(few, on[:, devices])).values() for on in (then, now))
        cells[:, devices] = np.any([one != other for one, other in zip(old, new)], axis=0)
    return cells


def changed_periods(case: Case, then: Bools, now: Bools) -> Bools:
    return np.asarray(changed_cells(case, then, now).any(axis=1))


def gain_from(case: Case, plan: Plan, trial: Plan, periods: slice) -> float:
    """What `plan` would gain by taking just these periods from `trial`, before any switching costs."""
    gain = float((trial.evaluation.period_z - plan.evaluation.period_z)[periods].sum())
    if len(case.devices.energy_ceilings.device) or len(case.devices.energy_floors.device):
        power = plan.evaluation.power.copy()
        power[periods] = trial.evaluation.power[periods]
        gain += _energy_penalty(case, plan.evaluation.power) - _energy_penalty(case, power)
    return gain


def _recommitted(case: Case, then: Solution, now: Solution) -> Bools:
    return (then.closed != now.closed).any(axis=1) | changed_periods(case, then.on, now.on)


def _energy_penalty(case: Case, power: Floats) -> float:
    return case.energy_price * sum(excess.sum() for excess in energy_excess(case, power))


def _best_runs(case: Case, plan: Plan, trial: Plan, runs: list[slice]) -> tuple[Bools, float]:
    """The periods to take from `trial`, and their gain, by dynamic programming over the costs of switching."""
    branches = case.branches
    closed = [np.vstack([branches.initially_closed, each.solution.closed]) for each in (plan, trial)]
    # By (the plan before, the plan after, period)
    closing, opening = branches.connection_cost, branches.disconnection_cost
    cost = np.array([[(b[1:] & ~a[:-1]) @ closing + (a[:-1] & ~b[1:]) @ opening for b in closed] for a in closed])
    value, choices = np.zeros(2), []
    for run in runs:
        reached, within = value[:, None] - cost[..., run.start], cost[[0, 1], [0, 1], run.start + 1 : run.stop]
        choices.append(reached.argmax(axis=0))
        value = reached.max(axis=0) - within.sum(axis=1) + [0.0, gain_from(case, plan, trial, run)]
    taken, state = np.zeros(case.periods, bool), int(value.argmax())
    for run, choice in zip(reversed(runs), reversed(choices)):
        taken[run], state = state, choice[state]
    return taken, float(value.max() + cost[0, 0].sum())
