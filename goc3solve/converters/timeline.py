"""The periods of a sheet, from its numbers, clock times or dates. A total, a gap or a repeat would shift every load."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np
from dateutil import parser

from goc3solve.arrays import Floats
from goc3solve.converters.sheet import MOMENT, Column, counts
from goc3solve.converters.table_file import is_number
from goc3solve.data.case import DIVISION_HOURS
from goc3solve.data.errors import InputError

_HOUR = {"hour", "hours", "hr", "h", "he", "stunde", "heure", "hora"}
_MINUTE, _CALENDAR = {"minute", "minutes", "min"}, ("year", "month", "day")
_OTHER_TIMES = {"period", "time", "timestamp", "datetime", "date", "interval", "index", "step", "t", "n", "#"}
TIME_WORDS = _HOUR | _MINUTE | _OTHER_TIMES | {*_CALENDAR, "zeit", "datum"}
_LABEL = re.compile(r"[A-Za-z]{1,8}[ _]?(\d+)")  # such as HE01
_CLOCK = re.compile(r":|[ap]\.?m", re.IGNORECASE)
_EPOCH, _DAY = datetime(2000, 1, 1), 24.0
_SPREADSHEET_DAYS, _UNIX_SECONDS = (20_000, 80_000), 1e8
_MINUTES = 60.0  # times are rounded to those


def tells_time(column: Column) -> bool:
    return _is_stamped(column) or bool(column.words & TIME_WORDS) or (len(column.cells) > 1 and counts(column.cells))


def period_hours(columns: list[Column]) -> list[float] | None:
    """The periods' lengths, where the columns give any but an hour. Raises `InputError` unless the rows run evenly."""
    stamped = [column for column in columns if _is_stamped(column)]
    counted = [column for column in columns if column not in stamped and _is_counted(column)]
    for column in stamped + counted:
        for cell, line in zip(column.cells, column.lines):
            if not (MOMENT.search(cell) if column in stamped else is_number(cell) or _LABEL.fullmatch(cell)):
                raise InputError(f"line {line}: {cell!r} is not a period; remove totals and remarks below the header")
    if not (stamped or counted) or len(columns[0].cells) < 2:
        return None
    # Day and month may come in either order. Take the reading that runs most evenly, and in the shortest steps.
    readings = [np.round(np.diff(moments) * _MINUTES) / _MINUTES for moments in _readings(stamped, counted)]
    steps = min(readings, key=lambda steps: ((steps != _usual(steps)).sum(), abs(_usual(steps))))
    if known := next((hours for hours in DIVISION_HOURS.values() if steps.tolist() in (hours[:-1], hours[1:])), None):
        return None if set(known) == {1.0} else known
    for step, line in zip(steps, columns[0].lines[1:]):
        if step <= 0 or step != _usual(steps):
            cause = "repeated" if step == 0 else "out of order" if step < 0 else "missing or uneven"
            raise InputError(f"line {line}: periods are {cause}: {step:g} h have passed since the row above")
    return None if steps[0] == 1 else [float(steps[0])] * (len(steps) + 1)


def _usual(steps: Floats) -> float:
    """The commonest step forward; of two as common, the shorter."""
    forward = Counter(sorted(steps[steps > 0].tolist())).most_common(1)
    return forward[0][0] if forward else 1.0


def _is_stamped(column: Column) -> bool:
    return sum(bool(MOMENT.search(cell)) for cell in column.cells) >= len(column.cells) / 2


def _is_counted(column: Column) -> bool:
    return sum(is_number(cell) or bool(_LABEL.fullmatch(cell)) for cell in column.cells) >= len(column.cells) / 2


def _readings(stamped: list[Column], counted: list[Column]) -> Iterator[Floats]:
    """Each row's moment, in hours."""
    clock = next((column for column in stamped if any(map(_CLOCK.search, column.cells))), None)
    date = next((column for column in stamped if any(map(_has_date, column.cells))), None)
    for day_first in (False, True):
        days = _parsed(date, day_first) if date else _calendar(counted)
        within = (None if clock is date else _parsed(clock, day_first)) if clock else _counted(counted, days)
        if days is None:
            yield _unwrapped(within, _DAY) if clock and within is not None else np.asarray(within)
        else:
            yield days if within is None else days + within


