"""Proving: the paper's bound, and the coupled one, which prices the network and keeps the devices exact."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from goc3solve import work
from goc3solve.bounds.cut_store import CutStore
from goc3solve.bounds.devices import SystemBound, bound_by_prices, bound_system, prices_of
from goc3solve.bounds.periods import solve_periods, summed_bound
from goc3solve.data.duals import Duals
from goc3solve.data.solution import Solution
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.diving import dived
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.dispatch.cone_periods import Relaxed
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.formulation.cliques import has_small_cliques
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Snapshot
from goc3solve.search.subsolver import Outcome, Tasks, Temper
from goc3solve.subsolvers.trial import Trials
from goc3solve.work import UNLIMITED, Budget

_SYSTEM_CELLS = 40_000  # devices times periods; past this, HiGHS does not get through the system's LP in useful time
_WORTHWHILE = 5.0  # least gains
_SETTLED, _ROUNDS = 1e-5, 120  # the error at which prices are left as they are, and the most rounds that may take
_ROUGH, _WARMING = 0.03, 15  # after so many rounds, the same as a share of the gap, which new cuts close sooner
_IDLE_ROUNDS = 2  # of new cuts that gain nothing, before the bound is taken to be final
_ROUNDING_SHARE = 0.2  # of the work so far: a dive only says where to cut next
_FAST_GAIN = 0.1  # of the gap: what dives must close, where a MILP could take over
_LOOSE = 0.2  # of a period's share of the gap: cones that promise more than this give way to the semidefinite cone
_MILP_GAP = 0.1  # of the proven gap: new cuts will move the MILP's optimum by more
_MILP_GROWTH = 2.0  # a MILP gets so many times the work so far, so that on a long run cuts keep coming
# Network cuts are nearly parallel, so that bolder steps make their prices swing.
_SETTINGS = DecompositionSettings(faster=1.3, slower=0.4, step_range=(0.03, 100.0))


def prove_by_periods(tasks: Tasks, as_published: bool = False) -> list[Relaxed | None]:
    tasks.prove(summed_bound(tasks.case, [None] * tasks.case.periods), "network-free")
    return solve_periods(tasks.case, tasks.scheduler, as_published, lambda bound: tasks.prove(bound, "periods"))


class DualBound:
    name, temper = "dual bound", Temper(weight=1.0)

    def __init__(self, trials: Trials, periods: list[Relaxed | None] | None = None) -> None:
        """`periods` are the paper's bound, if that has been proven already."""
        self._trials, self._periods = trials, periods
        self._bound: _CoupledBound | None = None

    def ready(self, best: Snapshot) -> bool:
        """Again for each new commitment, which has cuts to give."""
        return self._bound is None or self._bound.is_uncut(best)

    def run(self, best: Snapshot, tasks: Tasks, budget: Budget, rng: Generator) -> Outcome:
        self._bound = self._bound or _CoupledBound(tasks, self._trials, rng, self._periods or prove_by_periods(tasks))
        self._bound.tighten()
        return Outcome()


