"""Solve all the windows of a solution side by side, and keep those that score better."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import Effort, Solved, solve_window
from goc3solve.dispatch.repair import repair
from goc3solve.dispatch.windows import Window, longest_window, make_windows, share_ramps, shortest_window, split
from goc3solve.formulation.rows import Duals
from goc3solve.formulation.timing import Commitment
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.judge import Judge
from goc3solve.runtime.pool import Pool
from goc3solve.scoring.devices import energy_excess
from goc3solve.security.pool import LimitPool

Part = tuple[slice, Solved]
_PASS_SHARE = 0.25  # of the time left: a longer pass does without its second solves
_AMPLE_AT_LEAST = 2.0  # seconds for a window, however many there are
_COLD_COST, _MOST_FOR_SEEDS = 4.0, 0.6  # the seeds' time: in even shares, and as a share of the budget


@dataclass(frozen=True)
class Dispatcher:
    """AC solves of a case on some workers. `deadline` is the end of all solving, which sets the pace."""

    case: Case
    pool: Pool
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
        """The periods of each window. By default, they are so few that every worker has one."""
        even_share = max(math.ceil(self.case.periods / self.pool.size), shortest_window(self.case))
        longest = longest or min(even_share, longest_window(self.case))
        return split(self.case, commitment, power, longest, self.rng)

    def solve(self, windows: list[Window], effort: Effort, budget: Deadline) -> list[Part]:
        """Longest first. Without duals, a first round is solved cold and the rest start from its nearest period."""
        windows = sorted(windows, key=lambda window: window.periods.start - window.periods.stop)
        effort = self.paced(effort, len(windows))
        seeds = self.pool.seeds([window for window in windows if not all(window.duals)])
        if not seeds:
            return self._solve_each(windows, effort, budget)
        seeding = budget.share(min(_COLD_COST * len(seeds) / len(windows), _MOST_FOR_SEEDS))
        with self.pool.one_round():
            parts = self._solve_each(seeds, effort, seeding)
            done = [periods for periods, solved in parts if solved.converged]
            rest = [self._seeded(window, parts, effort.hold_steps) for window in windows if window.periods not in done]
            return parts + self._solve_each(rest, effort, budget)

    def paced(self, effort: Effort, windows: int) -> Effort:
        even_share = _PASS_SHARE * self.deadline.left * self.pool.size / max(windows, 1)
        return replace(effort, ample_seconds=max(even_share / 2, _AMPLE_AT_LEAST))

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

    def sweep(self, plan: Plan, windows: list[Window], effort: Effort, budget: Deadline) -> Plan:
        """The worst-balanced windows go first, in case time runs out."""
        imbalance = plan.evaluation.operation.imbalance
        windows = sorted(windows, key=lambda window: -imbalance[window.periods].sum())
        return self.improve(plan, self.solve(windows, effort, budget))

    def _seeded(self, window: Window, parts: list[Part], keep_start: bool) -> Window:
        sound = [part for part in parts if part[1].converged]
        if all(window.duals) or not sound:
            return window
        _, seed = min(sound, key=lambda part: abs(part[0].start - window.periods.start))
        first, duals = np.zeros(len(window.duals), int), (seed.duals[0],) * len(window.duals)
        start = replace(seed.solution.during(first), on=window.start.on, closed=window.start.closed)
        self.limits.learn_prices(window.periods, duals)
        limits = self.limits.during(window.periods)
        return replace(window, start=window.start if keep_start else start, limits=limits, duals=duals)

    def _solve_each(self, windows: list[Window], effort: Effort, budget: Deadline) -> list[Part]:
        return found_parts(windows, self.solve_as_given(windows, effort, budget))

    def solve_as_given(self, windows: list[Window], effort: Effort, budget: Deadline) -> list[Solved | None]:
        """In their order, and from their own starts. The limits that they price join the pool."""
        results = self.pool.map(solve_window, [(window, effort) for window in windows], budget)
        for periods, solved in found_parts(windows, results):
            if solved.converged:
                self.limits.learn_prices(periods, solved.duals)
        return results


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
