"""Collects named families of variables and rows into a `Problem`."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from scipy import sparse

from goc3solve.arrays import Array, Floats, Ints, pack
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals, Name, RowDuals
from goc3solve.solvers.problem import UNPLACED, Cones, Curves, Problem

Values = Any  # a number, or an array that broadcasts
_TYPICAL_PRICE = 1e4  # $/pu/h
_COLUMN_DEFAULTS = {"cost": 0.0, "quadratic": 0.0, "center": 0.0, "start": 0.0, "reach": np.inf, "integer": False}


class Tier(IntEnum):
    """The order in which the interior-point method eliminates the parts of one period."""

    DEVICE = 0
    PAIR = 1
    FLOW = 2
    LIMIT = 3
    BRANCH = 4
    TAP = 5
    SHUNT = 6
    BUS = 7  # with the reserve zones and the cycles
    BORDER = 8
    WORST = 9
    LINK = 10


@dataclass(frozen=True)
class Keys:
    """Identifies the rows of a family that has no fixed shape, so that their duals carry over between models."""

    period: Ints
    key: Ints


@dataclass(frozen=True)
class Answer:
    """A solve's values, from which a model that was built by the same steps can start, even for another period."""

    values: tuple[Floats, ...]  # by family of variables, in the order of their making; NaN where one was left out
    duals: tuple[Duals, ...]


