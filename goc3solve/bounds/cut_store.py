"""The network cuts found so far, and the coupling rows that they make."""

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.bounds.devices import cut_coupling, prices_of
from goc3solve.bounds.network_cuts import NetworkCut, PeriodCuts, cuts_at, cuts_from_duals
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.coupling import Coupling, Family
from goc3solve.decomposition.coupling_builder import network_free_coupling
from goc3solve.dispatch.cone_periods import Relaxed
from goc3solve.dispatch.windows import Window
from goc3solve.search.workers import Workers

_NEGLIGIBLE_PRICE = 1e-4  # of a typical price


class CutStore:
    def __init__(self, case: Case, workers: Workers) -> None:
        self.case, self.workers = case, workers
        self.cuts: dict[int, NetworkCut] = {}  # by their numbers among all that were `made`
        self.solves: list[dict[int, Duals]] = []  # cuts that together price every period, with their zones' duals
        self._network_free = network_free_coupling(case)
        self.made, self._lasting = 0, 0

    def cut_windows(self, windows: list[Window], tight: Floats | None = None) -> None:
        """Cuts at the relaxation's optimum for a commitment. `tight` is by period, as `cuts_at` takes it."""
        tasks = [(each, not self.cuts, np.inf if tight is None else tight[each.periods].sum()) for each in windows]
        results = self.workers.map(cuts_at, tasks)
        self._keep([cuts for result in results for cuts in result or []])

    def cut_relaxed_periods(self, periods: list[Relaxed | None]) -> None:
        """At the periods' own prices, exact devices can only improve on the paper's bound."""
        tasks = [(t, p.answer.duals[0], p.metered) for t, p in enumerate(periods) if p is not None]
        self._keep([cuts for cuts in self.workers.map(cuts_from_duals, tasks) if cuts])
        self._lasting = self.made

    def coupling(self) -> Coupling:
        return cut_coupling(self.case, self._network_free, self.cuts)

    def drop_unpriced(self, generation: ColumnGeneration) -> None:
        """Dense rows slow the master and the MILP. The first solves' stay, so that every period has a balance."""
        coupling = generation.coupling
        unpriced = (coupling.family == Family.CUT) & (generation.master.prices <= 0) & (coupling.name >= self._lasting)
        for number in coupling.name[unpriced].tolist():
            del self.cuts[number]

    def scarce_coupling(self, generation: ColumnGeneration) -> Coupling:
        """Without the requirements that have had no price, a MILP is only relaxed, and loses most of its reserves."""
        coupling, least = self.coupling(), _NEGLIGIBLE_PRICE * generation.typical_price
        zonal = np.isin(coupling.family, (Family.ACTIVE_ZONE, Family.REACTIVE_ZONE))
        scarce = np.isin(coupling.key, generation.coupling.key[generation.master.prices > least])
        for chosen in self.solves:
            scarce |= prices_of(self.case, coupling, self.cuts, chosen) > least
        return coupling.with_rows(~zonal | np.isin(coupling.series, coupling.series[scarce]))

    def _keep(self, periods: list[PeriodCuts]) -> None:
        periods = [cuts for cuts in periods if np.isfinite(cuts.whole.level)]
        if len(periods) == self.case.periods:
            self.solves.append({self.made + k: cuts.zone_duals for k, cuts in enumerate(periods)})
        new = [cuts.whole for cuts in periods] + [
            cut for cuts in periods for cut in cuts.parts if np.isfinite(cut.level)
        ]
        self.cuts, self.made = self.cuts | dict(enumerate(new, self.made)), self.made + len(new)
