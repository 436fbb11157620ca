"""Energy limits: the format's own on one device, and those of a store on its two."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from goc3solve.arrays import Array, Bools, Floats, Ints, positions, sum_by
from goc3solve.data.case import DOWN_RESERVES, UP_RESERVES, Case, Windows
from goc3solve.data.duals import Rows
from goc3solve.formulation.builder import Builder, Keys, Tier
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.timing import energy_hours

POWER = -1  # in place of a reserve product


class Terms(NamedTuple):
    """Each adds `weight` times a device's power, or one of its reserves, to a row."""

    row: Ints
    period: Ints
    device: Ints
    product: Ints
    weight: Floats

    def select(self, chosen: Bools) -> "Terms":
        return Terms._make(values[chosen] for values in self)

    def of(self, power: Array, reserves: Array) -> Array:
        """Their values, or their columns."""
        at = self.period, self.device
        return np.where(self.product == POWER, power[at], reserves[self.period, self.product, self.device])


@dataclass(frozen=True)
class EnergyLimits:
    """Floors and ceilings alike, as: the sum of a row's terms is at most its `limit`."""

    key: Ints
    limit: Floats
    price: Floats  # of a unit beyond
    shared: Bools  # whether it is a store's
    terms: Terms

    @classmethod
    def of(cls, case: Case) -> Self:
        """The limits that some dispatch could break."""
        devices = case.devices
        own = [_of_windows(case, devices.energy_ceilings, 1.0), _of_windows(case, devices.energy_floors, -1.0)]
        parts = own + [part for store in range(len(devices.stores)) for part in _of_store(case, store)]
        firsts = np.cumsum([0, *(len(limit) for limit, _ in parts)])
        moved = (terms._replace(row=terms.row + first) for (_, terms), first in zip(parts, firsts))
        terms, key = Terms(*map(np.concatenate, zip(*moved))), np.arange(firsts[-1])
        shared = key >= firsts[len(own)]
        # A store's are hard. Breaking one must cost more than the imbalance that its repair would leave.
        price = np.where(shared, 2 * case.imbalance_price / devices.stores.one_way.min(initial=1), case.energy_price)
        limits = cls(key, np.concatenate([limit for limit, _ in parts]), price, shared, terms)
        lower, upper = np.minimum(devices.p_lb, 0)[terms.period, terms.device], devices.p_ub[terms.period, terms.device]
        return limits.select(limits._sums(np.maximum(terms.weight * lower, terms.weight * upper)) > limits.limit)

    def select(self, chosen: Bools | slice) -> Self:
        kept = np.arange(len(self.key))[chosen]
        row = positions(kept, len(self.key))[self.terms.row]
        terms = self.terms._replace(row=row).select(row >= 0)
        return type(self)(self.key[kept], self.limit[kept], self.price[kept], self.shared[kept], terms)

    def excess(self, power: Floats, reserves: Floats | None = None) -> Floats:
        """Without `reserves`, as if none were held."""
        terms = self.terms
        used = (
            power[terms.period, terms.device] * (terms.product == POWER)
            if reserves is None
            else terms.of(power, reserves)
        )
        return self._sums(terms.weight * used) - self.limit

    def share(self, periods: slice, power: Floats, reserves: Floats | None = None) -> Self:
        """The paper's restriction: `periods` get their present energy, plus a share of the slack by their hours."""
        terms = self.terms
        inside, size = (terms.period >= periods.start) & (terms.period < periods.stop), abs(terms.weight)
        portion = self._sums(size * inside) / np.maximum(self._sums(size), 1e-300)
        present = replace(self, terms=terms.select(inside)).excess(power, reserves) + self.limit
        own = terms._replace(period=terms.period - periods.start).select(inside)
        return replace(self, limit=present - portion * self.excess(power, reserves), terms=own).select(portion > 0)

    def ties(self, periods: int) -> Bools:
        """Whether any of them counts both a period and the next."""
        counted = np.zeros((periods, len(self.key)), bool)
        counted[self.terms.period, self.terms.row] = True
        return np.asarray((counted[1:] & counted[:-1]).any(axis=1))

    def _sums(self, values: Floats) -> Floats:
        return sum_by(self.terms.row, values, len(self.key))


def _of_windows(case: Case, windows: Windows, sign: float) -> tuple[Floats, Terms]:
    hours = energy_hours(case, windows)
    period, row = np.nonzero(hours)
    return sign * windows.limit, Terms(
        row, period, windows.device[row], np.full(len(row), POWER), sign * hours[period, row]
    )


def _of_store(case: Case, store: int) -> list[tuple[Floats, Terms]]:
    """Its ceiling and its floor after each period, even if that period's reserves were called on. Then the last."""
    stores, count = case.devices.stores.select(slice(store, store + 1)), case.periods
    device, gain = np.append(stores.charger, stores.device), np.append(stores.one_way, -1 / stores.one_way)

    def terms(row: Ints, period: Ints, product: Ints, weight: Floats) -> Terms:
        columns = np.broadcast_arrays(row[:, None], period[:, None], device, product[:, None], weight)
        return Terms(*(column.ravel() for column in columns))

    def rows(sign: float, products: list[int], limit: Floats) -> tuple[Floats, Terms]:
        """One for each of the last periods, as many as there are limits."""
        ends = np.arange(count - len(limit), count)
        row, period = np.nonzero(np.arange(count) <= ends[:, None])
        parts = [terms(row, period, np.full(len(row), POWER), sign * case.hours[period, None] * gain)]
        for product in products:
            held = terms(ends - ends[0], ends, np.full(len(ends), product), case.hours[ends, None] * abs(gain))
            parts.append(held.select(case.devices.reserve_cap[product, held.device] > 0))
        return limit, Terms(*map(np.concatenate, zip(*parts)))

    return [
        rows(1.0, DOWN_RESERVES, np.repeat(stores.capacity - stores.initial, count)),
        rows(-1.0, UP_RESERVES, np.repeat(stores.initial, count)),
        rows(-1.0, [], stores.initial - stores.final),
    ]


def add_energy_limits(model: Builder, limits: EnergyLimits, output: Output) -> None:
    terms, devices, last = limits.terms, model.case.devices, np.zeros(len(limits.key), int)
    np.maximum.at(last, terms.row, terms.period)
    rows = model.rows(
        Rows.ENERGY, -np.inf, limits.limit, place=model.place(Tier.LINK, 0, last), keys=Keys(last, limits.key)
    )
    model.add(rows[terms.row], terms.of(output.power, output.reserves), terms.weight)
    size = np.maximum(devices.p_ub, -devices.p_lb)[model.periods][terms.period, terms.device]
    reach = sum_by(terms.row, abs(terms.weight) * size, len(rows)) + abs(limits.limit)
    model.soften(rows, -1.0, limits.price, reach=reach)
