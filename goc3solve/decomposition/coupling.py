"""All that ties the devices together, as soft linear rows on their outputs."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.decomposition.unit.layout import OUTPUTS
from goc3solve.formulation.builder import Builder, Values
from goc3solve.work import Step

_FAMILY_BIT, _PERIOD_BIT = 58, 44  # where those parts of a row's key begin
_RIGID = 1e-100  # in place of no softness at all
_TANGENTS = np.append(0.0, 3.0 ** np.arange(-4, 1))  # where a MILP's lines touch a quadratic penalty, in highest prices


class Family(IntEnum):
    BALANCE = 0
    ACTIVE_ZONE = 1
    REACTIVE_ZONE = 2
    PEAK = 3
    ENERGY = 4
    LIMIT = 5
    WORST = 6
    CUT = 7
    LOSS = 8
    VOLTAGE = 9
    STORAGE = 10


def row_key(family: Family, period: Values, name: Values) -> Ints:
    return (int(family) << _FAMILY_BIT) + (np.asarray(period, np.int64) << _PERIOD_BIT) + name


@dataclass(frozen=True)
class Coupling:
    """Each row asks for `matrix @ x >= need`. A shortfall costs `highest` a unit, and a surplus `-lowest`.

    A row with some `softness` has a quadratic penalty up to those prices: its price is its shortfall over its softness.

    `x` holds the outputs by (device, period, output), and then auxiliary variables of no device, such as a zone's
    largest output. Every column also costs `cost`, beyond what the devices themselves pay.
    """

    matrix: sparse.csc_array
    need: Floats
    lowest: Floats
    highest: Floats
    softness: Floats
    key: Ints  # the same row has the same key in every build
    cost: Floats
    aux_lower: Floats
    aux_upper: Floats

    @property
    def outputs(self) -> int:
        return len(self.cost) - len(self.aux_lower)

    @property
    def family(self) -> Ints:
        return self.key >> _FAMILY_BIT

    @property
    def period(self) -> Ints:
        return self.key % (1 << _FAMILY_BIT) >> _PERIOD_BIT

    @property
    def name(self) -> Ints:
        return self.key % (1 << _PERIOD_BIT)

    @property
    def series(self) -> Ints:
        """Like the key, but the same in every period."""
        return self.key - (self.period << _PERIOD_BIT)

    @cached_property
    def aux_columns(self) -> sparse.csc_array:
        return self.matrix[:, self.outputs :]

    @cached_property
    def serving(self) -> sparse.coo_array:
        """The entries by which auxiliaries supply rows: in the family of the first that each supplies."""
        supplying = self.aux_columns.multiply(self.aux_columns > 0).tocoo()
        (row, column), first = supplying.coords, np.full(len(self.aux_lower), len(self.need))
        np.minimum.at(first, column, row)
        own = self.family[row] == self.family[first[column]]
        return sparse.coo_array((supplying.data[own], (row[own], column[own])), supplying.shape)

    def earnings(self, prices: Floats) -> Floats:
        work.count(Step.PRODUCT, self.matrix.nnz)
        return prices @ self.matrix - self.cost

    def admissible(self, prices: Floats) -> Floats:
        """The prices, lowered where an auxiliary would otherwise profit from running to its upper limit."""
        prices, (row, column) = prices.copy(), self.serving.coords
        for _ in range(2):  # an auxiliary may be charged by rows that pay another
            profit = prices @ self.aux_columns - self.cost[self.outputs :]
            prices[row] *= np.clip(1 - profit / np.maximum(prices @ self.serving, 1e-300), 0, 1)[column]
        return prices

    def with_rows(self, kept: Bools) -> "Coupling":
        fields = {name: getattr(self, name)[kept] for name in ("need", "lowest", "highest", "softness", "key")}
        return replace(self, matrix=self.matrix.tocsr()[kept].tocsc(), **fields)

    def dual_value(self, prices: Floats, earnings: Floats, device_values: Floats) -> float:
        """The Lagrangian, from the least cost less `earnings` of each device. No schedules cost less than it."""
        auxiliary = earnings[self.outputs :]
        profit = np.maximum(auxiliary * self.aux_lower, auxiliary * self.aux_upper).sum()
        return float(prices @ (self.need - self.softness * prices / 2) + device_values.sum() - profit)

    def restricted(
        self, outputs: Floats, devices: Ints, moving: Bools, more: sparse.csc_array, cost: Floats
    ) -> "Coupling":
        """For some devices in some periods, with all other `outputs` held, and `more` columns between 0 and 1."""
        work.count(Step.RESTRICTION, self.matrix.nnz)
        width = outputs[0].size
        own = (devices[:, None] * width + np.arange(width)).ravel()
        free = np.tile(np.repeat(moving, OUTPUTS), len(devices))
        held = outputs.ravel().copy()
        held[own[free]] = 0.0
        matrix = self.matrix[:, own] @ sparse.diags_array(1.0 * free)
        touched, links = np.bincount(matrix.tocoo().coords[0], minlength=len(self.need)) > 0, abs(self.aux_columns)
        touched[more.indices] = True
        for _ in range(2):  # an auxiliary brings in its other rows, and they theirs
            touched |= links @ (touched @ links) > 0
        rows, auxiliaries = np.flatnonzero(touched), np.flatnonzero(touched @ links)
        return Coupling(
            sparse.hstack([matrix, self.aux_columns[:, auxiliaries], more], format="csr")[rows].tocsc(),
            (self.need - self.matrix @ np.append(held, 0 * self.aux_lower))[rows], self.lowest[rows],
            self.highest[rows], self.softness[rows], self.key[rows],
            np.concatenate([self.cost[own] * free, self.cost[self.outputs + auxiliaries], cost]),
            np.append(self.aux_lower[auxiliaries], 0 * cost),
            np.append(self.aux_upper[auxiliaries], np.ones(len(cost))),
        )  # fmt: skip

    def completed(self, outputs: Floats) -> Floats:
        """The outputs, and the least auxiliaries that meet the rows which they serve."""
        work.count(Step.PRODUCT, self.matrix.nnz)
        auxiliaries, shortfall = self.aux_lower.copy(), self.need - self.matrix @ np.append(outputs, 0 * self.aux_lower)
        (row, column), value = self.serving.coords, self.serving.data
        for _ in range(2):  # one auxiliary may call for another
            wanted = auxiliaries[column] + (shortfall - self.aux_columns @ auxiliaries)[row] / value
            auxiliaries = self.aux_lower.copy()
            np.maximum.at(auxiliaries, column, wanted)
        return np.append(outputs, np.minimum(auxiliaries, self.aux_upper))

    def charge(self, x: Floats) -> float:
        """All that `x` costs beyond what the devices themselves pay."""
        return float(self.cost @ x + self._penalties(x).sum())

    def _penalties(self, x: Floats) -> Floats:
        shortfall = self.need - self.matrix @ x
        prices = np.clip(shortfall / np.maximum(self.softness, _RIGID), self.lowest, self.highest)
        return prices * (shortfall - self.softness * prices / 2)


def add_coupling(model: Builder, coupling: Coupling, outputs: Ints) -> Ints:
    """The coupling constraints and their costs in a MILP, whose `outputs` are columns by (device, period, output).

    Returns the columns of the auxiliaries.
    """
    columns = np.append(outputs, auxiliaries := model.variables(coupling.aux_lower, coupling.aux_upper))
    model.charge(columns, coupling.cost)
    both_ways, entries = coupling.lowest < 0, coupling.matrix.tocoo()
    rows = model.rows(None, coupling.need, np.where(both_ways, coupling.need, np.inf))
    model.add(rows[entries.coords[0]], columns[entries.coords[1]], entries.data)
    for sign, highest, where in ((1.0, coupling.highest, True), (-1.0, -coupling.lowest, both_ways)):
        model.soften(np.where(where, rows, -1), sign, highest)
        prices = highest * _TANGENTS[:, None]
        widths = coupling.softness * np.diff((prices[1:] + prices[:-1]) / 2, axis=0, prepend=0)
        model.add(rows, model.variables(0.0, widths, where=widths > 0, cost=prices[:-1]), sign)
    return auxiliaries
