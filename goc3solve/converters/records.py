"""A table with a header, and one record in each row."""

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from goc3solve.converters.table_file import Row, TableFile, plain, whole
from goc3solve.data.errors import InputError
from goc3solve.data.files import UNREADABLE, reading

_BLANK = {"", "na", "n/a", "nan", "none", "null", "-"}
_ALIKE = 0.75  # by difflib's measure


@cache
def column_key(name: str) -> str:
    """RTS-GMLC's files write MBTU where its README writes MMBTU. Both mean a million BTU."""
    return plain(whole(name)).replace("mmbtu", "mbtu")


@dataclass(frozen=True)
class Record:
    path: Path
    table: TableFile
    header: Row
    columns: dict[str, int]  # by their keys
    row: Row

    @property
    def line(self) -> int:
        return self.row.line

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.line}: {cause}")

    def has(self, column: str) -> bool:
        return (at := self.columns.get(column_key(column))) is not None and self.row.at(at).lower() not in _BLANK

    def text(self, column: str, default: str | None = None) -> str:
        if not self.has(column):
            if default is None:
                raise self.error(f"'{column}' is missing")
            return default
        if UNREADABLE in (text := self.row.at(self.columns[column_key(column)])):
            raise self.error(f"'{column}' is not UTF-8 or UTF-16 text; save the file as UTF-8")
        return text

    def label(self, column: str, default: str | None = None) -> str:
        return whole(self.text(column, default))

    def number(self, column: str, default: float | None = None) -> float:
        if not self.has(column) and default is not None:
            return default
        text = self.text(column)
        try:
            value = self.table.number(text, self.columns[column_key(column)])
        except InputError as error:
            raise self.error(f"in '{column}', {error}") from None
        if value is None:
            raise self.error(f"'{column}' is {text!r}, not a plain number")
        return value

    def listed(self, column: str) -> list[str]:
        """Of a cell such as (1,2,3)."""
        parts = re.split("[,;]", self.text(column, "").strip("()[]"))
        return [whole(part.strip(" '\"")) for part in parts if part.strip()]


def read_records(path: Path, *keys: str) -> list[Record]:
    """The header is the first row that has any of the columns `keys`."""
    with reading(path):
        table, wanted = TableFile.read(path), set(map(column_key, keys))
        first = next((k for k, row in enumerate(table.rows) if wanted & set(map(column_key, row.cells))), None)
        if first is None:
            raise InputError(f"has no header with the column '{keys[0]}'")
        header, *rows = table.rows[first:]
        names = list(map(column_key, header.cells))
        if repeated := [name for k, name in enumerate(header.cells) if names[k] and names[k] in names[:k]]:
            raise InputError(f"has two columns '{repeated[0]}'")
        rows = [row for row in rows if row.cells != header.cells and not row.cells[0].startswith("#")]
        table.require_width(rows, len(names))
    columns = {name: k for k, name in enumerate(names) if name}
    return [Record(path, table, header, columns, row) for row in rows]


def unread_columns(records: list[Record], read: Collection[str], harmless: str) -> list[str]:
    """Those that hold anything. One that looks like an absent one is misspelt. `harmless` is a pattern of keys."""
    if not records:
        return []
    first, known = records[0], {column_key(name): name for name in read}
    absent = [key for key in known if key not in first.columns]
    unread = [key for key in first.columns if key not in known and not re.fullmatch(harmless, key)]
    names = {key: first.header.cells[first.columns[key]] for key in unread if any(each.has(key) for each in records)}
    for key, name in names.items():
        if like := difflib.get_close_matches(key, absent, n=1, cutoff=_ALIKE):
            place = f"{first.path}: line {first.header.line}"
            raise InputError(f"{place}: the column '{name}' is unknown; is it '{known[like[0]]}'?")
    return list(names.values())


def locate(folder: Path, name: str) -> Path | None:
    """A file whose name may differ in its letter case, or be written for Windows."""
    for part in Path(name.replace("\\", "/")).parts:  # the root of an absolute one replaces the folder
        if not (folder / part).exists() and folder.is_dir():
            part = next((entry.name for entry in sorted(folder.iterdir()) if entry.name.lower() == part.lower()), part)
        folder = folder / part
    return folder if folder.is_file() else None