class Builder:
    """A model over `periods` of a case. Index arrays hold -1 where a variable or a row was left out."""

    def __init__(self, case: Case, periods: slice, has_cycles: bool = False) -> None:
        self.case, self.periods, self.has_cycles = case, periods, has_cycles
        self.hours = case.hours[periods, None]
        self.count = len(self.hours)
        self.constant, self.unit = 0.0, _TYPICAL_PRICE * float(self.hours.mean())
        self.column_count, self.row_count = 0, 0
        self.curves: list[Curves] = []
        self._columns: dict[str, list[Array]] = {k: [] for k in (*_COLUMN_DEFAULTS, "lower", "upper", "column_place")}
        self._rows: dict[str, list[Array]] = {"row_lower": [], "row_upper": [], "row_place": []}
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._charges: list[tuple[str, Ints, Values]] = []
        self._variables: list[Ints] = []
        self._families: dict[Name, tuple[Ints, Keys | None]] = {}

    def place(self, tier: Tier, index: Values, period: Ints | None = None) -> Ints:
        """Places by (period, item), or for items that each have their own `period`."""
        period = np.arange(self.count)[:, None] if period is None else period
        return pack(period * len(Tier) + int(tier), index)

    def variables(self, lower: Values, upper: Values, place: Values = 0, where: Values = True, **data: Values) -> Ints:
        """`data` may give cost, quadratic, center, start, reach and integer."""
        given = _COLUMN_DEFAULTS | data | {"lower": lower, "upper": upper, "column_place": place}
        index, self.column_count = _append(self._columns, given, where, self.column_count)
        self._variables.append(index)
        return index

    def rows(
        self, name: Name | None, lower: Values, upper: Values, *terms: tuple[Ints, Values], place: Values = UNPLACED,
        where: Values = True, keys: Keys | None = None,
    ) -> Ints:  # fmt: skip
        """lower <= sum of coefficient * column over `terms` <= upper. Rows without a name keep no duals."""
        shape = np.broadcast_shapes(np.shape(where), *(np.shape(columns) for columns, _ in terms))
        given = {"row_lower": lower, "row_upper": upper, "row_place": place}
        index, self.row_count = _append(self._rows, given, np.broadcast_to(where, shape), self.row_count)
        for columns, coefficient in terms:
            self.add(index, columns, coefficient)
        if name:
            self._families[name] = index, keys
        return index

    def add(self, rows: Ints, columns: Ints, coefficient: Values = 1.0) -> None:
        rows, columns, coefficient = np.broadcast_arrays(rows, columns, coefficient)
        present = (rows >= 0) & (columns >= 0) & (coefficient != 0)
        self._entries.append((rows[present], columns[present], coefficient[present]))

    def soften(self, rows: Ints, sign: float, price: Values, reach: Values = np.inf, place: Values = 0) -> Ints:
        """A priced, non-negative column in each row, with coefficient `sign`."""
        columns = self.variables(0.0, np.inf, place, where=rows >= 0, cost=price, reach=reach)
        self.add(rows, columns, sign)
        return columns

    def cones(
        self, name: Name | None, inputs: tuple[Ints, Ints, Ints], limit: Ints, scale: Values, keys: Keys | None
    ) -> None:
        """scale * (a^2 + b^2) <= c * limit, for inputs (a, b, c)."""
        rows = self.rows(name, -np.inf, 0.0, (limit, -1.0), keys=keys)
        columns = np.stack(inputs, axis=-1).reshape(-1, 3)
        self.curves.append(Cones(rows.reshape(-1, 1), columns, np.broadcast_to(scale, rows.shape).ravel()))

    def charge(self, columns: Ints, price: Values, field: str = "cost") -> None:
        """Add to the cost (or another field) of existing columns."""
        self._charges.append((field, columns, price))

    def problem(self, duals: Sequence[Duals] | None = None) -> Problem:
        """`duals`, one set per period, ask for a warm start."""
        parts: dict[str, Any] = {k: np.concatenate(v or [np.zeros(0)]) for k, v in (self._columns | self._rows).items()}
        for field, columns, price in self._charges:
            np.add.at(parts[field], columns[columns >= 0], np.broadcast_to(price, columns.shape)[columns >= 0])
        row, column, value = (np.concatenate(part) for part in zip(*self._entries))
        matrix = sparse.csr_array((value.astype(float), (row, column)), (self.row_count, self.column_count))
        matrix.eliminate_zeros()  # repeated entries may have cancelled
        return Problem(
            matrix=matrix.tocoo(),
            curves=tuple(curves for curves in self.curves if len(curves.rows)),
            pinned=np.zeros(0),
            constant=self.constant,
            unit=max(self.unit, parts["quadratic"].max(initial=0) / 1e3),  # a heavy penalty sets the scale of the duals
            start_duals=None if duals is None else self._recall(duals),
            **parts,
        )

    def resumed(self, answer: Answer | None) -> Problem:
        """The problem with a warm start. A family whose shape has changed keeps its own starting values."""
        if answer is None:
            return self.problem()
        problem = self.problem(answer.duals)
        for columns, values in zip(self._variables, answer.values):
            if columns.shape == values.shape:
                known = (columns >= 0) & ~np.isnan(values)
                problem.start[columns[known]] = values[known]
        return problem

    def answer(self, x: Floats, duals: Floats) -> Answer:
        padded = np.append(x, np.nan)
        return Answer(tuple(padded[columns] for columns in self._variables), self.duals_by_period(duals))

    def duals_by_period(self, duals: Floats) -> tuple[Duals, ...]:
        padded = np.append(duals, 0.0)
        return tuple(
            {
                name: RowDuals(None, padded[rows[t]])
                if keys is None
                else RowDuals(keys.key[keys.period == t], padded[rows[keys.period == t]])
                for name, (rows, keys) in self._families.items()
            }
            for t in range(self.count)
        )

    def _recall(self, duals: Sequence[Duals]) -> Floats:
        recalled = np.zeros(self.row_count + 1)
        for t, known in enumerate(duals):
            for name in known.keys() & self._families.keys():
                (rows, keys), (known_keys, values) = self._families[name], known[name]
                if keys is not None and known_keys is not None:
                    _, ours, theirs = np.intersect1d(keys.key[keys.period == t], known_keys, return_indices=True)
                    recalled[rows[keys.period == t][ours]] = values[theirs]
                else:
                    recalled[rows[t]] = values
        return recalled[:-1]


def read(x: Floats, columns: Ints) -> Floats:
    """Values of variables, with 0 for those that were left out."""
    return np.where(columns >= 0, x[columns], 0.0) if len(x) else np.zeros(columns.shape)


def _append(store: dict[str, list[Array]], given: dict[str, Values], where: Values, first: int) -> tuple[Ints, int]:
    mask = np.broadcast_to(where, np.broadcast_shapes(np.shape(where), *map(np.shape, given.values())))
    count = int(np.count_nonzero(mask))
    for name, values in given.items():
        kind = bool if name == "integer" else np.int64 if name.endswith("place") else float
        chosen = np.broadcast_to(values, mask.shape)[mask] if np.ndim(values) else np.full(count, values)
        store[name].append(chosen.astype(kind, copy=False))
    index = np.full(mask.shape, -1)
    index[mask] = np.arange(first, first + count)
    return index, first + count
