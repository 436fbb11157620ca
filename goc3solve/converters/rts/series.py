"""The day-ahead series that a folder's pointers name, as means over a case's periods."""

from datetime import datetime, timedelta
from pathlib import Path

from goc3solve.converters.notes import Notes
from goc3solve.converters.records import Record, column_key, locate, read_records
from goc3solve.converters.rts.series_file import SeriesFile
from goc3solve.converters.table_file import plain
from goc3solve.data.errors import InputError

Key = tuple[str, str, str]  # category, object and parameter, all plain
_POINTERS = "timeseries_pointers.csv"
_SIENNA = "is in Sienna's layout, whose series are normalised, and is not read"
_COLUMNS = "Simulation, Category, Object, Parameter and Data File"
_LARGEST_SHARE = 2.0  # a series that passes this is in MW
_PLAINLY_MORE = 10.0  # a scaling factor beside which values a little above 1 are still shares


class DayAheadSeries:
    """`start` gains the files' offset from UTC, if they have one."""

    def __init__(
        self, folder: Path, start: datetime | None, hours: list[float], resolution: timedelta | None, notes: Notes
    ) -> None:
        self._folder, self._hours, self._resolution, self._notes = folder, hours, resolution, notes
        self._files = dict[Path, SeriesFile]()
        self._pointers, self._real_time = _read_pointers(folder)
        self._unused = dict(self._pointers)
        if self._real_time:
            notes.dropped("real-time series")
        if self._pointers and start is None:
            file = self._file(next(iter(self._pointers.values())))
            raise InputError(f"{folder}: needs --from, a day from {file.first:%Y-%m-%d} to {file.last:%Y-%m-%d}")
        self.start, self._asked, self._clocks = start, start, dict[timedelta | None, Path]()

    def of(self, category: str, name: str, parameter: str, *aliases: str) -> list[float] | None:
        """In MW, by period. The object's column may have one of the `aliases` as its name."""
        if (pointer := self._pointers.get(key := _key(category, name, parameter))) is None or not self._asked:
            return None
        self._unused.pop(key, None)
        file = self._file(pointer)
        self._require_one_clock(file, self._asked)
        column = next((each for each in (name, *aliases) if column_key(each) in file.columns), None)
        if file.by_day:
            column = None
        elif column is None:
            raise pointer.error(f"{file.path} has no column '{name}'")
        scale = self._scale(pointer, file, column)
        return [value * scale for value in file.means(column, self._asked, self._hours)]

    def objects(self, category: str) -> list[str]:
        return [each.label("Object") for key, each in self._pointers.items() if key[0] == plain(category)]

    def require_day_ahead(self, category: str, name: str, parameter: str) -> None:
        """For what would be flat without its series."""
        if (key := _key(category, name, parameter)) in self._real_time and key not in self._pointers:
            raise self._real_time[key].error(f"'{name}' has a real-time series, but no day-ahead one")

    def pass_over(self, category: str, name: str) -> None:
        """The series of something that is dropped."""
        self._unused = {key: each for key, each in self._unused.items() if key[:2] != _key(category, name, "")[:2]}

    def require_all_used(self) -> None:
        """A misspelt pointer would leave something the same in every period."""
        for pointer in self._unused.values():
            category, name, parameter = map(pointer.text, ("Category", "Object", "Parameter"))
            raise pointer.error(f"the folder has no {category} '{name}' whose '{parameter}' can follow a series")

    def _scale(self, pointer: Record, file: SeriesFile, column: str | None) -> float:
        """RTS-GMLC's series are in MW whatever their scaling factor. Others give shares of it."""
        factor, name = pointer.number("Scaling Factor", 1.0), pointer.text("Object")
        if factor == 1 or file.passes(column, _LARGEST_SHARE) or not file.passes(column, 0.0):
            return 1.0
        if factor > (_PLAINLY_MORE if file.passes(column, 1.0) else _LARGEST_SHARE):
            self._notes.assumed("a series that stays near or below 1 is a share of its scaling factor", name)
            return factor
        raise pointer.error(f"the series of '{name}' may be in MW or in shares of its 'Scaling Factor', {factor:g}")

    def _require_one_clock(self, file: SeriesFile, asked: datetime) -> None:
        """Files may be in different time zones only if all of them, and the start, say which."""
        local = file.local(asked)
        self._clocks.setdefault(local.utcoffset(), file.path)
        offsets = {offset for offset in (*self._clocks, asked.utcoffset()) if offset is not None}
        if len(offsets) > 1 and (None in self._clocks or asked.tzinfo is None):
            named = " and ".join(f"{offset / timedelta(hours=1):+g} h" for offset in sorted(offsets))
            cause = f"times have the offsets {named} from UTC, so give --from and every series one"
            raise InputError(f"{', '.join(map(str, self._clocks.values()))}: {cause}")
        if self.start and self.start.tzinfo is None:
            self.start = local

    def _file(self, pointer: Record) -> SeriesFile:
        if (path := locate(self._folder, pointer.text("Data File"))) is None:
            raise pointer.error(f"there is no file {pointer.text('Data File')}")
        if path not in self._files:
            self._files[path] = SeriesFile(path, self._resolution)
        return self._files[path]


def _key(category: str, name: str, parameter: str) -> Key:
    return (
        plain(category).replace("region", "area"),
        plain(name),
        plain(parameter).replace("requirementmw", "requirement"),
    )


def _read_pointers(folder: Path) -> tuple[dict[Key, Record], dict[Key, Record]]:
    """Those of the day ahead, and those of real time."""
    if (path := locate(folder, _POINTERS)) is None:
        for other in sorted(entry for entry in folder.iterdir() if "pointer" in entry.name.lower()):
            cause = _SIENNA if other.suffix.lower() == ".json" else "is not read"
            raise InputError(f"{other}: {cause}; pointers belong in {_POINTERS}, with {_COLUMNS}")
    found: dict[str, dict[Key, Record]] = {"dayahead": {}, "realtime": {}}
    for pointer in read_records(path, "Data File") if path else []:
        if pointer.has("component_name") and not pointer.has("Object"):
            raise InputError(f"{path}: {_SIENNA}; give the columns {_COLUMNS}, and series in MW")
        if (pointers := found.get(plain(pointer.text("Simulation")))) is None:
            raise pointer.error(f"'Simulation' is {pointer.text('Simulation')!r}, not DAY_AHEAD or REAL_TIME")
        first = pointers.setdefault(_key(*map(pointer.label, ("Category", "Object", "Parameter"))), pointer)
        if first.row.cells != pointer.row.cells and pointers is found["dayahead"]:
            raise pointer.error(f"line {first.line} gives '{pointer.text('Object')}' that series too")
    return found["dayahead"], found["realtime"]
