"""What the coupling constraints leave unexplained of the AC prices. It becomes a linear cost."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.dispatch.prices import Prices
from goc3solve.security.flow_limits import FlowLimits
from goc3solve.security.linearise import Linearisation


def _delivered_prices(
    case: Case, state: Linearisation, duals: Sequence[Duals], limits: FlowLimits, ptdfs: sparse.csr_array
) -> Floats:
    """By (period, bus), what the balance and the limits make a unit worth after its losses, at a solve's AC prices."""
    branches, lossless, t = case.branches, Prices.of(case, duals).p / state.weights, limits.period
    across = lossless[t, branches.to[limits.branch]] - lossless[t, branches.fr[limits.branch]]
    shadow = np.where(limits.weak, np.maximum(across * limits.direction, 0), limits.shadow_prices(duals))
    by_period = sparse.csr_array((shadow * limits.direction, (t, np.arange(len(t)))), (case.periods, len(t)))
    congestion = (by_period @ ptdfs).toarray()
    return np.median(lossless + congestion, axis=1, keepdims=True) - congestion


def unexplained(
    case: Case, state: Linearisation, duals: Sequence[Duals], limits: FlowLimits, ptdfs: sparse.csr_array
) -> Floats:
    """By (p or q, period, device), the part of a solve's AC prices that the balance and the limits do not give."""
    prices = Prices.of(case, duals)
    real = prices.p - state.weights * _delivered_prices(case, state, duals, limits, ptdfs)
    return np.array([real, prices.q])[..., case.devices.bus]
