"""The variables that the paper's two blocks both hold, and the penalties on their disagreement."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve.arrays import Array, Floats, Ints
from goc3solve.data.case import QRD, QRU
from goc3solve.data.duals import Rows
from goc3solve.formulation.builder import Builder, Tier, Values, read
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.status import Statuses
from goc3solve.solvers.problem import Squares


@dataclass(frozen=True)
class Copies:
    """Columns or values by (period, device)."""

    on: Array
    power: Array
    lead: Array
    tail: Array
    q: Array
    q_up: Array
    q_down: Array

    @classmethod
    def of(cls, status: Statuses, output: Output) -> Self:
        return cls(
            status.on,
            output.power,
            status.lead,
            status.tail,
            output.q,
            output.reserves[:, QRU],
            output.reserves[:, QRD],
        )

    @property
    def stacked(self) -> Floats:
        return np.array(list(vars(self).values()), float)

    def values(self, x: Floats) -> Self:
        return type(self)(*(read(x, columns) for columns in vars(self).values()))

    def select(self, periods: slice = slice(None), devices: Ints | slice = slice(None)) -> Self:
        return type(self)(*(values[periods][:, devices] for values in vars(self).values()))


def add_squared_penalty(model: Builder, columns: Copies, target: Copies, rho: float) -> None:
    for ours, theirs in zip(vars(columns).values(), vars(target).values()):
        model.charge(ours, 2 * rho, "quadratic")
        model.charge(ours, theirs, "center")


def add_step_penalty(model: Builder, stepped: Ints, voltage: Ints, is_squared: bool, steps: Ints, rho: float) -> None:
    """rho * (step * vm^2 - rounded step * vm^2)^2, where `voltage` holds vm^2 or vm by (period, shunt)."""
    free, place = stepped >= 0, model.place(Tier.SHUNT, np.arange(stepped.shape[1]))
    miss = model.variables(-np.inf, np.inf, place, where=free, quadratic=2 * rho)
    rows = model.rows(Rows.STEP_COPY, 0.0, 0.0, (miss, 1.0), (stepped, -1.0), place=place, where=free)
    if is_squared:
        model.add(rows, voltage, steps)
    else:
        model.curves.append(Squares(rows[free][:, None], voltage[free][:, None], steps[free].astype(float)))


def add_absolute_penalty(model: Builder, columns: Copies, target: Copies, rho: float) -> None:
    model.charge(columns.on, rho * (1 - 2 * target.on))  # exact for a status of 0 or 1
    for ours, theirs in list(zip(vars(columns).values(), vars(target).values()))[1:]:
        _price_both_ways(model, model.rows(None, theirs, theirs, (ours, 1.0), where=ours >= 0), rho)


def add_fixed_flow_balance(model: Builder, output: Output, withdrawals: Floats) -> None:
    """Imbalance at the devices' buses against fixed `withdrawals`, given by (p or q, period, device's bus)."""
    devices = model.case.devices
    _, first, bus = np.unique(devices.bus, return_index=True, return_inverse=True)
    for columns, drawn in zip((output.power, output.q), withdrawals[..., first]):
        rows = model.rows(None, drawn, drawn)
        model.add(rows[:, bus], columns, devices.sign)
        _price_both_ways(model, rows, model.hours * model.case.imbalance_price)


def _price_both_ways(model: Builder, rows: Ints, price: Values) -> None:
    for sign in (1.0, -1.0):
        model.soften(rows, sign, price)
