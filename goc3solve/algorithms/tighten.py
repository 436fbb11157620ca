"""Proving: the paper's bound, and the coupled one, which prices the network and keeps the devices exact."""

from dataclasses import replace

import numpy as np

from goc3solve.algorithms.compiling import prepare_workers
from goc3solve.algorithms.incumbent import merge_plan
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import dispatcher
from goc3solve.alternation.cone_periods import Relaxed
from goc3solve.bounds.cut_store import CutStore
from goc3solve.bounds.devices import bound_by_prices, bound_system, prices_of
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
_SYSTEM_SHARE, _SYSTEM_GROWTH = 0.3, 3.0  # of the time left, and its growth after a MILP that did not finish
_ROOM = 1.5  # new cuts leave so many times the last MILP's seconds to the next, or they would prove nothing
_LAST_SECONDS = 10.0  # too few to share out


def prove_by_periods(run: Run, budget: Deadline, as_published: bool = False) -> list[Relaxed | None]:
    run.prove(summed_bound(run.case, [None] * run.case.periods), "network-free")
    periods = solve_periods(run.case, run.scheduler, as_published, budget)
    run.prove(summed_bound(run.case, periods), "periods")
    return periods


class CoupledBound:
    def __init__(self, run: Run, periods: list[Relaxed | None]) -> None:
        self.run, self.periods = run, periods
        self.generation = ColumnGeneration(run.case, run.scheduler, run.settings.decomposition)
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
            self._solve_system()
        else:
            self._follow_dives()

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
        return generation.has_columns

    def _follow_dives(self) -> None:
        """Cut the network at the commitment that the prices dive to, price again, and repeat while the bound falls."""
        run, idle = self.run, 0
        while self._wanted() and idle < _IDLE_ROUNDS and not run.switched:
            before = run.bound
            integral = dived(self.generation, run.settings.heuristics, run.deadline.share(_ROUNDING_SHARE))
            self._cut_network(Candidate(integral.must, integral.outputs()).solution(run.case, run.plan.solution))
            self._price_devices([])
            idle = idle + 1 if before - run.bound < _WORTHWHILE * abs(run.bound) else 0

    def _solve_system(self) -> None:
        """Solve the system against the cuts, cut off its solution, and repeat while the bound falls."""
        run, idle, share = self.run, 0, _SYSTEM_SHARE
        while self._wanted() and idle < _IDLE_ROUNDS:
            before, budget = run.bound, run.deadline.share(share if run.deadline.left > _LAST_SECONDS else 1.0)
            cuts = len(self.store.cuts)
            with run.scheduler.stage("system bound", cuts=len(self.store.cuts)) as entry:
                coupling = self.store.scarce_coupling(self.generation)
                task = coupling, run.plan.solution.on, 10 * _WORTHWHILE * abs(run.bound)
                results = [r for r in run.scheduler.map(bound_system, [(*task, False), (*task, True)], budget) if r]
                entry["values"] = [result.bound for result in results]
            run.prove(min((result.bound for result in results), default=np.inf), "system")
            complete = any(result.complete for result in results)
            idle = idle + 1 if complete and before - run.bound < _WORTHWHILE * abs(run.bound) else 0
            share = share if complete else min(share * _SYSTEM_GROWTH, 1.0)
            found = {result.found.on.tobytes(): result.found for result in results if result.found is not None}
            with run.within(run.deadline.share(1.0, max(run.deadline.left - _ROOM * budget.elapsed, 0))):
                for candidate in found.values():
                    if self._wanted() and not run.switched:
                        self._cut_off(candidate)
            if complete and len(self.store.cuts) == cuts:  # the same MILP would prove the same
                return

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
