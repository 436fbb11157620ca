"""The day-ahead series that a folder's pointers name, as means over a case's periods."""

from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from goc3solve.converters.notes import Notes
from goc3solve.converters.records import Record, locate, plain, read_records
from goc3solve.data.errors import InputError

Key = tuple[str, str, str]  # category, object and parameter, all plain
_CALENDAR = "Year", "Month", "Day"
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


class SeriesFile:
    """Either a row for each period and a column for each object, or a row for each day and a column for each period."""

    def __init__(self, path: Path) -> None:
        self.path, records = path, read_records(path, "Year", "DateTime")
        if not records:
            raise InputError(f"{path}: has no rows")
        self.columns = [name for name in records[0].cells if name not in ("year", "month", "day", "period", "datetime")]
        self.by_day = not (records[0].has("Period") or records[0].has("DateTime"))
        self._cells = dict[datetime, tuple[Record, str | None]]()
        for moment, record, column in self._moments(records):
            if self._cells.setdefault(moment, (record, column))[0] is not record:
                raise record.error(f"{moment:%Y-%m-%d %H:%M} is there twice")
        if not (moments := sorted(self._cells)):
            raise records[0].error("has no 'Period', and no column is named by a period's number")
        self.first, self.step = moments[0], min((b - a for a, b in pairwise(moments)), default=_HOUR)
        self.end = moments[-1] + self.step

    def means(self, column: str | None, start: datetime, hours: list[float]) -> list[float]:
        edges = ((start - self.first) / _HOUR + np.cumsum([0.0, *hours])) / (self.step / _HOUR)
        steps = np.arange(np.floor(edges[0] + 1e-9), np.ceil(edges[-1] - 1e-9) + 1)
        values = [self._value(column, self.first + int(step) * self.step) for step in steps[:-1]]
        return (np.diff(np.interp(edges, steps, np.cumsum([0.0, *values]))) / np.diff(edges)).round(9).tolist()

    def largest(self, column: str | None) -> float:
        return max(record.number(own or str(column), 0.0) for record, own in self._cells.values())

    def _value(self, column: str | None, moment: datetime) -> float:
        if moment not in self._cells:
            covered = f"it runs from {self.first:%Y-%m-%d} to {self.end - self.step:%Y-%m-%d %H:%M}"
            raise InputError(f"{self.path}: has nothing for {moment:%Y-%m-%d %H:%M}; {covered}")
        record, own = self._cells[moment]
        if (value := record.number(own or str(column))) < 0:
            raise record.error(f"'{own or column}' is negative")
        return value

    def _moments(self, records: list[Record]) -> list[tuple[datetime, Record, str | None]]:
        if self.by_day:
            parts = [name for name in self.columns if name.isdecimal()]
            return [(_day(each) + (int(k) - 1) * _DAY / len(parts), each, k) for each in records for k in parts]
        if records[0].has("DateTime"):
            return [(_stamp(record), record, None) for record in records]
        periods = [int(record.number("Period")) for record in records]
        count = max(max(periods) - min(*periods, 1) + 1, 24)
        return [
            (_day(each) + (k - min(*periods[:count], 1)) * _DAY / count, each, None)
            for each, k in zip(records, periods)
        ]


def _day(record: Record) -> datetime:
    year, month, day = (int(record.number(name)) for name in _CALENDAR)
    try:
        return datetime(year, month, day)
    except ValueError:
        raise record.error(f"{year}-{month}-{day} is no date") from None


def _stamp(record: Record) -> datetime:
    try:
        return datetime.fromisoformat(record.text("DateTime")).replace(tzinfo=None)
    except ValueError:
        raise record.error(f"{record.text('DateTime')!r} is not a time such as 2020-07-06 13:00") from None


class DayAheadSeries:
    def __init__(self, folder: Path, start: datetime | None, hours: list[float], notes: Notes) -> None:
        self._folder, self._start, self._hours, self._notes = folder, start, hours, notes
        self._files, path = dict[Path, SeriesFile](), locate(folder, "timeseries_pointers.csv")
        pointers = read_records(path, "Data File") if path else []
        ahead = [pointer for pointer in pointers if plain(pointer.text("Simulation")) == "dayahead"]
        self._pointers = {self._key(*map(each.label, ("Category", "Object", "Parameter"))): each for each in ahead}
        self._unused = dict(self._pointers)
        if len(ahead) < len(pointers):
            notes.dropped("real-time series")
        if ahead and start is None:
            file = self._file(ahead[0])
            raise InputError(
                f"{folder}: needs --from, a day from {file.first:%Y-%m-%d} to {file.end - file.step:%Y-%m-%d}"
            )

    def of(self, category: str, name: str, parameter: str, *aliases: str) -> list[float] | None:
        """In MW, by period. The object's column may have one of the `aliases` as its name."""
        if (pointer := self._pointers.get(key := self._key(category, name, parameter))) is None or not self._start:
            return None
        self._unused.pop(key, None)
        file, scale = self._file(pointer), pointer.number("Scaling Factor", 1.0)
        column = next((each for each in (name, *aliases) if plain(each) in file.columns), None)
        if column is None and not file.by_day:
            raise pointer.error(f"{file.path} has no column '{name}'")
        values = file.means(column, self._start, self._hours)
        if max(values) <= 1 < scale / 2 and 0 < file.largest(column) <= 1:
            self._notes.assumed("a series that never passes 1 is a share of its scaling factor", name)
            return [value * scale for value in values]
        return values

    def note_unused(self) -> None:
        for pointer in self._unused.values():
            self._notes.dropped(f"series of '{pointer.text('Parameter')}'", pointer.text("Object"))

    @staticmethod
    def _key(category: str, name: str, parameter: str) -> Key:
        return plain(category).replace("region", "area"), plain(name), plain(parameter)

    def _file(self, pointer: Record) -> SeriesFile:
        if (path := locate(self._folder, pointer.text("Data File"))) is None:
            raise pointer.error(f"there is no file {pointer.text('Data File')}")
        if path not in self._files:
            self._files[path] = SeriesFile(path)
        return self._files[path]
