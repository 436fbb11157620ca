"""Which devices can make good a period's small imbalance at least cost."""

import numpy as np

from goc3solve.arrays import Floats, sum_by
from goc3solve.data.case import RGD, RGU, RRD_ON, RRU_ON, SCR, Case
from goc3solve.dispatch.prices import Prices
from goc3solve.dispatch.windows import Window

_AMPLE, _LEAST = 2.0, 3e-3  # times the imbalance, and of all power: room on several devices disturbs the flows less


class MeritOrder:
    """The cost blocks of a window of one period, by what they would lose at their buses' prices in its duals."""

    def __init__(self, case: Case, window: Window) -> None:
        devices, commitment, self._sign = case.devices, window.commitment, case.devices.sign
        blocks, price = devices.blocks.during(window.periods), Prices.of(case, window.duals).p[0][devices.bus]
        loss = devices.sign[blocks.device] * (case.hours[window.periods] * blocks.price - price[blocks.device])
        self._blocks = blocks.select(np.argsort(loss, kind="stable"))
        power, reserves = (window.start.p_on + commitment.trajectory)[0], window.start.reserves[0]
        up, down = reserves[[RGU, SCR, RRU_ON]].sum(axis=0), reserves[[RGD, RRD_ON]].sum(axis=0)
        above, below = np.where(devices.is_producer, [up, down], [down, up])
        whole = np.where(devices.in_store, power, np.vstack([commitment.lower, commitment.upper]))
        spare = np.clip([devices.p_lb[window.periods][0] + below, devices.p_ub[window.periods][0] - above], *whole)
        limited = np.isin(np.arange(len(devices)), window.energy.terms.device)
        self._ranges = np.where(limited, power, spare), whole

    def room(self, power: Floats, shortage: float) -> Floats:
        """By device, how far it may move. Reserves and energy limits are left alone while others have room enough."""
        rising, blocks, wanted = shortage * self._sign > 0, self._blocks, _AMPLE * abs(shortage)
        ends = [np.where(rising, np.maximum(upper, power), np.minimum(lower, power)) for lower, upper in self._ranges]
        end = ends[0] if abs(ends[0] - power).sum() > wanted else ends[1]
        now, then = (np.clip(each[blocks.device] - blocks.start, 0, blocks.width) for each in (power, end))
        room, order = abs(then - now), slice(None, None, 1 if shortage > 0 else -1)
        cheaper = np.cumsum(room[order])[order] - room
        return sum_by(blocks.device, np.clip(max(wanted, _LEAST * power.sum()) - cheaper, 0, room), len(power))
