"""Lagrangian reduced costs of flipping each status. They rank statuses for the neighbourhood search."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import NSC, QRU, RRD_OFF, RRU_OFF, Case
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.subproblems import Subproblem, batches, solve_subproblem
from goc3solve.decomposition.unit.layout import OUTPUTS, POWER, RESERVES
from goc3solve.search.workers import Context
from goc3solve.subsolvers.neighbourhood.supply_curves import SWINGS, SupplyCurves
from goc3solve.work import Budget

_RESERVE_WORTH = 0.1  # of a unit of power, roughly
_RESERVE_SWING = 0.2  # a relative change of the reserve prices, to which a useful helper responds


@dataclass(frozen=True)
class ReducedCosts:
    loss: Floats  # by (period, device): what the other status costs the device at least; infinite where it is forced
    fractional: Floats  # by (period, device): how far the relaxation is from the status
    flexibility: Floats  # by device: how much its outputs move with the prices
    curves: SupplyCurves
    value: float  # no commitment costs less in the relaxation


def reduced_costs(generation: ColumnGeneration, on: Bools, budget: Budget) -> ReducedCosts | None:
    case, coupling, prices = generation.case, generation.coupling, generation.master.subproblem_prices()
    earnings, parts = coupling.earnings(prices), batches(case, generation.workers, np.arange(on.shape[1]))
    by_device = earnings[: coupling.outputs].reshape(on.shape[1], -1, OUTPUTS)
    tasks = [
        (
            Subproblem(part, by_device[part], generation.must[:, part], generation.may[:, part]),
            on[:, part],
            generation.typical_price,
        )
        for part in parts
    ]
    found = [
        result for result in generation.workers.map(_flip_statuses, tasks, budget, brief=True) if result is not None
    ]
    if len(found) < len(parts):
        return None
    order = np.argsort(np.concatenate(parts))
    values, advantage, flexibility, power, scale = (np.concatenate(part)[order] for part in zip(*found))
    loss = np.maximum(np.where(on, advantage.T, -advantage.T), 0)
    loss[on & (advantage.T >= 0) & _free_to_run(case)] = np.inf
    curves = SupplyCurves.of(case, coupling, prices, np.moveaxis(power, 0, 2), scale)
    return ReducedCosts(
        loss, abs(generation.statuses() - on), flexibility, curves, coupling.dual_value(prices, earnings, values)
    )


def _flip_statuses(context: Context, subproblem: Subproblem, on: Bools, typical_price: float) -> tuple[Floats, ...]:
    """All by device first."""
    case, free, earnings = context.case, solve_subproblem(context.case, subproblem, compare=True), subproblem.earnings
    real, typical = slice(RESERVES, RESERVES + QRU), typical_price * case.hours
    higher_power, higher_reserves = np.zeros((2, *earnings.shape))
    scale = np.maximum(abs(earnings[..., POWER]), typical)
    higher_power[..., POWER] = scale * case.devices.sign[subproblem.devices, None]
    higher_reserves[..., real] = (earnings[..., real] > 0) * np.maximum(
        earnings[..., real], _RESERVE_WORTH * typical[:, None]
    )

    def outputs(change: Floats) -> Floats:
        return solve_subproblem(case, Subproblem(subproblem.devices, earnings + change, on, on)).output

    power = np.array([[outputs(side * swing * higher_power)[..., POWER] for swing in SWINGS] for side in (1, -1)])
    reserves = abs(outputs(_RESERVE_SWING * higher_reserves) - outputs(-_RESERVE_SWING * higher_reserves))[..., real]
    flexibility = (1 / SWINGS[1:]) @ abs(power[0, 1:] - power[1, 1:]).sum(axis=2)
    flexibility += _RESERVE_WORTH * reserves.sum(axis=(1, 2)) / SWINGS[2]
    advantage = np.nan_to_num(free.advantage, nan=0.0, posinf=np.inf, neginf=-np.inf)
    return free.value, advantage, flexibility, np.moveaxis(power, 2, 0), scale


def _free_to_run(case: Case) -> Bools:
    """Where a device can do all while on that it could while off, at no cost, so that there is nothing to decide."""
    devices, caps = case.devices, case.devices.reserve_cap
    offline = np.where(devices.is_producer, np.maximum(caps[NSC], caps[RRU_OFF]), caps[RRD_OFF]) > 0
    idle = (devices.p_lb <= 0) & (devices.q_lb <= 0) & (devices.q_ub >= 0)
    return idle & (devices.on_cost <= 0) & ~offline
