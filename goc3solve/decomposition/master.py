"""The restricted master, stabilised by a proximal term on its prices, as in a bundle method."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goc3solve import work
from goc3solve.arrays import Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.decomposition.assembly import row_sizes
from goc3solve.decomposition.columns import Columns
from goc3solve.decomposition.coordinate_descent import Choices, Entries, Multipliers, Owners, add_changes, descend
from goc3solve.decomposition.coupling import Coupling, Family
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.work import Step


@dataclass(frozen=True)
class Supply:
    """What the coupling constraints' variables hold, and what that gives each row."""

    x: Floats
    rows: Floats

    def changed(self, entries: Entries, x: Floats) -> Self:
        """Few devices change from one solve to the next."""
        rows = self.rows.copy()
        add_changes(entries, self.x, x, rows)
        return replace(self, x=x, rows=rows)


@dataclass(frozen=True)
class RestrictedMaster:
    """Arrays are by row, except `auxiliaries`."""

    case: Case
    settings: DecompositionSettings
    coupling: Coupling
    prices: Floats
    auxiliaries: Floats
    scale: Floats  # a typical price
    first_step: Floats  # how far a unit of shortfall moves the price
    boost: Floats  # the present step, in first steps
    drift: Floats  # the last change of the price
    supply: Supply  # at the last solve

    @classmethod
    def opened(cls, case: Case, coupling: Coupling, typical_price: float, settings: DecompositionSettings) -> Self:
        """With power at its typical price, and nothing else priced."""
        typical = typical_price * case.hours[coupling.period]
        largest, supply = row_sizes(coupling.matrix, _output_ranges(case))
        scale = np.minimum(typical / np.maximum(largest, 1e-9), coupling.highest - coupling.lowest)
        first_step = settings.first_step * scale / np.where(supply > 0, supply, 1.0)
        first_step[coupling.family == Family.VOLTAGE] *= settings.voltage_step
        first_step[coupling.softness > 0] = (
            1 / coupling.softness[coupling.softness > 0]
        )  # half way to its shortfall's price
        none, boost = 0 * scale, np.ones(len(scale))
        master = cls(
            case,
            settings,
            coupling,
            none,
            coupling.aux_lower,
            scale,
            first_step,
            boost,
            none,
            Supply(0 * coupling.cost, none),
        )
        return master.at(typical * (coupling.family == Family.BALANCE))

    def at(self, prices: Floats) -> Self:
        return replace(self, prices=np.clip(prices, self.coupling.lowest, self.coupling.highest))

    def following(self, earlier: "RestrictedMaster", outputs: Floats) -> Self:
        """Rows of the earlier master keep their prices and steps. The auxiliaries suit the present `outputs`."""
        _, new, old = np.intersect1d(self.coupling.key, earlier.coupling.key, return_indices=True)
        prices, boost = self.prices.copy(), self.boost.copy()
        prices[new], boost[new] = earlier.prices[old], earlier.boost[old]
        return replace(self, boost=boost, auxiliaries=self.coupling.completed(outputs)[self.coupling.outputs :]).at(
            prices
        )

    def prices_of(self, family: Family) -> Floats:
        """Summed by period."""
        return sum_by(self.coupling.period, self.prices * (self.coupling.family == family), self.case.periods)

    def subproblem_prices(self) -> Floats:
        raised = np.maximum(self.prices, self.settings.token_price * self.scale)
        return self.coupling.admissible(np.where(self.coupling.lowest == 0, raised, self.prices))

    def solved(self, columns: Columns, tolerance: float) -> tuple[Self, Floats]:
        """The next master, and the columns' weights."""
        coupling, step = self.coupling, self.first_step * self.boost
        work.count(Step.MASTER, columns.changes.nnz + len(coupling.cost) / 4)
        entries = Entries(_unsigned(coupling.matrix.indptr), _unsigned(coupling.matrix.indices), coupling.matrix.data)
        supply = self.supply.changed(entries, np.append(columns.combined(), self.auxiliaries))
        shortfall = coupling.need - supply.rows
        damping = 1 / (1 + step * coupling.softness)
        rows = Multipliers(
            damping * (self.prices + step * shortfall), damping * step, coupling.lowest, coupling.highest
        )
        owners, choices = self._choices(columns)
        effort = self.settings.master_effort * max(self.case.devices.p_ub.size, self.settings.least_cells)
        work.count(Step.DESCENT, descend(owners, entries, choices, rows, tolerance, effort))
        weight, _, at_upper = np.split(choices.weight, [len(columns.cost), len(columns.cost) + len(self.auxiliaries)])
        auxiliaries = coupling.aux_lower + at_upper * (coupling.aux_upper - coupling.aux_lower)
        drift = self.at(rows.pull).prices - self.prices
        change = np.select(
            [drift * self.drift > 0, drift * self.drift < 0], [self.settings.faster, self.settings.slower], 1.0
        )
        boost = np.clip(self.boost * change, *self.settings.step_range)
        return replace(self, auxiliaries=auxiliaries, boost=boost, drift=drift, supply=supply).at(rows.pull), weight

    def mismatch(self, following: "RestrictedMaster") -> float:
        """What the shortfalls and surpluses that moved the prices from here to there are worth."""
        amounts = abs(following.drift) / (self.first_step * self.boost)
        return float(amounts @ np.maximum(abs(self.prices), abs(following.prices)))

    def _choices(self, columns: Columns) -> tuple[Owners, Choices]:
        """Each auxiliary is an owner too, with its two limits as its schedules."""
        coupling, devices, outputs = self.coupling, len(self.case.devices), columns.changes
        auxiliary, limits = (
            np.tile(np.arange(len(self.auxiliaries)), 2),
            np.append(coupling.aux_lower, coupling.aux_upper),
        )
        owner = np.append(columns.device, devices + auxiliary)
        order = np.argsort(owner, kind="stable")
        at_upper = (self.auxiliaries - coupling.aux_lower) / np.maximum(coupling.aux_upper - coupling.aux_lower, 1e-300)
        output_cost, aux_cost = np.split(coupling.cost, [coupling.outputs])
        choices = Choices(
            order=order,
            pointer=np.append(outputs.indptr, outputs.nnz + 1 + np.arange(len(auxiliary))),
            column=np.append(outputs.indices, coupling.outputs + auxiliary).astype(np.uint32),
            value=np.append(outputs.data, limits),
            cost=np.append(columns.cost + outputs @ output_cost, aux_cost[auxiliary] * limits),
            weight=np.concatenate([columns.weight, 1 - at_upper, at_upper]),
        )
        of_devices = np.arange(0, coupling.outputs, coupling.outputs // devices)
        column = np.append(of_devices, np.arange(coupling.outputs, len(coupling.cost) + 1))
        return Owners(column, np.searchsorted(owner[order], np.arange(len(column)))), choices


def _unsigned(index: Ints) -> Ints:
    return index.astype(np.int32, copy=False).view(np.uint32)


def _output_ranges(case: Case) -> Floats:
    devices = case.devices
    reactive, real = (devices.q_ub - devices.q_lb).T[..., None], devices.p_ub.T[..., None]
    reserves = np.minimum(real, devices.reserve_cap.T[:, None])
    return np.concatenate([real, reactive, reserves, reactive, reactive, np.ones(real.shape)], axis=2).ravel()
