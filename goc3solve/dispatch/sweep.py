"""Solve all the windows of a solution side by side, and keep those that score better."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals, scaled
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import Effort, Solved, solve_window
from goc3solve.dispatch.repair import repair
from goc3solve.dispatch.windows import Window, longest_window, make_windows, share_ramps, shortest_window, split
from goc3solve.formulation.timing import Commitment
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.judge import Judge
from goc3solve.runtime.scheduler import Scheduler
from goc3solve.runtime.seeding import Seeded
from goc3solve.scoring.devices import energy_excess
from goc3solve.scoring.plan import Plan
from goc3solve.security.pool import LimitPool

Part = tuple[slice, Solved]
_PASS_SHARE = 0.25  # of the time left: a longer pass does without its second solves
_AMPLE_AT_LEAST = 2.0  # seconds for a window, however many there are


@dataclass(frozen=True)
class Dispatcher:
    """AC solves of a case on some workers. `deadline` is the end of all solving, which sets the pace."""

    case: Case
    scheduler: Scheduler
    judge: Judge
    rng: np.random.Generator
    deadline: Deadline
    limits: LimitPool

    def windows(self, solution: Solution, known: Plan | None, longest: int | None = None) -> list[Window]:
        case, commitment = self.case, Commitment.of(self.case, solution.on)
        power = solution.p_on + commitment.trajectory
        runs = self.runs(commitment, power, longest)
        return make_windows(case, solution, share_ramps(case, commitment, power, runs), runs, known, pool=self.limits)

    def runs(self, commitment: Commitment, power: Floats, longest: int | None = None) -> list[slice]:
        """The periods of each window. By default half of the horizon at most, however many workers there are."""
        even_share = max(math.ceil(self.case.periods / min(self.scheduler.size, 2)), shortest_window(self.case))
        longest = longest or min(even_share, longest_window(self.case))
        return split(self.case, commitment, power, longest, self.rng)

    def solve(
        self, windows: list[Window], effort: Effort, budget: Deadline, seeds: dict[int, Solved] | None = None
    ) -> list[Part]:
        """Longest first. One without duals starts from the nearest result, or of the `seeds`, which it then joins."""
        windows = sorted(windows, key=lambda window: window.periods.start - window.periods.stop)
        even_share = _PASS_SHARE * self.deadline.left * self.scheduler.size / max(len(windows), 1)
        effort = replace(effort, ample_seconds=max(even_share / 2, _AMPLE_AT_LEAST))
        return found_parts(windows, _Solves(self, windows, effort, budget, {} if seeds is None else seeds).solve())

    def assemble(self, base: Solution, known: Plan | None, parts: Sequence[Part]) -> Plan | None:
        """`base` with the parts put in, repaired and scored."""
        patched, duals = put_in(base, known.duals if known else [{}] * self.case.periods, parts)
        return self.score(repair(self.case, patched), duals)

    def score(self, solution: Solution, duals: Sequence[Duals] | None = None) -> Plan | None:
        if plan := self.judge.score(solution, duals):
            self.limits.learn_outages(plan.evaluation.screening)
        return plan

    def improve(self, plan: Plan, parts: Sequence[Part]) -> Plan:
        """`plan` with those parts put in that raise the exact score."""
        trial = self.assemble(plan.solution, plan, parts) if parts else None
        if trial is None:
            return plan
        better = [part for part in parts if gain_from(self.case, plan, trial, part[0]) > 0]
        mixed = self.assemble(plan.solution, plan, better) if 0 < len(better) < len(parts) else None
        best = max((p for p in (plan, trial, mixed) if p and p.evaluation.feasible), key=lambda p: p.z, default=plan)
        return replace(best, duals=tuple(ours or theirs for ours, theirs in zip(best.duals, trial.duals)))

    def sweep(
        self, plan: Plan, windows: list[Window], effort: Effort, budget: Deadline,
        seeds: dict[int, Solved] | None = None,
    ) -> Plan:  # fmt: skip
        return self.improve(plan, self.solve(worst_first(plan, windows), effort, budget, seeds))


class _Solves(Seeded[Solved]):
    """The limits that each one prices join the pool."""

    def __init__(
        self, dispatcher: Dispatcher, windows: list[Window], effort: Effort, budget: Deadline, seeds: dict[int, Solved]
    ) -> None:
        cold = {k: window.periods.start for k, window in enumerate(windows) if not all(window.duals)}
        super().__init__(dispatcher.scheduler, solve_window, [(w, effort) for w in windows], budget, cold, seeds)
        self.limits = dispatcher.limits

    def seeded(self, task: tuple, period: int, seed: Solved) -> tuple:
        window, effort = task
        end, hours = 0 if period >= window.periods.start else len(seed.duals) - 1, self.limits.case.hours
        duals = tuple(scaled(seed.duals[end], length / hours[period + end]) for length in hours[window.periods])
        own = {name: getattr(window.start, name) for name in ("on", "closed", "p_on", "reserves")}
        start = replace(seed.solution.during(np.full(len(duals), end)), **own)
        self.limits.learn_prices(window.periods, duals)
        limits = self.limits.during(window.periods)
        return replace(window, start=window.start if effort.hold_steps else start, limits=limits, duals=duals), effort

    def sound(self, task: tuple, value: Solved) -> bool:
        if value.converged:
            self.limits.learn_prices(task[0].periods, value.duals)
        return value.converged


def worst_first(plan: Plan, windows: list[Window]) -> list[Window]:
    """By their imbalance, in case time runs out."""
    return sorted(windows, key=lambda window: -plan.evaluation.operation.imbalance[window.periods].sum())


def put_in(base: Solution, known: Sequence[Duals], parts: Sequence[Part]) -> tuple[Solution, list[Duals]]:
    duals = list(known)
    for periods, solved in parts:
        duals[periods] = solved.duals
    return base.patched((periods, solved.solution) for periods, solved in parts), duals


def found_parts(windows: Sequence[Window], results: Sequence[Solved | None]) -> list[Part]:
    return [(window.periods, solved) for window, solved in zip(windows, results) if solved is not None]


def gain_from(case: Case, plan: Plan, trial: Plan, periods: slice) -> float:
    """What `plan` would gain by taking just these periods from `trial`, which has the same topology."""
    power = plan.evaluation.power.copy()
    power[periods] = trial.evaluation.power[periods]
    gain = (trial.evaluation.period_z - plan.evaluation.period_z)[periods].sum()
    return gain - _energy_penalty(case, power) + _energy_penalty(case, plan.evaluation.power)


def _energy_penalty(case: Case, power: Floats) -> float:
    return case.energy_price * sum(excess.sum() for excess in energy_excess(case, power))
