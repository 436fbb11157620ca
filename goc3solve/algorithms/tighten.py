"""Proving: the paper's bound, and the coupled one, which prices the network and keeps the devices exact."""

from dataclasses import replace

import numpy as np

from goc3solve.algorithms.compiling import prepare_workers
from goc3solve.algorithms.incumbent import merge_plan
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.alternation.cone_periods import Relaxed
from goc3solve.bounds.cut_store import CutStore
from goc3solve.bounds.devices import SystemBound, bound_by_prices, bound_system, prices_of
from goc3solve.bounds.periods import solve_periods, summed_bound
from goc3solve.data.duals import Duals
from goc3solve.data.solution import Solution
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.heuristics.candidate import Candidate
from goc3solve.heuristics.diving import dived
from goc3solve.heuristics.trial import try_candidate
from goc3solve.runtime.deadline import Deadline

_SYSTEM_CELLS = 40_000  # devices times periods; past this, HiGHS does not get through the system's LP in useful time
_WORTHWHILE = 1e-6  # of the bound
_SETTLED, _ROUNDS = 1e-5, 120  # the error at which prices are left as they are, and the most rounds that may take
_IDLE_ROUNDS = 2  # of new cuts that gain nothing, before the bound is taken to be final
_ROUNDING_SHARE, _TRIAL_SHARE = 0.1, 0.2  # of the time left: these only say where to cut next
_BEFORE_BRANCHING, _FAST_GAIN = 0.4, 0.05  # of the time left, and of the gap: what dives may take and must close
_MILP_GAP = 0.1  # of the proven gap: new cuts will move the MILP's optimum by more
_MILP_GROWTH = 4.0  # a MILP gets so many times the proof's time so far, so that on a long run cuts keep coming


def prove_by_periods(run: Run, budget: Deadline, as_published: bool = False) -> list[Relaxed | None]:
    run.prove(summed_bound(run.case, [None] * run.case.periods), "network-free")
    periods = solve_periods(run.case, run.scheduler, as_published, budget)
    run.prove(summed_bound(run.case, periods), "periods")
    return periods


class CoupledBound:
    def __init__(self, run: Run, periods: list[Relaxed | None]) -> None:
        self.run, self.periods = run, periods
        self.generation = ColumnGeneration(run.case, run.scheduler, run.settings.proof)
        self.store = CutStore(run.case, run.scheduler)

    def tighten(self) -> None:
        run = self.run
        if not self._wanted():
            return
        prepare_workers(run)
        initial = np.broadcast_to(run.case.branches.initially_closed, run.plan.solution.closed.shape)
        self._cut_network(replace(run.plan.solution, closed=initial.copy()))
        self.store.cut_relaxed_periods(self.periods, run.deadline)
        if not self._price_devices(self.store.solves):
            return
        if run.case.devices.p_ub.size <= _SYSTEM_CELLS:
            self._follow_dives(run.deadline.share(_BEFORE_BRANCHING), _FAST_GAIN)
            self._branch()
        else:
            self._follow_dives(run.deadline, 0.0)

    def _wanted(self) -> bool:
        run = self.run
        return bool(run.deadline.left and not run.gap_reached and run.bound - run.plan.z > _WORTHWHILE * abs(run.bound))

    def _cut_network(self, solution: Solution) -> None:
        run = self.run
        with run.scheduler.stage("network cuts"):
            windows = dispatcher(run).windows(solution, run.plan if not run.switched else None)
            self.store.cut_windows(windows, run.deadline)

    def _price_devices(self, solves: list[dict[int, Duals]]) -> bool:
        """Seek the best prices, from those of the best of the `solves` if there are any. Each round's are a proof."""
        run, generation, coupling = self.run, self.generation, self.store.coupling()
        with run.scheduler.stage("device bounds", cuts=len(self.store.cuts)) as entry:
            tried = [
                (bound_by_prices(run.case, run.scheduler, coupling, prices, run.deadline), prices)
                for prices in (
                    coupling.admissible(prices_of(run.case, coupling, self.store.cuts, chosen)) for chosen in solves
                )
            ]
            bound, start = min(tried, key=lambda pair: pair[0], default=(np.inf, None))
            run.prove(bound, "prices")
            if not len(run.case.devices):
                return False
            generation.open(coupling, start)
            for _ in range(_ROUNDS):
                progress = generation.step(run.deadline) if self._wanted() else None
                if progress is None:
                    break
                bound = min(bound, -progress.value)
                run.prove(bound, "prices")
                if progress.error < _SETTLED:
                    break
            entry["value"] = bound
        self.store.drop_unpriced(generation)
        return generation.has_columns

    def _follow_dives(self, budget: Deadline, least: float) -> None:
        """Cut the network at the commitment that the prices dive to, and price again.

        That is repeated while it closes the `least` share of the gap.
        """
        run, idle = self.run, 0
        while self._wanted() and budget.left and idle < _IDLE_ROUNDS and not run.switched:
            before = run.bound
            integral = dived(self.generation, run.settings.heuristics, run.deadline.share(_ROUNDING_SHARE))
            self._cut_network(Candidate(integral.must, integral.outputs()).solution(run.case, run.plan.solution))
            self._price_devices([])
            worthwhile = max(_WORTHWHILE * abs(run.bound), least * (before - run.plan.z))
            idle = idle + 1 if before - run.bound < worthwhile else 0

    def _branch(self) -> None:
        """Solve the system's MILP, cut off its solution, and repeat while the bound falls."""
        run, idle = self.run, 0
        while self._wanted() and idle < _IDLE_ROUNDS:
            before, cuts, seconds = run.bound, len(self.store.cuts), _MILP_GROWTH * run.deadline.elapsed
            budget = run.deadline.share(1.0, seconds if 2 * seconds < run.deadline.left else np.inf)
            tolerance = max(_MILP_GAP * (run.bound - run.plan.z) * (not idle), 10 * _WORTHWHILE * abs(run.bound))
            milp = self._solve_system(tolerance, budget)
            idle = idle + 1 if milp.complete and before - run.bound < _WORTHWHILE * abs(run.bound) else 0
            if milp.found and self._wanted() and not run.switched:
                self._cut_off(milp.found)
            if len(self.store.cuts) == cuts and (milp.complete or budget.elapsed < seconds / 2):  # nothing new to try
                return

    def _solve_system(self, tolerance: float, budget: Deadline) -> SystemBound:
        run = self.run
        with run.scheduler.stage("system bound", cuts=len(self.store.cuts)) as entry:
            task = self.store.scarce_coupling(self.generation), run.plan.solution.on, tolerance
            result = run.scheduler.map(bound_system, [task], budget)[0] or SystemBound(np.inf, False)
            entry["values"] = [result.bound]
        run.prove(result.bound, "system")
        return result

    def _cut_off(self, found: Candidate) -> None:
        """New cuts at the MILP's solution, which may also be a better answer than ours."""
        run, plan = self.run, self.run.plan
        solution = found.solution(run.case, plan.solution)
        if (solution.on != plan.solution.on).any():
            rows, budget = self.store.coupling(), run.deadline.share(_TRIAL_SHARE)
            trial = try_candidate(
                dispatcher(run), rows, plan, replace(found, gain=run.bound - plan.z), run.settings.heuristics, budget
            )
            merge_plan(run, plan, trial)
            solution = trial.solution if trial else solution
        self._cut_network(solution)
