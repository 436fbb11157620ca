"""Every contingency in every period, exactly, from one factorisation per topology and slices of LODFs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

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

    def during(self, periods: slice) -> Self:
        return type(self)(self.excess[periods], self.highest[periods], self.pairs.during(periods))

    @classmethod
    def by_periods(cls, parts: Sequence[tuple[Ints, Self]]) -> Self:
        """From screenings that together cover each period once."""
        order = np.argsort(np.concatenate([periods for periods, _ in parts]))
        excess, highest = (
            np.concatenate([vars(part)[name] for _, part in parts])[order] for name in ("excess", "highest")
        )
        pairs = [replace(part.pairs, period=periods[part.pairs.period]) for periods, part in parts]
        return cls(excess, highest, OutagePairs.join(pairs))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Join screenings of consecutive ranges of contingencies."""
        excess = np.hstack([part.excess for part in parts])
        pairs = thinned(OutagePairs.join([part.pairs for part in parts]), excess)
        return cls(excess, np.max([part.highest for part in parts], axis=0), pairs)


def screen(
    case: Case, loading: Loading, outages: Ints | None = None, threshold: float = LISTED_LOADING, thin: bool = True
) -> Screening:
    """Score `outages` (by default all of them), and list the pairs loaded past `threshold` times their rating."""
    outages = np.arange(len(case.contingencies)) if outages is None else outages
    found = overloads(case, loading, outages, threshold, np.zeros(len(loading.closed)), thin)
    pairs = found.pairs.select(
        found.pairs.excess > (threshold - 1) * case.branches.emergency_rating[found.pairs.branch]
    )
    return Screening(found.excess[:, outages], found.highest, thinned(pairs, found.excess) if thin else pairs)


class Overloads(NamedTuple):
    """Sums are by (period, contingency), and 0 for one that was not screened."""

    excess: Floats  # past the emergency ratings
    near: Floats  # past the threshold
    highest: Floats
    pairs: OutagePairs


def overloads(case: Case, loading: Loading, outages: Ints, threshold: float, floor: Floats, thin: bool) -> Overloads:
    """The one screener. It lists a pair if the outage changes its load past the threshold by its period's `floor`."""
    sums, highest = np.zeros((2, len(floor), len(case.contingencies))), np.zeros((len(floor), 2, 3))
    lost, lines, parts = lost_components(case), case.branches.line_count, []
    kinds = lost < lines, lost >= len(case.branches), (lost >= lines) & (lost < len(case.branches))
    for periods in topologies(loading.closed) if len(outages) else []:
        from goc3solve.scoring.outage_tally import Tally  # numba loads only where contingencies are scored

        network = dc_network(case, loading.closed[periods[0]])
        tally = Tally(network, lost, loading.flow[periods], loading.reactive[periods], threshold, thin)
        pairs = tally.score(outages, floor[periods])
        parts.append(replace(pairs, period=periods[pairs.period]))
        sums[:, periods] = tally.sums.transpose(0, 2, 1)
        highest[periods] = np.stack([tally.highest[kind].max(axis=0, initial=0) for kind in kinds], axis=-1)
    return Overloads(sums[0], sums[1], highest, OutagePairs.join(parts))
