"""What the coupling constraints leave unexplained of the AC prices. It becomes a linear cost, and a cut."""

from collections.abc import Sequence

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.decomposition.coupling import Family
from goc3solve.decomposition.coupling_builder import CouplingBuilder
from goc3solve.dispatch.prices import Prices
from goc3solve.security.flow_limits import FlowLimits
from goc3solve.security.linearise import Linearisation

_LINEAR = np.array([0.25, 0.1])  # of the median price of power: the most that is earned by real and by reactive power
_SWING = 0.02  # pu of voltage: reactive power that moves its bus by more has long lost its price


def limit_prices(case: Case, state: Linearisation, duals: Sequence[Duals], limits: FlowLimits) -> Floats:
    """What an AC solve would have paid for more room. A weak branch has no dual, but parts the prices at its ends."""
    branches, lossless, t = case.branches, Prices.of(case, duals).p / state.weights, limits.period
    across = lossless[t, branches.to[limits.branch]] - lossless[t, branches.fr[limits.branch]]
    return np.where(limits.weak, np.maximum(across * limits.direction, 0), limits.shadow_prices(duals))


def unexplained(case: Case, state: Linearisation, prices: Prices, congestion: Floats) -> Floats:
    """By (p or q, period, device), the part of a solve's AC prices that the balance and the limits do not give."""
    delivered = np.median(prices.p / state.weights + congestion, axis=1, keepdims=True) - congestion
    return np.array([prices.p - state.weights * delivered, prices.q])[..., case.devices.bus]


def add_unexplained(builder: CouplingBuilder, rest: Floats, outputs: Floats, price: Floats) -> None:
    """Round the devices' `outputs`, by (p or q, period, device) as `rest` is. `price` is each period's median.

    A high price comes from a limit that binds, and a slight change would lift that. So the excess is only charged to
    dispatches that press the limit harder, and the others earn nothing by it.
    """
    worth, most = builder.case.devices.sign * rest, np.multiply.outer(_LINEAR, price)[..., None]
    worth[1] *= _share_within_reach(builder.case, worth[1], outputs[1])
    builder.cost[builder.injections] -= (linear := np.clip(worth, -most, most))
    steepest = abs(worth - linear).max(axis=(0, 2), initial=0)
    slopes = (worth - linear) / np.maximum(steepest, 1e-300)[:, None]
    rows = builder.rows(Family.CUT, np.arange(len(price)), 0, (slopes * outputs).sum(axis=(0, 2)), steepest)
    builder.add(rows[:, None], builder.injections, slopes)


def _share_within_reach(case: Case, worth: Floats, q: Floats) -> Floats:
    """By (period, device), how much of its way to the reactive limit that pays the grid could take."""
    devices, reach = case.devices, _SWING * case.branches.admittance_at(len(case.buses))[case.devices.bus]
    way = np.where(worth > 0, devices.q_ub - q, q - devices.q_lb)
    return np.divide(reach, way, out=np.ones_like(way), where=(way > reach) & (reach > 0))