class _CoupledBound:
    def __init__(self, tasks: Tasks, trials: Trials, rng: Generator, periods: list[Relaxed | None]) -> None:
        self.tasks, self.case, self.scheduler, self.trials, self.rng = tasks, tasks.case, tasks.scheduler, trials, rng
        self.generation, self._periods = ColumnGeneration(self.case, self.scheduler, _SETTINGS), periods
        self.store = CutStore(self.case, self.scheduler)
        self.cut_at: Snapshot | None = None  # the last incumbent at which the network was cut
        self._semidefinite = False  # whether that relaxation has joined in

    def tighten(self) -> None:
        is_first = self.cut_at is None
        self._cut_incumbent()
        if not self._wanted():
            return
        if is_first:
            self.store.cut_relaxed_periods(self._periods)
        if self._price_devices(self.store.solves if is_first else self.store.solves[-1:]):
            small = self.case.devices.p_ub.size <= _SYSTEM_CELLS
            self._follow_dives(_FAST_GAIN * small)
            self._begin_semidefinite()
            if small:
                self._branch()

    def is_uncut(self, best: Snapshot) -> bool:
        return self.cut_at is None or (not best.switched and bool(best.recommitted_since(self.cut_at).any()))

    def _cut_incumbent(self) -> None:
        best = self.tasks.best
        uncut, self.cut_at = self.is_uncut(best), best
        if not (self._wanted() and uncut):
            return
        closed = np.tile(self.case.branches.initially_closed, (self.case.periods, 1))
        self._cut_network(replace(best.plan.solution, closed=closed), None if best.switched else best.plan)

    def _begin_semidefinite(self) -> None:
        """It takes five times the work of the cones, so it waits until theirs have done what they can."""
        if self._semidefinite or not (self._wanted() and has_small_cliques(self.case)) or self.tasks.best.switched:
            return
        self._semidefinite, self.cut_at = True, None
        self._cut_incumbent()
        self._price_devices(self.store.solves[-1:])

    @property
    def _gap(self) -> float:
        return self.tasks.bound - self.tasks.best.plan.z

    @property
    def _least(self) -> float:
        return _WORTHWHILE * self.tasks.best.plan.least_gain

    def _wanted(self) -> bool:
        return not self.tasks.gap_reached() and self._gap > self._least

    def _cut_network(self, solution: Solution, scored: Plan | None = None) -> None:
        """If the solution has been `scored`, that shows in which periods the cones are loose."""
        best, dispatcher = self.tasks.best, Dispatcher(self.tasks, self.trials.decomposition.limits, self.rng)
        tight = None
        if scored and self._semidefinite:
            score, case = scored.evaluation, self.case
            surplus = score.operation.surplus - np.sum(score.screening.penalties(case, case.horizon), axis=0)
            tight = surplus + _LOOSE * self._gap / case.periods
        with self.scheduler.stage("network cuts"):
            self.store.cut_windows(dispatcher.windows(solution, None if best.switched else best.plan), tight)

    def _price_devices(self, solves: list[dict[int, Duals]]) -> bool:
        """Seek the best prices, from those of the best of the `solves` if there are any. Each round's are a proof."""
        generation, coupling, cuts = self.generation, self.store.coupling(), self.store.cuts
        with self.scheduler.stage("device bounds", cuts=len(cuts)) as entry:
            starts = [coupling.admissible(prices_of(self.case, coupling, cuts, chosen)) for chosen in solves]
            tried = [(bound_by_prices(self.case, self.scheduler, coupling, prices), prices) for prices in starts]
            bound, start = min(tried, key=lambda pair: pair[0], default=(np.inf, None))
            self.tasks.prove(bound, "prices")
            if not len(self.case.devices):
                return False
            generation.open(coupling, start)
            for rounds in range(_ROUNDS):
                if not (self._wanted() and (progress := generation.step(UNLIMITED))):
                    break
                self.tasks.prove(bound := min(bound, -progress.value), "prices")
                rough = _ROUGH * self._gap / generation.production_cost if rounds > _WARMING else 0.0
                if progress.error < max(_SETTLED, rough):
                    break
            entry["value"] = bound
        self.store.drop_unpriced(generation)
        return generation.has_columns

    def _follow_dives(self, least: float) -> None:
        """Cut the network at the commitment that the prices dive to, and price again.

        That is repeated while it closes the `least` share of the gap.
        """
        idle = 0
        while self._wanted() and idle < _IDLE_ROUNDS and not self.tasks.best.switched:
            before, worthwhile = self.tasks.bound, max(self._least, least * self._gap)
            integral = dived(self.generation, Budget.of(_ROUNDING_SHARE * work.now()))
            candidate = Candidate(integral.must, integral.outputs())
            self._cut_network(candidate.solution(self.case, self.tasks.best.plan.solution))
            self._cut_incumbent()
            self._price_devices([])
            idle = idle + 1 if before - self.tasks.bound < worthwhile else 0

    def _branch(self) -> None:
        """Solve the system's MILP, cut off its solution, and repeat while the bound falls."""
        idle = 0
        while self._wanted() and idle < _IDLE_ROUNDS:
            before, cuts = self.tasks.bound, self.store.made
            budget = Budget.of(max(_MILP_GROWTH * work.now(), self.tasks.pass_work, 5.0))
            milp = self._solve_system(max(_MILP_GAP * self._gap * (not idle), 10 * self._least), budget)
            idle = idle + 1 if milp.complete and before - self.tasks.bound < self._least else 0
            if milp.found and self._wanted() and not self.tasks.best.switched:
                self._cut_off(milp.found)
            self._cut_incumbent()
            if self.store.made == cuts and (milp.complete or budget.left > budget.elapsed):  # nothing new to try
                return

    def _solve_system(self, tolerance: float, budget: Budget) -> SystemBound:
        task = self.store.scarce_coupling(self.generation), self.tasks.best.plan.solution.on, tolerance
        listed = self.scheduler.listed(bound_system, [task], budget)

        def proven() -> SystemBound:
            result = listed.results[0] or SystemBound(np.inf, False)
            self.tasks.prove(result.bound, "system")
            return result

        with self.scheduler.stage("system bound", cuts=len(self.store.cuts)), self.scheduler.at_stop(proven):
            self.scheduler.work_through(listed, budget, awaited=True)
        return proven()

    def _cut_off(self, found: Candidate) -> None:
        """New cuts at the MILP's solution, which may also be a better answer than ours."""
        best = self.tasks.best
        gain = self.trials.attempt(self.tasks, best, replace(found, gain=self._gap), self.rng)
        self._cut_network(gain.trial.solution if gain and gain.trial else found.solution(self.case, best.plan.solution))
