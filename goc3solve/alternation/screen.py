"""The paper's contingency screening (Algorithm 2)."""

import numpy as np
from scipy import sparse

from goc3solve.arrays import Ints, largest, rank_within
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import lost_components
from goc3solve.dispatch.point import measure
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.outages import ScreenedOutages
from goc3solve.scoring.contingencies import screen
from goc3solve.scoring.dc_network import dc_network, outage_ptdfs
from goc3solve.scoring.plan import Plan
from goc3solve.search.workers import Context
from goc3solve.security.lodf import pair_flows

CONTINGENCIES, BRANCHES = 30, 20
_LARGE_NETWORK = 1000  # buses


def prescreen(case: Case, plan: Plan) -> Ints:
    """The contingencies whose lost component carries the most real power in any period."""
    flows = plan.evaluation.operation.flows
    carried = np.hstack([np.maximum(abs(flows.p_fr), abs(flows.p_to)), abs(plan.solution.dc_p)]).max(axis=0)
    return largest(carried[lost_components(case)], CONTINGENCIES)


def screen_period(context: Context, window: Window, outages: Ints) -> ScreenedOutages | None:
    """The terms to add to one period's final solve, or None if no branch is overloaded enough."""
    case = context.case
    buses, threshold = (50, 1e-3) if len(case.buses) < _LARGE_NETWORK else (20, 1e-2)
    point = measure(case, window, window.start)
    operation, loading = point.operation, point.loading
    screening = screen(case, loading, outages, threshold=1.0, thin=False)
    pairs = screening.pairs.select(largest(screening.pairs.excess, int((screening.pairs.excess >= threshold).sum())))
    pairs = pairs.select(rank_within(pairs.contingency) < BRANCHES)
    if not len(pairs):
        return None
    factors = outage_ptdfs(dc_network(case, window.start.closed[0]), pairs)
    shares = factors * (operation.injection[0] - operation.injection[0].mean())
    kept = np.zeros(shares.shape, bool)
    np.put_along_axis(kept, np.argsort(-abs(shares), axis=1)[:, :buses], True, axis=1)
    constant = pair_flows(case, pairs, loading)[1] - shares.sum(axis=1)
    approximate = np.hypot(constant + (shares * kept).sum(axis=1), loading.reactive[0, pairs.branch])
    seen = np.maximum(approximate - case.branches.emergency_rating[pairs.branch], 0).sum()
    ratio = screening.excess.sum() / seen if seen > 0 else 1.0
    return ScreenedOutages(pairs, sparse.csr_array(factors * kept), constant, ratio / len(outages))
