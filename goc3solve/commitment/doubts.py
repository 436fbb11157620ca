"""What the market's prices say of a commitment: which statuses are in doubt, and which devices could make room."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.commitment.answers import Question, answer, batches
from goc3solve.commitment.device.layout import OUTPUTS, POWER, RESERVES
from goc3solve.commitment.pricing import Pricing
from goc3solve.commitment.supply_curves import SWINGS, SupplyCurves
from goc3solve.data.case import NSC, QRU, RRD_OFF, RRU_OFF, Case
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.task import Context

_RESERVE_WORTH = 0.1  # of a unit of power, roughly
_RESERVE_SWING = 0.2  # a relative change of the reserve prices, to which a useful helper responds


@dataclass(frozen=True)
class Doubts:
    loss: Floats  # by (period, device): what the other status costs the device at least; infinite where it is forced
    split: Floats  # by (period, device): how far the best mix of schedules is from the status
    flexibility: Floats  # by device: how much its outputs move with the prices
    curves: SupplyCurves
    value: float  # no commitment costs less in the market


def assess(pricing: Pricing, on: Bools, budget: Deadline) -> Doubts | None:
    case, market, prices = pricing.case, pricing.market, pricing.master.asking_prices()
    earnings, parts = market.earnings(prices), batches(case, pricing.workers, np.arange(on.shape[1]))
    by_device = earnings[: market.outputs].reshape(on.shape[1], -1, OUTPUTS)
    tasks = [
        (
            Question(part, by_device[part], pricing.must[:, part], pricing.may[:, part]),
            on[:, part],
            pricing.typical_price,
        )
        for part in parts
    ]
    found = [result for result in pricing.workers.map(_assess, tasks, budget, brief=True) if result is not None]
    if len(found) < len(parts):
        return None
    order = np.argsort(np.concatenate(parts))
    values, advantage, flexibility, power, scale = (np.concatenate(part)[order] for part in zip(*found))
    loss = np.maximum(np.where(on, advantage.T, -advantage.T), 0)
    loss[on & (advantage.T >= 0) & _free_to_run(case)] = np.inf
    curves = SupplyCurves.of(case, market, prices, np.moveaxis(power, 0, 2), scale)
    return Doubts(loss, abs(pricing.statuses() - on), flexibility, curves, market.dual_value(prices, earnings, values))


def _assess(context: Context, question: Question, on: Bools, typical_price: float) -> tuple[Floats, ...]:
    """All by device first."""
    case, free, earnings = context.case, answer(context.case, question, compare=True), question.earnings
    real, typical = slice(RESERVES, RESERVES + QRU), typical_price * case.hours
    dearer_power, dearer_reserves = np.zeros((2, *earnings.shape))
    scale = np.maximum(abs(earnings[..., POWER]), typical)
    dearer_power[..., POWER] = scale * case.devices.sign[question.devices, None]
    dearer_reserves[..., real] = (earnings[..., real] > 0) * np.maximum(earnings[..., real], _RESERVE_WORTH * typical[:, None])

    def outputs(change: Floats) -> Floats:
        return answer(case, Question(question.devices, earnings + change, on, on)).output

    power = np.array([[outputs(side * swing * dearer_power)[..., POWER] for swing in SWINGS] for side in (1, -1)])
    reserves = abs(outputs(_RESERVE_SWING * dearer_reserves) - outputs(-_RESERVE_SWING * dearer_reserves))[..., real]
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
