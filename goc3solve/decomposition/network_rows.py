"""The network's coupling constraints: a balance weighted by marginal losses, and flow limits by PTDFs."""

import numpy as np
from scipy import sparse

from goc3solve.arrays import Bools, Floats, Ints, pack, sum_by, unpack
from goc3solve.data.outage_pairs import INTACT
from goc3solve.decomposition.coupling import Family
from goc3solve.decomposition.coupling_builder import CouplingBuilder
from goc3solve.decomposition.limit_rows import LimitRows
from goc3solve.formulation.outage_penalties import OutageModel
from goc3solve.security.flow_limits import FlowLimits
from goc3solve.security.linearise import Linearisation
from goc3solve.security.losses import loss_bisections

_AMPLE = 10.0  # no dispatch overloads a branch by so many times its flow and its limit
_STEEPEST = 0.3  # marginal losses, as for the balance's weights


def add_flow_rows(builder: CouplingBuilder, state: Linearisation, built: LimitRows, outages: OutageModel) -> None:
    case, t = builder.case, np.arange(builder.case.periods)
    devices, price, delivered = case.devices, case.hours * case.imbalance_price, state.weights * state.injection
    power, worth = builder.injections[0], devices.sign * state.weights[:, devices.bus]
    builder.add(builder.rows(Family.BALANCE, t, 0, delivered.sum(axis=1), price, -price)[:, None], power, worth)
    limits, first = built.limits, builder.row_count
    _add_limits(builder, limits, limits.direction * (limits.flow - built.caused) - limits.most, outages)
    for periods, entries in built.blocks:
        builder.add_block(first, power[periods].ravel(), entries)
        first += entries.shape[0]


def add_loss_growth(builder: CouplingBuilder, power: Floats, price: Floats) -> None:
    """Round the devices' `power`. `price` is what a unit of losses costs in each period."""
    bisections, distance = loss_bisections(builder.case)
    price, entries, t = np.maximum(price, 0)[:, None], bisections.tocoo(), np.arange(builder.case.periods)[:, None]
    softness, highest = 1 / np.maximum(2 * price * distance, 1e-100), _STEEPEST * price
    rows = builder.rows(
        Family.LOSS, t, np.arange(len(distance)), power @ bisections.T, highest, -highest, softness=softness
    )
    builder.add(rows[:, entries.coords[0]], builder.injections[0][:, entries.coords[1]], entries.data)


def _add_limits(builder: CouplingBuilder, limits: FlowLimits, need: Floats, outages: OutageModel) -> None:
    """A pair's overload is an auxiliary, where it may count in the worst case as well as in the average."""
    case, real, intact = builder.case, limits.contingency > INTACT, limits.contingency == INTACT
    price, branch = case.hours[limits.period] * limits.price, pack(limits.period, limits.branch)
    rows = builder.rows(Family.LIMIT, limits.period, limits.name, need, price * (1 + limits.share))
    ample, replaced = _AMPLE * (abs(limits.flow) + limits.most), intact & np.isin(branch, branch[real])
    excess = builder.auxiliaries(price * (limits.share + intact), 0.0, ample, where=real | replaced)
    builder.add(rows, excess)
    # By (contingency, limit), what it counts beyond the intact pairs, which the worst case always pays.
    cells, cell = np.unique(pack(limits.period, limits.contingency)[real], return_inverse=True)
    names, slope = np.unique(branch), limits.price / max(case.overload_price, 1e-300)
    on_branch = [
        _matrix(np.arange(len(real)), np.searchsorted(names, branch), kind, len(real), len(names))
        for kind in (real, replaced)
    ]
    own = _matrix(cell, np.flatnonzero(real), np.ones(len(cell), bool), len(cells), len(real))
    counted = ((own - (own @ on_branch[0] > 0) @ on_branch[1].T) @ sparse.diags_array(slope)).tocoo()
    (period, contingency), now = unpack(cells), np.maximum(limits.direction * limits.flow - limits.most, 0)
    others = outages.beyond_intact()[period, contingency] - counted @ now
    worst_price, most = case.hours * case.overload_price, sum_by(limits.period, ample * real, case.periods)
    np.add.at(most, period, abs(others))
    totals = builder.rows(Family.WORST, period, contingency, others, worst_price[period])
    builder.add(totals, builder.auxiliaries(worst_price, 0.0, most, where=most > 0)[period])
    builder.add(totals[counted.coords[0]], excess[counted.coords[1]], -counted.data)


def _matrix(row: Ints, column: Ints, present: Bools, *shape: int) -> sparse.csr_array:
    return sparse.csr_array((1.0 * present, (row, column)), shape)
