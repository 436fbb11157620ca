"""The one reader of tables: a CSV as published, or as a spreadsheet saves it in any locale."""

import csv
import math
import re
import unicodedata
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from goc3solve.data.errors import InputError
from goc3solve.data.files import read_text

_SPACING = re.compile(r"[\s'\u2019]")  # which some locales put between thousands
_NUMBER = {
    mark: re.compile(rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?(e[+-]?\d+)?%?", re.I)
    for mark, other in (".,", ",.")
}  # by the decimal mark
_LARGE = 100  # beside so large a whole number, 1.250 may well be 1250


class Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class TableFile:
    """`rows` leaves out empty rows and comments."""

    def __init__(self, rows: list[Row], separator: str) -> None:
        self.rows, self.separator = rows, separator
        self._has_large: dict[int, bool] = {}

    @classmethod
    def read(cls, path: Path) -> "TableFile":
        if "\0" in (text := read_text(path)) or text.startswith("PK\3"):
            raise InputError("is not text; save the sheet as CSV")
        lines = ["" if re.match(r"\s*(# |#$|\"?sep=)", line) else line for line in text.split("\n")]
        reader = csv.reader(lines, delimiter=(separator := _separator(lines)), skipinitialspace=True)
        try:
            rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
        return cls([row for row in rows if any(row.cells)], separator)

    def number(self, cell: str, column: int) -> float | None:
        """None if the cell holds no finite number. A percent sign divides by 100."""
        text = _digits(cell)
        if not (marks := _marks(text)):
            return None
        mark = self._resolved(text, column) if len(marks) > 1 and re.search("[.,]", text) else marks[0]
        value = float(text.rstrip("%").replace("," if mark == "." else ".", "").replace(",", "."))
        return value / (100 if text.endswith("%") else 1) if math.isfinite(value) else None

    def _resolved(self, text: str, column: int) -> str:
        """The decimal mark of a number such as 1,250: that of the table's other numbers."""
        if len(self._evident_marks) == 1:
            return min(self._evident_marks)
        if column not in self._has_large:
            cells = (_digits(row.at(column)) for row in self.rows)
            self._has_large[column] = any(cell.isdecimal() and float(cell) >= _LARGE for cell in cells)
        if "," in text or self.separator == ";" or self._has_large[column]:
            name = "comma" if "," in text else "point"
            raise InputError(f"the {name} in {text!r} may mark decimals or thousands; change the format")
        return "."

    @cached_property
    def _evident_marks(self) -> set[str]:
        cells = {cell for row in self.rows for cell in row.cells}
        return {marks[0] for marks in map(_marks, map(_digits, cells)) if len(marks) == 1}

    def require_width(self, rows: list[Row], width: int) -> None:
        """A separator within a number would cut it in two."""
        for row in rows:
            if any(row.cells[width:]):
                found = f"has {len(row.cells)} fields, where {width} are expected"
                raise InputError(f"line {row.line}: {found}; a number that holds {self.separator!r} must be in quotes")


def is_number(cell: str) -> bool:
    return bool(_marks(_digits(cell)))


def normal(text: str) -> str:
    """Full-width letters, and accents typed apart, become the usual ones."""
    return unicodedata.normalize("NFKC", text)


def plain(name: str) -> str:
    """Names match whatever their case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", normal(name).lower())


def whole(text: str) -> str:
    """Text in which a whole number is the same however it is written."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", normal(text).strip())


def _digits(cell: str) -> str:
    return _SPACING.sub("", normal(cell)).replace("\u2212", "-")


def _marks(text: str) -> list[str]:
    """The decimal marks under which it is a number."""
    return [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]


def _separator(lines: list[str]) -> str:
    """A comma may be a decimal mark, so any other that parts most lines comes first."""
    parted = [bare for line in lines if re.search("[\t;|,]", bare := re.sub(r'"[^"]*"', "", line.strip()))]
    return next((mark for mark in "\t;|" if 2 * sum(mark in line for line in parted) > len(parted)), ",")
