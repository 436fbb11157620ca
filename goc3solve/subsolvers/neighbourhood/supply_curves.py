"""The devices outside a neighbourhood, folded into a few aggregate offers of real power for each period."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from goc3solve.arrays import Bools, Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.decomposition.coupling import Coupling
from goc3solve.decomposition.unit.layout import OUTPUTS, POWER

SWINGS = np.array([0.005, 0.02, 0.08, 0.4])  # relative changes of the price of power, at which the curves have knots
_PREMIUMS = (SWINGS + np.append(0.0, SWINGS[:-1])) / 2
_LEAST = 1e-6  # pu


@dataclass(frozen=True)
class AggregateOffers:
    """Columns of the coupling rows, each taken in any share up to 1."""

    columns: sparse.csc_array
    cost: Floats
    moves: sparse.csr_array  # by (offer, cell of the curves), the change of power


@dataclass(frozen=True)
class SupplyCurves:
    """By cell: a device in a period in which its power responds to the price."""

    device: Ints
    period: Ints
    sign: Floats
    knots: Floats  # by (more or less, swing, cell), the injection that is best at that price
    scale: Floats  # the price to which the swings are relative
    worth: Floats  # of a unit of power, at the rows' prices
    columns: sparse.csc_array  # of the coupling rows

    @classmethod
    def of(cls, case: Case, coupling: Coupling, prices: Floats, power: Floats, scale: Floats) -> Self:
        """`power` is by (more or less, swing, device, period), and `scale` by (device, period)."""
        device, period = np.nonzero(np.ptp(power[:, -1], axis=0) > _LEAST)
        sign = case.devices.sign[device]
        columns = coupling.matrix[:, (device * case.periods + period) * OUTPUTS + POWER]
        knots = sign * power[..., device, period]
        return cls(device, period, sign, knots, scale[device, period], prices @ columns, columns)

    def offers(self, outputs: Floats, group: Ints, periods: Bools) -> AggregateOffers:
        """One for each group of devices, period, direction and swing. Devices of group -1 take no part."""
        direction = np.array([1.0, -1.0])[:, None, None]
        room = np.maximum(direction * (self.knots - self.sign * outputs[self.device, self.period, POWER]), 0)
        widths = np.diff(np.maximum.accumulate(room, axis=1), axis=1, prepend=0)
        side, swing, cell = np.nonzero((widths > _LEAST) & (group[self.device] >= 0) & periods[self.period])
        place = group[self.device[cell]], self.period[cell], side, swing
        _, offer = np.unique(np.ravel_multi_index(place, (group.max() + 2, len(periods), 2, len(SWINGS))), False, True)
        change = (1 - 2 * side) * self.sign[cell] * widths[side, swing, cell]
        moves = sparse.csr_array((change, (offer, cell)), (offer.max(initial=-1) + 1, len(self.device)))
        cost = self.worth[cell] * change + _PREMIUMS[swing] * self.scale[cell] * abs(change)
        return AggregateOffers((self.columns @ moves.T).tocsc(), sum_by(offer, cost, moves.shape[0]), moves)

    def apply(self, outputs: Floats, offers: AggregateOffers, shares: Floats) -> None:
        outputs[self.device, self.period, POWER] += shares @ offers.moves
