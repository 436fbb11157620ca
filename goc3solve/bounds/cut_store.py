"""The network cuts found so far, and the markets that they make."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from goc3solve.alternation.cone_periods import Relaxed
from goc3solve.bounds.devices import cut_coupling, prices_of
from goc3solve.bounds.loops import loops_round
from goc3solve.bounds.network_cuts import NetworkCut, cut_from_duals, cuts_at, shadow_prices
from goc3solve.data.case import Case
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.coupling import Coupling, Family
from goc3solve.dispatch.windows import Window
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.workers import Workers

_NEGLIGIBLE_PRICE = 1e-4  # of a typical price
_WITH_LIMITS, _WITHOUT_LIMITS, _FROM_DUALS = 0.4, 0.3, 0.2  # of the time left, which must also price the cuts


class CutStore:
    def __init__(self, case: Case, workers: Workers) -> None:
        self.case, self.workers = case, workers
        self.cuts: list[NetworkCut] = []
        self.solves: list[list[int]] = []  # the numbers of cuts that together give prices for every period
        self.seconds = 0.0  # that the last windows took
        self._solved: list[tuple[Window, list[NetworkCut]]] = []

    def cut_windows(self, windows: list[Window], deadline: Deadline) -> None:
        """Cuts at the cone optimum for a commitment. Where limits bind, a second solve without them gives a balance."""
        budget = deadline.share(_WITH_LIMITS)
        results = self.workers.map(cuts_at, [(window, True) for window in windows], budget)
        self._solved = [(w, [cut for cut, _ in result]) for w, result in zip(windows, results) if result]
        self.seconds = budget.elapsed
        found = [cuts for result in results for cuts in result or []]
        limited = [w for w, result in zip(windows, results) if result and any(steep is None for _, steep in result)]
        unlimited = self.workers.map(cuts_at, [(window, False) for window in limited], deadline.share(_WITHOUT_LIMITS))
        self._keep([steep for cuts in (found, *unlimited) for _, steep in cuts or []])
        self._keep_solve([cut for cut, _ in found])

    def cut_loops(self, deadline: Deadline) -> None:
        """Solve the last windows again where limits bound, with the loops round those."""
        tasks, first = [], {cut.period: cut for _, cuts in self._solved for cut in cuts}
        for window, cuts in self._solved:
            if loops := loops_round(self.case, np.max([shadow_prices(self.case, cut.duals) for cut in cuts], axis=0)):
                tasks.append((replace(window, duals=tuple(cut.duals for cut in cuts)), True, loops))
        results = self.workers.map(cuts_at, tasks, deadline)
        if tighter := {cut.period: cut for result in results for cut, _ in result or []}:
            self._keep_solve(list((first | tighter).values()))

    def cut_relaxed_periods(self, periods: list[Relaxed | None], deadline: Deadline) -> None:
        """At the periods' own prices, exact devices can only improve on the paper's bound."""
        tasks = [(t, p.answer.duals[0], p.metered) for t, p in enumerate(periods) if p is not None]
        self._keep_solve(self.workers.map(cut_from_duals, tasks, deadline.share(_FROM_DUALS)))

    def coupling(self) -> Coupling:
        return cut_coupling(self.case, self.cuts)

    def scarce_coupling(self, generation: ColumnGeneration) -> Coupling:
        """Without the requirements that have had no price, a MILP is only relaxed, and loses most of its reserves."""
        coupling, least = self.coupling(), _NEGLIGIBLE_PRICE * generation.typical_price
        zonal = np.isin(coupling.family, (Family.ACTIVE_ZONE, Family.REACTIVE_ZONE))
        scarce = np.isin(coupling.key, generation.coupling.key[generation.master.prices > least])
        for chosen in self.solves:
            scarce |= prices_of(self.case, coupling, self.cuts, chosen) > least
        return coupling.with_rows(~zonal | np.isin(coupling.series, coupling.series[scarce]))

    def _keep(self, cuts: Sequence[NetworkCut | None]) -> None:
        self.cuts += [cut for cut in cuts if cut is not None and np.isfinite(cut.level)]

    def _keep_solve(self, cuts: Sequence[NetworkCut | None]) -> None:
        first = len(self.cuts)
        self._keep(cuts)
        if len(self.cuts) - first == self.case.periods:
            self.solves.append(list(range(first, len(self.cuts))))
