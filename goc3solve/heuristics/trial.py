"""AC solves and the exact score of a proposed commitment."""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Bools
from goc3solve.data.solution import Solution
from goc3solve.decomposition.coupling import Coupling
from goc3solve.dispatch.ac_window import PASSING, USUAL, Effort
from goc3solve.dispatch.repair import repair
from goc3solve.dispatch.sweep import Dispatcher, Part, put_in
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.network_free import network_free_bounds
from goc3solve.formulation.timing import Commitment
from goc3solve.heuristics.candidate import Candidate
from goc3solve.heuristics.salvage import changed_cells, regional_gains
from goc3solve.heuristics.settings import HeuristicSettings
from goc3solve.runtime.deadline import Deadline
from goc3solve.scoring.evaluate import spend
from goc3solve.scoring.operation import device_costs
from goc3solve.scoring.plan import Plan

_MOVED = 1e-6  # pu
_LEAST_ROUNDS = 4  # a sample goes first if the workers need so many rounds for all windows
_WORTH_SALVAGING = 0.5  # of the predicted gain, in the regions that gain


def try_candidate(
    dispatcher: Dispatcher, coupling: Coupling, plan: Plan, candidate: Candidate, settings: HeuristicSettings,
    budget: Deadline,
) -> Plan | None:  # fmt: skip
    """One that was given up holds only its sample, and is there for its prices."""
    changes, scheduler = int((candidate.on != plan.solution.on).sum()), dispatcher.scheduler
    with scheduler.stage("commitment trial", changes=changes, predicted=candidate.gain, rivals=0) as entry:
        base, windows = _changed_windows(dispatcher, plan, candidate)
        effort, many = _effort(plan, candidate, settings.accuracy), len(windows) >= _LEAST_ROUNDS * scheduler.size
        sample = windows[settings.sample // 2 :: settings.sample] if many else []
        parts = dispatcher.solve(sample, effort, budget)
        if parts and (loser := _hopeless(dispatcher, coupling, plan, candidate, base, parts, settings)):
            entry |= {"gain": None, "given up": True}
            return loser
        parts += dispatcher.solve([w for w in windows if w.periods not in [p for p, _ in parts]], effort, budget)
        trial = dispatcher.assemble(base, plan, parts)
        entry["gain"] = trial and trial.z - plan.z
    return trial


def _effort(plan: Plan, candidate: Candidate, accuracy: float) -> Effort:
    share = accuracy * candidate.gain / max(abs(spend(plan.evaluation)), 1.0)
    tolerance = min(max(share, USUAL.tolerance), PASSING.tolerance)
    return replace(USUAL, accuracy=min(share, PASSING.accuracy), tolerance=tolerance)


def _changed_windows(dispatcher: Dispatcher, plan: Plan, candidate: Candidate) -> tuple[Solution, list[Window]]:
    """A window in which no status changes keeps the plan's own dispatch, as far as the ramps allow."""
    case, known = dispatcher.case, plan.solution
    base = candidate.solution(case, known)
    base = replace(base, q=np.where(base.on == known.on, known.q, base.q))
    commitment = Commitment.of(case, base.on)
    changed = changed_cells(Commitment.of(case, known.on), commitment).sum(axis=1) > 0
    kept = [run for run in dispatcher.runs(commitment, base.p_on + commitment.trajectory) if not changed[run].any()]
    base = repair(case, base.patched((periods, known.during(periods)) for periods in kept), commitment)
    return base, _differing(dispatcher.windows(base, plan), base, known, changed)


def _differing(windows: list[Window], one: Solution, other: Solution, changed: Bools) -> list[Window]:
    moved = changed | ((one.on != other.on) | (abs(one.p_on - other.p_on) > _MOVED)).any(axis=1)
    return [window for window in windows if moved[window.periods].any()]


def _hopeless(
    dispatcher: Dispatcher, coupling: Coupling, plan: Plan, candidate: Candidate, base: Solution, parts: list[Part],
    settings: HeuristicSettings,
) -> Plan | None:  # fmt: skip
    """The plan with the sample in it, if that fell too far short of the prediction for its periods, or lost
    more than the other periods could possibly gain. A trial goes on for the sake of some regions that gain.
    """
    case, sampled = dispatcher.case, np.zeros(dispatcher.case.periods, bool)
    for periods, solved in parts:
        sampled[periods] = solved.converged
    patched, duals = put_in(plan.solution, plan.duals, parts)
    sample = dispatcher.score(replace(patched, on=base.on), duals)
    if sample is None:
        return None
    power = base.p_on + Commitment.of(case, base.on).trajectory
    costs = device_costs(case, base, power) - device_costs(case, plan.solution, plan.evaluation.power)
    charges = coupling.charges(candidate.outputs) - coupling.charges(Candidate.of(plan).outputs)
    shortfall = plan.evaluation.period_z - costs.sum(axis=1) - charges - sample.evaluation.period_z
    at_best = np.where(sampled, sample.evaluation.period_z, network_free_bounds(case)) - plan.evaluation.period_z
    by_region = regional_gains(case, plan, sample)[sampled].sum(axis=0)
    if len(by_region) > 1 and settings.sample * np.maximum(by_region, 0).sum() > _WORTH_SALVAGING * candidate.gain:
        return None
    return sample if shortfall[sampled].sum() > settings.hopeless * candidate.gain or at_best.sum() < 0 else None
