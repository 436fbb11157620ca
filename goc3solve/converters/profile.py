"""A profile: which columns of a sheet hold loads or generators, and in what unit."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from goc3solve.converters.component_profiles import Target, Targets
from goc3solve.converters.notes import Notes
from goc3solve.converters.sheet import Column, read_columns
from goc3solve.converters.table_file import TableFile
from goc3solve.converters.timeline import period_hours, tells_time
from goc3solve.data.errors import InputError
from goc3solve.data.files import reading

_LOAD = {"load", "loads", "demand", "consumption", "last", "verbrauch", "consommation", "demanda"}
_FACTOR = {"factor", "factors", "multiplier", "scale", "scaling", "share", "pu"}
_PERCENT = {"%", "pct", "percent", "percentage"}
_PRICE = {"price", "prices", "preis", "prix", "cost", "lmp", "$", "€", "£", "usd", "eur", "gbp"}
_UNIT_WORDS, _TOTAL = _FACTOR | _PERCENT | {"kw", "mw", "gw"}, re.compile(r"(load|demand)( system| total)?|total")
_OTHER = _PRICE | {
    "wind", "solar", "pv",
    "hydro", "renewable", "renewables", "generation", "gen", "reserve", "reserves", "temperature", "temp", "reactive",
    "q", "mvar", "kvar", "capacity", "export", "import", "losses",
}  # fmt: skip
_UNIT = re.compile(r"(k|kilo|m|mega|g|giga|)(?:w|watts?)(h|hours?)?")
_IN_MW = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_HEADING = re.compile(r"load|demand|factor|multipl|scale|[kmg]wh?\b|hour|period|time|date", re.IGNORECASE)


@dataclass(frozen=True)
class ProfileColumn:
    values: list[float]
    unit: str | None  # "MW" or "factor"; None where the file does not say


@dataclass(frozen=True)
class Profile:
    rows: int
    hours: list[float] | None  # the rows' own lengths, unless they are an hour or not given
    total: ProfileColumn | None
    parts: dict[Target, ProfileColumn]


def load_factors(readings: list[ProfileColumn], usual: list[float], notes: Notes) -> list[list[float]]:
    """On loads of `usual` MW. Without a unit, the reading that lies nearer to those loads is taken for them all."""
    unknown = [(np.mean(each.values), mw) for each, mw in zip(readings, usual) if each.unit is None]
    guess = "factor"
    if unknown and (total := sum(mean for mean, _ in unknown)) > 0:
        mw = sum(mw for _, mw in unknown)
        guess = "MW" if mw > 0 and abs(math.log(total / mw)) < abs(math.log(total / len(unknown))) else "factor"
        kind = "factors" if guess == "factor" else "total MW" if len(readings) == 1 else "MW"
        notes.assumed(f"the profile holds {kind}, as no header says which")
    scales = [mw if (each.unit or guess) == "MW" else 1.0 for each, mw in zip(readings, usual)]
    if min(scales, default=1) <= 0:
        raise InputError("a profile in MW needs a positive load to scale")
    return [[value / scale for value in each.values] for each, scale in zip(readings, scales)]


def read_profile(path: Path, targets: Targets | None = None) -> Profile:
    with reading(path):
        columns = read_columns(TableFile.read(path), _HEADING)
        named = targets.named([column for column in columns if column.numeric]) if targets else []
        others = [column for column in columns if all(column is not own for own, _ in named)]
        load = _total_beside_parts(others) if named else _load_column(columns)
        hours = period_hours([each for each in others if each is not load and tells_time(each) and not _rank(each)])
        total = _in_units(load.numbers("load"), load, hours) if load else None
        if total and not any(total.values):
            raise InputError("has no load above 0")
        parts = {target: _in_units(own.numbers(f"value of '{own.name}'"), own, hours) for own, target in named}
        if len(parts) < len(named):
            twice = next(own.name for k, (own, target) in enumerate(named) if target in [t for _, t in named[:k]])
            raise InputError(f"has a second column for what '{twice}' names")
        return Profile(len(columns[0].cells), hours, total, parts)


def _total_beside_parts(others: list[Column]) -> Column | None:
    """Any other column must be a time or a price, since a misspelt name would leave a load as it is."""
    totals = [
        column
        for column in others
        if _TOTAL.fullmatch(" ".join(sorted(column.words - _UNIT_WORDS))) and not re.search(r"\d", column.name)
    ]
    for column in others:
        timed = tells_time(column) and not re.search(r"\d", column.name)
        if column.numeric and not (timed or column in totals[:1] or column.words & _PRICE):
            raise InputError(f"the column {column.name!r} names no bus, area, load or generator of the network")
    return next(iter(totals), None)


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


def _in_units(values: list[float], column: Column, hours: list[float] | None) -> ProfileColumn:
    marked = any(cell.endswith("%") for cell in column.cells)
    if marked or column.words & _PERCENT:
        return ProfileColumn(
            [value / (1 if cell.endswith("%") else 100) for value, cell in zip(values, column.cells)], "factor"
        )
    if unit := _unit(column):
        per_hour = unit[2] and not re.search(r"h\s*/\s*h", column.name.lower())
        lengths = hours if hours and per_hour else [1.0] * len(values)
        return ProfileColumn([value * _IN_MW[unit[1][:1]] / length for value, length in zip(values, lengths)], "MW")
    return ProfileColumn(values, "factor" if column.words & _FACTOR or "multipl" in column.name.lower() else None)
