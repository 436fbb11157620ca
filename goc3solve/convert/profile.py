"""A load profile: which column of a sheet holds the load, and in what unit."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from goc3solve.convert.notes import Notes
from goc3solve.convert.sheet import Column, read_columns
from goc3solve.convert.timeline import period_hours, tells_time
from goc3solve.data.errors import InputError
from goc3solve.data.files import read_text, reading

_LOAD = {"load", "loads", "demand", "consumption", "last", "verbrauch", "consommation", "demanda"}
_FACTOR = {"factor", "factors", "multiplier", "scale", "scaling", "share", "pu"}
_PERCENT = {"%", "pct", "percent", "percentage"}
_OTHER = {
    "price", "prices", "preis", "prix", "cost", "lmp", "$", "€", "£", "usd", "eur", "gbp", "wind", "solar", "pv",
    "hydro", "renewable", "renewables", "generation", "gen", "reserve", "reserves", "temperature", "temp", "reactive",
    "q", "mvar", "kvar", "capacity", "export", "import", "losses",
}  # fmt: skip
_UNIT = re.compile(r"(k|kilo|m|mega|g|giga|)(?:w|watts?)(h|hours?)?")
_IN_MW = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_HEADING = re.compile(r"load|demand|factor|multipl|scale|[kmg]wh?\b|hour|period|time|date", re.IGNORECASE)


@dataclass(frozen=True)
class Profile:
    values: list[float]
    unit: str | None  # "MW" or "factor"; None where the file does not say
    hours: list[float] | None  # the rows' own lengths, unless they are an hour or not given

    def factors(self, usual: float, notes: Notes) -> list[float]:
        """On a load of `usual` MW. Without a unit, the reading that lies nearer to that load is taken."""
        unit, mean = self.unit, float(np.mean(self.values))
        if unit is None:
            unit = "MW" if usual > 0 and abs(math.log(mean / usual)) < abs(math.log(mean)) else "factor"
            notes.assumed(f"the profile holds {'total MW' if unit == 'MW' else 'factors'}, as no header says which")
        if unit == "MW" and usual <= 0:
            raise InputError("a profile in MW needs a positive load to scale")
        if self.hours:
            notes.assumed(
                f"the profile's rows last {' or '.join(f'{h:g}' for h in sorted(set(self.hours)))} h, by its times"
            )
        notes.assumed("the profile scales every load alike, real and reactive")
        return [value / usual if unit == "MW" else value for value in self.values]


def read_profile(path: Path) -> Profile:
    with reading(path):
        columns = read_columns(read_text(path), _HEADING)
        load = _load_column(columns)
        hours = period_hours(
            [column for column in columns if column is not load and tells_time(column) and not _rank(column)]
        )
        values = load.numbers("load")
        if not any(values):
            raise InputError("has no load above 0")
        return _in_units(values, load, hours)


def _rank(column: Column) -> int:
    """2 for a column that is named as the load, 1 for one that has only a fitting unit, and -1 for something else."""
    words = column.words
    if words & _OTHER and not (words & _LOAD and words & _OTHER <= {"losses"}):
        return -1
    if words & _LOAD or re.search("load|demand", column.name.lower()):
        return 2
    return int(bool(words & (_FACTOR | _PERCENT | {"p", "power"})) or _unit(column) is not None)


def _load_column(columns: list[Column]) -> Column:
    numeric = [column for column in columns if column.numeric and (_rank(column) > 0 or not tells_time(column))]
    best = max([0, *map(_rank, numeric)])
    loads = [column for column in numeric if _rank(column) == best]
    if len(loads) != 1:
        found = ", ".join(
            repr(column.name) if column.name else f"column {columns.index(column) + 1}" for column in loads or numeric
        )
        raise InputError(f"needs one column of loads, or one that is named 'load', but has {found or 'none'}")
    return loads[0]


def _unit(column: Column) -> re.Match[str] | None:
    return next(filter(None, map(_UNIT.fullmatch, sorted(column.words))), None)


def _in_units(values: list[float], column: Column, hours: list[float] | None) -> Profile:
    marked = any(cell.endswith("%") for cell in column.cells)
    if marked or column.words & _PERCENT:
        return Profile(
            [value / (1 if cell.endswith("%") else 100) for value, cell in zip(values, column.cells)], "factor", hours
        )
    if unit := _unit(column):
        per_hour = unit[2] and not re.search(r"h\s*/\s*h", column.name.lower())
        lengths = hours if hours and per_hour else [1.0] * len(values)
        return Profile([value * _IN_MW[unit[1][:1]] / length for value, length in zip(values, lengths)], "MW", hours)
    return Profile(values, "factor" if column.words & _FACTOR or "multipl" in column.name.lower() else None, hours)
