"""One file of series, with a row for each period and a column for each object, or a row for each day."""

from collections import Counter
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from goc3solve.converters.records import Record, read_records
from goc3solve.data.errors import InputError

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_LONGEST_DAY = 25  # hours, when the clocks go back


class _Cell(NamedTuple):
    record: Record
    column: str | None  # its own, in a file with a row for each day


class SeriesFile:
    def __init__(self, path: Path, resolution: timedelta | None) -> None:
        """`resolution` is the length of a numbered period, if the folder states it."""
        self.path, records = path, read_records(path, "Year", "DateTime")
        if not records:
            raise InputError(f"{path}: has no rows")
        self.columns = records[0].columns.keys() - {"year", "month", "day", "period", "datetime"}
        self.by_day = not records[0].columns.keys() & {"period", "datetime"}
        self._overlong: dict[datetime, InputError] = {}  # by day
        self._cells: dict[datetime, _Cell] = {}
        stamped = "datetime" in records[0].columns
        for moment, cell in _stamped(records) if stamped else self._numbered(records, resolution):
            if self._cells.setdefault(moment, cell) is not cell:
                raise cell.record.error(f"{moment:%Y-%m-%d %H:%M} is there twice")
        self._moments = sorted(self._cells)
        self.first, self.last = self._moments[0], self._moments[-1]
        if stamped:
            self.step = min((b - a for a, b in pairwise(self._moments)), default=resolution or _HOUR)

    def local(self, start: datetime) -> datetime:
        """With the offset from UTC that this file has then, or with none if it has none."""
        if self.first.tzinfo is None:
            return start.replace(tzinfo=None)
        later = (m for m in self._moments if (m if start.tzinfo else m.replace(tzinfo=None)) + self.step > start)
        zone = next(later, self.last).tzinfo
        return start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)

    def means(self, column: str | None, start: datetime, hours: list[float]) -> list[float]:
        edges = ((self.local(start) - self.first) / _HOUR + np.cumsum([0.0, *hours])) / (self.step / _HOUR)
        steps = np.arange(np.floor(edges[0] + 1e-9), np.ceil(edges[-1] - 1e-9) + 1)
        values = [self._value(column, self.first + int(step) * self.step) for step in steps[:-1]]
        return (np.diff(np.interp(edges, steps, np.cumsum([0.0, *values]))) / np.diff(edges)).round(9).tolist()

    def passes(self, column: str | None, level: float) -> bool:
        return any(record.number(own or str(column), 0.0) > level for record, own in self._cells.values())

    def _value(self, column: str | None, moment: datetime) -> float:
        if fault := self._overlong.get(moment.replace(hour=0, minute=0, second=0)):
            raise fault
        if moment not in self._cells:
            covered = f"it runs from {self.first:%Y-%m-%d} to {self.last:%Y-%m-%d %H:%M}"
            raise InputError(f"{self.path}: has nothing for {moment:%Y-%m-%d %H:%M}; {covered}")
        record, own = self._cells[moment]
        if (value := record.number(own or str(column))) < 0:
            raise record.error(f"'{own or column}' is negative")
        return value

    def _numbered(self, records: list[Record], resolution: timedelta | None) -> list[tuple[datetime, _Cell]]:
        if self.by_day:
            parts = sorted(filter(str.isdecimal, self.columns), key=int)
            cells = [(_day(each), int(k), _Cell(each, k)) for each in records for k in parts if each.has(k)]
        else:
            cells = [(_day(each), _whole(each, "Period"), _Cell(each, None)) for each in records]
        if not cells:
            raise records[0].error("has no 'Period', and no column is named by a period's number")
        first = int(all(number for _, number, _ in cells))
        lengths = {day: number - first + 1 for day, number, _ in sorted(cells, key=lambda cell: cell[:2])}
        self.step = resolution or _DAY / self._periods_in_a_day(list(lengths.values()))
        for day, number, cell in cells:
            if (number - first) * self.step >= _DAY:
                cause = f"{day:%Y-%m-%d} has a period {number}, but a day has {_DAY / self.step:g}"
                self._overlong.setdefault(day, cell.record.error(f"{cause}; give a 'DateTime' with offsets from UTC"))
        moments = ((day, (number - first) * self.step, cell) for day, number, cell in cells)
        return [(day + since, cell) for day, since, cell in moments if since < _DAY]

    def _periods_in_a_day(self, lengths: list[int]) -> int:
        """From the commonest length of its days. The last may be cut short, and a change of the clocks adds an hour."""
        whole = lengths if self.by_day or len(lengths) == 1 else lengths[:-1] + lengths[-1:] * (lengths[-1] > 24)
        even = [length for length in whole if 24 % length == 0 or length % 24 == 0]
        if len(lengths) == 1 and not self.by_day and lengths[0] <= _LONGEST_DAY:
            return 24
        if not even and not all(23 <= length <= _LONGEST_DAY for length in whole):
            cause = f"a day has {whole[0]} periods; give their length as Period_Resolution in simulation_objects.csv"
            raise InputError(f"{self.path}: {cause}")
        return Counter(even or [24]).most_common(1)[0][0]


def _whole(record: Record, column: str) -> int:
    if (value := record.number(column)) < 0 or not value.is_integer() or value > 1e6:
        raise record.error(f"'{column}' is {record.text(column)!r}, not a whole number in its range")
    return int(value)


def _day(record: Record) -> datetime:
    year, month, day = (_whole(record, name) for name in ("Year", "Month", "Day"))
    try:
        return datetime(year, month, day)
    except ValueError:
        raise record.error(f"{year}-{month}-{day} is no date") from None


def _stamped(records: list[Record]) -> list[tuple[datetime, _Cell]]:
    found = [(_stamp(record), _Cell(record, None)) for record in records]
    for moment, (record, _) in found:
        if isinstance(moment.tzinfo, timezone) != isinstance(found[0][0].tzinfo, timezone):
            raise record.error("some times have an offset from UTC, and some have none")
    return found


def _stamp(record: Record) -> datetime:
    try:
        return datetime.fromisoformat(record.text("DateTime"))
    except ValueError:
        raise record.error(f"{record.text('DateTime')!r} is not a time such as 2020-07-06 13:00") from None
