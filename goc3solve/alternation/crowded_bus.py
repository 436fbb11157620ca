"""Statuses for a bus with too many devices for its MILP, by pricing the bus's balance."""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Array, Bools, Floats
from goc3solve.data.case import Blocks, Case
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.coupling import Family
from goc3solve.decomposition.coupling_builder import CouplingBuilder, add_energy_limits
from goc3solve.decomposition.diving import dived
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.formulation.copies import Copies
from goc3solve.search.workers import Alone, Context

_SHARE, _MOST_WORK = 0.5, 6.0  # the dispatch needs the rest, and more hardly improves the statuses
_SETTLED = 1e-3


def statuses_by_prices(context: Context, target: Copies, withdrawals: Floats, rho: float) -> Bools | None:
    """For the devices of `context.case`, which share one bus. Only statuses and real power are pulled to `target`."""
    case = _pulled(context.case, target, rho)
    builder, price, t = CouplingBuilder(case), case.hours * case.imbalance_price, np.arange(case.periods)
    add_energy_limits(builder)
    rows = builder.rows(Family.BALANCE, t, np.array([[0], [1]]), withdrawals[..., 0], price, -price)
    builder.add(rows[..., None], builder.injections, case.devices.sign)
    generation = ColumnGeneration(case, Alone(replace(context, case=case)), DecompositionSettings())
    coupling = builder.coupling()
    budget = context.budget.share(_SHARE, _MOST_WORK)
    generation.open(coupling, generation.typical_price * case.hours[coupling.period] * (coupling.series == 0))
    return dived(generation, budget).must if generation.settle(_SETTLED, budget.share(0.6)) else None


def _pulled(case: Case, target: Copies, rho: float) -> Case:
    """The penalties as part of the devices' own costs: each block is split at the target, which it now slopes to."""
    devices, blocks = case.devices, case.devices.blocks
    below = np.clip(target.power[blocks.period, blocks.device] - blocks.start, 0, blocks.width)
    pull = rho * devices.sign[blocks.device] / case.hours[blocks.period]
    halves = (
        (blocks.device, blocks.device), (blocks.period, blocks.period), (blocks.price - pull, blocks.price + pull),
        (below, blocks.width - below), (blocks.start, blocks.start + below),
    )  # fmt: skip
    on_cost = devices.on_cost + rho * (1 - 2 * target.on) / case.hours[:, None]
    columns: list[Array] = [np.column_stack(pair).ravel() for pair in halves]
    split = Blocks(*columns)
    return replace(case, devices=replace(devices, blocks=split, on_cost=on_cost))