def _has_date(cell: str) -> bool:
    return not re.fullmatch(r"[\d:\sapm.\u2013-]*", cell, re.I) or bool(re.search(r"\d[-.]\d\d?[-.]\d", cell))


def _parsed(column: Column, day_first: bool) -> Floats:
    """Of a range, its beginning."""
    hours = []
    for cell, line in zip(column.cells, column.lines):
        text = re.split(r"\s[-\u2013]\s|(?<=^\d\d:\d\d)[-\u2013]|(?<=^\d:\d\d)[-\u2013]", cell)[0]
        text, midnight = re.subn(r"(?<![\d:])24:00", "00:00", text)
        try:
            with warnings.catch_warnings(action="ignore"):  # of a zone that it knows only by name
                moment = parser.parse(text, default=_EPOCH, dayfirst=day_first and not re.match(r"\d{4}", text))
            offset = moment.utcoffset()
        except (ValueError, OverflowError):
            raise InputError(f"line {line}: {cell!r} is not a date or a time") from None
        seconds = (moment.replace(tzinfo=None) - _EPOCH).total_seconds() - (offset.total_seconds() if offset else 0)
        hours.append(seconds / 3600 + _DAY * midnight)
    return np.array(hours)


def _calendar(counted: list[Column]) -> Floats | None:
    """From columns of years, months and days."""
    parts = [next((column for column in counted if column.words & TIME_WORDS == {name}), None) for name in _CALENDAR]
    if not (day := parts[2]):
        return None
    if not parts[1]:
        return _DAY * _numbers(day)
    years = parts[0].cells if parts[0] else [str(_EPOCH.year)] * len(day.cells)
    cells = ["-".join(date) for date in zip(years, parts[1].cells, day.cells)]
    return _parsed(replace(day, cells=cells), False)


def _counted(counted: list[Column], days: Floats | None) -> Floats | None:
    """From numbers: the hours within the day if there are `days`, and else since the start."""
    finer = [column for column in counted if not set() < column.words & TIME_WORDS <= set(_CALENDAR)]
    hour, minute = (next((column for column in finer if column.words & names), None) for names in (_HOUR, _MINUTE))
    if hour or minute:
        hours = (_numbers(hour) if hour else 0) + (_numbers(minute) / 60 if minute else 0)
        within = np.asarray(hours, float)
        in_numbered_parts = len(finer) > 1 and not minute and (np.diff(within) == 0).any()
        if not in_numbered_parts:
            return within if days is not None or within.max() > _DAY else _unwrapped(within, _DAY)
    if not finer:
        return None if days is not None else np.arange(len(counted[0].cells), dtype=float)
    column = next((column for column in finer if column is not hour), finer[0])
    numbers = _numbers(column)
    if column.words & {"date", "time", "datetime", "timestamp"} and numbers.min() > _SPREADSHEET_DAYS[0]:
        return numbers / 3600 if numbers.min() > _UNIX_SECONDS else numbers * _DAY
    return _numbered(numbers, days, _numbers(hour) if hour else None)


def _numbered(numbers: Floats, days: Floats | None, hours: Floats | None) -> Floats:
    """Periods take an hour each, unless they count the parts of a day or of an hour."""
    count, restarts = numbers.max() - min(numbers.min(), 1) + 1, (np.diff(numbers) < 0).any()
    if hours is not None and restarts:
        return (hours if days is not None else _unwrapped(hours, _DAY)) + numbers / count
    if days is not None:
        return numbers * _DAY / count if restarts else numbers - days
    numbers = _unwrapped(numbers, _DAY) if numbers.max() <= _DAY else numbers
    return numbers / _usual(np.diff(numbers))


def _numbers(column: Column) -> Floats:
    cells = [found[1] if (found := _LABEL.fullmatch(cell)) else cell for cell in column.cells]
    return np.array(replace(column, cells=cells).numbers("period"))


def _unwrapped(hours: Floats, turn: float) -> Floats:
    """A long way back is a short way on, past midnight."""
    return hours + turn * np.cumsum(np.diff(hours, prepend=hours[0]) <= -turn / 2)
