"""Screening for a solve: every contingency's summed overload, and the pairs that set it apart from the intact grid."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import OutagePairs, lost_components
from goc3solve.scoring.contingencies import Loading
from goc3solve.scoring.dc_network import dc_network, topologies

NEAR = 0.97  # of an emergency rating: from here on a pair is carried, since the next solve may overload it


@dataclass(frozen=True)
class Changes:
    """Against the intact grid. An outage that was not screened changes nothing."""

    overload: Floats  # summed, by (period, contingency)
    nearness: Floats  # the same, past `NEAR` times the ratings
    pairs: OutagePairs


def intact_excess(case: Case, loading: Loading) -> Floats:
    """By (period, branch)."""
    apparent = np.hypot(loading.flow[:, : len(case.branches)], loading.reactive)
    return apparent * loading.closed - case.branches.emergency_rating


def screen_changes(case: Case, loading: Loading, outages: Ints, floor: Floats) -> Changes:
    """Lists the pairs whose load past `NEAR` differs from the intact branch's by their period's `floor`."""
    totals, parts = np.zeros((2, len(case.contingencies), len(floor))), []
    for periods in topologies(loading.closed) if len(outages) else []:
        parts += _screen_topology(case, loading, periods, outages, floor[periods], totals)
    return Changes(totals[0].T, totals[1].T, OutagePairs.join(parts))


def _screen_topology(
    case: Case, loading: Loading, periods: Ints, outages: Ints, floor: Floats, totals: Floats
) -> list[OutagePairs]:
    from goc3solve.scoring.outage_kernel import SLICE  # numba loads only where there are contingencies
    from goc3solve.scoring.transfers import transfers
    from goc3solve.security.screening_kernel import list_changes

    network, lost = transfers(dc_network(case, loading.closed[periods[0]])), lost_components(case)
    loads = network.loads(loading.flow[periods], loading.reactive[periods], NEAR)
    found, parts = np.empty((len(case.branches) * len(periods) * SLICE, 5)), []
    for part in np.split(outages, range(SLICE, len(outages), SLICE)):
        sums = np.zeros((2, len(part), len(periods)))
        count = list_changes(loads, network.outages(loads, lost[part]), floor, sums, found)
        totals[:, part[:, None], periods] = sums
        (period, branch, k), (factor, excess) = found[:count, :3].T.astype(int), found[:count, 3:].T.copy()
        parts.append(OutagePairs(periods[period], branch, part[k], factor, excess))
    return parts
