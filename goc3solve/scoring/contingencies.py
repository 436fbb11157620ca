"""Every contingency in every period, exactly, from one factorisation per topology and slices of LODFs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import OutagePairs, lost_components
from goc3solve.data.solution import Solution
from goc3solve.scoring.dc_network import dc_network, topologies
from goc3solve.scoring.operation import Operation
from goc3solve.scoring.thinning import thinned

LISTED_LOADING = 0.9


@dataclass(frozen=True)
class Loading:
    """All that contingencies depend on, by (period, component)."""

    closed: Bools
    flow: Floats  # DC flows of the branches, then of the DC lines
    reactive: Floats

    @classmethod
    def of(cls, case: Case, solution: Solution, operation: Operation) -> Self:
        flow = np.zeros((len(solution.closed), len(case.branches) + len(case.dc_lines)))
        for periods in topologies(solution.closed) if len(case.contingencies) else []:
            network = dc_network(case, solution.closed[periods[0]])
            flow[periods] = network.flows(operation.injection[periods], solution.during(periods))
        return cls(solution.closed, flow, operation.flows.reactive)


@dataclass(frozen=True)
class Screening:
    excess: Floats  # summed overload by (period, contingency)
    highest: Floats  # largest overload by (period, line or transformer, outage of a line, DC line or transformer)
    pairs: OutagePairs  # the loaded pairs; periods count from the first one screened

    @classmethod
    def empty(cls, periods: int, outages: int) -> Self:
        return cls(np.zeros((periods, outages)), np.zeros((periods, 2, 3)), OutagePairs.join([]))

    def penalties(self, case: Case, periods: slice) -> tuple[Floats, Floats]:
        """Dollars by period for the worst and for the average contingency."""
        price = case.overload_price * case.hours[periods]
        return price * self.excess.max(axis=1, initial=0), price * self.excess.sum(axis=1) / max(
            self.excess.shape[1], 1
        )

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Join screenings of consecutive ranges of contingencies."""
        excess = np.hstack([part.excess for part in parts])
        pairs = thinned(OutagePairs.join([part.pairs for part in parts]), excess)
        return cls(excess, np.max([part.highest for part in parts], axis=0), pairs)


def screen(
    case: Case, loading: Loading, outages: Ints | None = None, threshold: float = LISTED_LOADING, thin: bool = True
) -> Screening:
    """Score `outages` (by default all of them), and list the pairs loaded past `watch` times their rating."""
    outages = np.arange(len(case.contingencies)) if outages is None else outages
    excess = np.zeros((len(loading.closed), len(case.contingencies)))
    highest = np.zeros((len(loading.closed), 2, 3))
    parts = []
    for periods in topologies(loading.closed) if len(outages) else []:
        found = _screen_topology(case, loading, periods, outages, threshold, thin)
        excess[periods], highest[periods] = found.excess, found.highest
        parts.append(replace(found.pairs, period=periods[found.pairs.period]))
    pairs = OutagePairs.join(parts)
    return Screening(excess[:, outages], highest, thinned(pairs, excess) if thin else pairs)


def _screen_topology(
    case: Case, loading: Loading, periods: Ints, outages: Ints, threshold: float, thin: bool
) -> Screening:
    from goc3solve.scoring.outage_tally import Tally  # numba loads only where contingencies are scored

    network, lost, lines = dc_network(case, loading.closed[periods[0]]), lost_components(case), case.branches.line_count
    tally = Tally(network, lost, loading.flow[periods], loading.reactive[periods], threshold, thin)
    pairs, is_branch = tally.score(outages), lost < len(case.branches)
    highest = [
        tally.highest[kind].max(axis=0, initial=0) for kind in (lost < lines, ~is_branch, is_branch & (lost >= lines))
    ]
    return Screening(tally.excess.T, np.stack(highest, axis=-1), pairs)
