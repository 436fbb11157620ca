"""Line outage distribution factors, and the flows of outage pairs that follow from them."""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import INTACT, OutagePairs, lost_components
from goc3solve.scoring.contingencies import Loading
from goc3solve.scoring.dc_network import dc_network, topologies


def with_lodfs(case: Case, pairs: OutagePairs, loading: Loading) -> OutagePairs:
    """The pairs with their factors and their excess under `loading`, which may have any topology."""
    factor, lost = np.zeros(len(pairs)), lost_components(case)
    for periods in topologies(loading.closed) if len(pairs) else []:
        from goc3solve.scoring.transfers import transfers  # numba loads only where there are contingencies

        at = np.flatnonzero(np.isin(pairs.period, periods) & (pairs.contingency != INTACT))
        network = transfers(dc_network(case, loading.closed[periods[0]]))
        factor[at] = network.lodfs(pairs.branch[at], lost[pairs.contingency[at]])
    return pair_flows(case, replace(pairs, factor=factor), loading)[0]


def pair_flows(case: Case, pairs: OutagePairs, loading: Loading) -> tuple[OutagePairs, Floats]:
    """The pairs with their excess under `loading`, and their flows."""
    at, lost = (pairs.period, pairs.branch), np.append(lost_components(case), -1)[pairs.contingency]
    flow = loading.flow[at] + pairs.factor * loading.flow[pairs.period, lost]
    apparent = np.hypot(flow, loading.reactive[at]) * (lost != pairs.branch)
    return replace(pairs, excess=apparent - case.branches.emergency_rating[pairs.branch]), flow
