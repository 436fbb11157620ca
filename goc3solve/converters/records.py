"""A CSV with a header and one record in each row, as published or as a spreadsheet saves it again."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

from goc3solve.data.errors import InputError
from goc3solve.data.files import read_text, reading

_BLANK = {"", "na", "n/a", "nan", "none", "null", "-"}


def plain(name: str) -> str:
    """Names match whatever their case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", name.lower())


@dataclass(frozen=True)
class Record:
    path: Path
    line: int
    cells: dict[str, str]  # by the plain name of the column
    decimal_comma: bool

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.line}: {cause}")

    def has(self, column: str) -> bool:
        return self.cells.get(plain(column), "").lower() not in _BLANK

    def text(self, column: str, default: str | None = None) -> str:
        if self.has(column):
            return self.cells[plain(column)]
        if default is None:
            raise self.error(f"'{column}' is missing")
        return default

    def label(self, column: str, default: str | None = None) -> str:
        """Text in which a whole number is the same however it is written."""
        return whole(self.text(column, default))

    def number(self, column: str, default: float | None = None) -> float:
        if not self.has(column) and default is not None:
            return default
        text = self.text(column)
        if self.decimal_comma and "." in text:
            raise self.error(f"the point in '{column}', {text!r}, may mark decimals or thousands; change the format")
        try:
            value = float(text.replace(",", ".") if self.decimal_comma else text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"'{column}' is {text!r}, not a plain number")
        return value


def whole(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0*$", r"\1", text.strip())


def read_records(path: Path, *keys: str) -> list[Record]:
    """The header is the first row that has any of the columns `keys`."""
    with reading(path):
        lines, wanted = read_text(path).splitlines(), set(map(plain, keys))
        first = next((k for k, line in enumerate(lines) if wanted & set(map(plain, re.split("[,;\t|]", line)))), None)
        if first is None:
            raise InputError(f"has no header with the column '{keys[0]}'")
        separator = max(",;\t|", key=lines[first].count)
        rows = _rows(lines, first, separator)
    (_, header), *rows = rows
    names = [plain(whole(name)) for name in header]
    if repeated := [name for k, name in enumerate(header) if names[k] and names[k] in names[:k]]:
        raise InputError(f"{path}: has two columns '{repeated[0]}'")
    comma = separator != "," and any(re.fullmatch(r"-?\d+,\d+", cell) for _, cells in rows for cell in cells)
    for line, cells in rows:
        if any(cells[len(names) :]):
            raise InputError(f"{path}: line {line}: has {len(cells)} fields, where {len(names)} are expected")
    return [Record(path, line, dict(zip(names, cells)), comma) for line, cells in rows if cells != header]


def _rows(lines: list[str], first: int, separator: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True)
    try:
        rows = [(first + reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {first + reader.line_num}: {error}") from None
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#")]


def locate(folder: Path, relative: str) -> Path | None:
    """A file whose name may differ in its letter case, or be written for Windows."""
    for part in re.split(r"[\\/]", relative):
        if not (folder / part).exists() and folder.is_dir():
            part = next((entry.name for entry in sorted(folder.iterdir()) if entry.name.lower() == part.lower()), part)
        folder = folder / part
    return folder if folder.is_file() else None
