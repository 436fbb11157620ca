"""What links the periods of a dispatch: ramp limits under a fixed commitment, and energy limits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import Case, Windows
from goc3solve.data.duals import Rows
from goc3solve.formulation.builder import Builder, Keys, Tier
from goc3solve.formulation.timing import Commitment, energy_hours


def add_fixed_ramps(model: Builder, commitment: Commitment, power: Ints, held: Bools) -> None:
    """Ramps between the model's own periods, for the (period, device) entries that `held` marks."""
    before = np.vstack([np.full(power.shape[1], -1), power[:-1]])
    model.rows(
        Rows.RAMP, -commitment.fall, commitment.rise, (power, 1.0), (before, -1.0), place=model.place(Tier.LINK, 0),
        where=held & (before >= 0),
    )  # fmt: skip


@dataclass(frozen=True)
class EnergyLimits:
    """Floors and ceilings alike, as: the sum over periods of weight * power is at most `limit`."""

    key: Ints
    device: Ints
    weight: Floats  # (periods, limits); negative for a floor
    limit: Floats

    @classmethod
    def of(cls, case: Case) -> Self:
        """The limits that some dispatch could break."""
        devices = case.devices
        parts: tuple[tuple[Windows, float], ...] = (devices.energy_ceilings, 1.0), (devices.energy_floors, -1.0)
        device = np.concatenate([windows.device for windows, _ in parts])
        weight = np.hstack([sign * energy_hours(case, windows) for windows, sign in parts])
        limit = np.concatenate([sign * windows.limit for windows, sign in parts])
        most = np.maximum(weight * devices.p_ub[:, device], weight * np.minimum(devices.p_lb[:, device], 0)).sum(axis=0)
        return cls(np.arange(len(device)), device, weight, limit).select(most > limit)

    def select(self, chosen: Bools | slice) -> Self:
        return type(self)(*(values[..., chosen] for values in vars(self).values()))

    def excess(self, power: Floats) -> Floats:
        return (self.weight * power[:, self.device]).sum(axis=0) - self.limit

    def share(self, periods: slice, power: Floats) -> Self:
        """The paper's restriction: `periods` get their present energy, plus a share of the slack by their hours."""
        weight = self.weight[periods]
        portion = abs(weight).sum(axis=0) / np.maximum(abs(self.weight).sum(axis=0), 1e-300)
        limit = (weight * power[periods][:, self.device]).sum(axis=0) - portion * self.excess(power)
        return type(self)(self.key, self.device, weight, limit).select(portion > 0)


def add_energy_limits(model: Builder, limits: EnergyLimits, power: Ints) -> None:
    last = model.count - 1 - (limits.weight[::-1] != 0).argmax(axis=0)
    rows = model.rows(
        Rows.ENERGY, -np.inf, limits.limit, place=model.place(Tier.LINK, 0, last), keys=Keys(last, limits.key)
    )
    model.add(rows, power[:, limits.device], limits.weight)
    devices = model.case.devices
    size = np.maximum(devices.p_ub, -devices.p_lb)[model.periods][:, limits.device]
    model.soften(rows, -1.0, model.case.energy_price, reach=(abs(limits.weight) * size).sum(axis=0) + abs(limits.limit))
