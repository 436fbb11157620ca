"""A CSV of numbers by period, as a spreadsheet saves it in any locale: its columns, their names and their numbers."""

import csv
import math
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from goc3solve.data.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?%?", re.IGNORECASE)
MOMENT = re.compile(
    r"\d:\d\d|\d\s*[ap]\.?m\b|\d[-/.]\d\d?[-/.]\d|\d[- ][a-z]{3}[a-z]*[- ,]+\d|[a-z]{3}[a-z]*\.? \d\d?,? \d{4}",
    re.IGNORECASE,
)
_GROUPED = r"[1-9]\d{0,2}(%s\d{3})+"  # thousands, with their mark
_SPACING = re.compile(r"[\s'\u2019]")  # which some locales put between thousands
_TIME_HEADING = re.compile(r"hours?|period|time(stamp)?|date(time)?|year", re.IGNORECASE)
_LARGE = 100  # beside so large a whole number, 1.250 may well be 1250


class _Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    lines: list[int]
    separator: str

    @property
    def words(self) -> set[str]:
        """Of its name, in lower case. A change of case parts them too, but not in a unit."""
        parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z]|k[Ww])", " ", self.name.replace("p.u.", "pu").replace("p.u", "pu"))
        return set(re.findall(r"[^\W\d_]+|[%$€£/#]", parted.lower()))

    @property
    def numeric(self) -> bool:
        return sum(map(is_number, self.cells)) >= len(self.cells) / 2

    def numbers(self, what: str) -> list[float]:
        """A percent sign in a cell divides it by 100."""
        texts = [_SPACING.sub("", cell) for cell in self.cells]
        mark = self._decimal_mark([text.rstrip("%") for text in texts])
        return [_value(text, mark, f"line {line}: the {what}") for text, line in zip(texts, self.lines)]

    def _decimal_mark(self, texts: list[str]) -> str:
        for text in texts:
            if "." in text and "," in text:
                return max(".,", key=text.rfind)
        large = any(text.isdigit() and int(text) >= _LARGE for text in texts)
        for mark, name, doubtful in ((",", "comma", True), (".", "point", large or self.separator == ";")):
            marked = [(text, line) for text, line in zip(texts, self.lines) if mark in text]
            grouped = bool(marked) and all(re.fullmatch(_GROUPED % re.escape(mark), text) for text, _ in marked)
            if grouped and any(text.count(mark) > 1 for text, _ in marked):
                return "." if mark == "," else ","
            if grouped and doubtful:
                text, line = marked[0]
                raise InputError(
                    f"line {line}: the {name} in {text!r} may mark decimals or thousands; change the format"
                )
            if marked:
                return mark
        return "."


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_SPACING.sub("", cell))) and not MOMENT.search(cell)


def counts(cells: list[str]) -> bool:
    """Whether a column numbers the periods, perhaps by the hour of the day."""
    if not (cells and all(cell.isdecimal() for cell in cells)):
        return False
    return int(cells[0]) <= 1 and all((int(b) - int(a)) % 24 == 1 for a, b in pairwise(cells))


def read_columns(text: str, headings: re.Pattern[str]) -> list[Column]:
    """Without titles, empty rows and empty columns. A row with a cell that `headings` finds may be the header."""
    if "\0" in text or text.startswith("PK\3"):
        raise InputError("is not text; save the sheet as CSV")
    lines = text.splitlines()
    separator = _separator(lines, headings)
    above, rows = _split(lines, separator, headings)
    if not rows:
        raise InputError("has no row that holds a load")
    # A row of units may follow the names, but a title fills only one cell.
    headers = [row.cells for row in above[-2:] if row is above[-1] or sum(map(bool, row.cells)) > 1]
    _check_widths(headers, rows, separator)
    used = sorted({k for row in rows for k, cell in enumerate(row.cells) if cell})
    return [
        Column(
            " ".join(_at(cells, k) for cells in headers).strip(),
            [_at(row.cells, k) for row in rows],
            [row.line for row in rows],
            separator,
        )
        for k in used
    ]


def text_rows(text: str) -> list[tuple[int, list[str]]]:
    """Of a list that has one field in a row or several: the lines and their filled cells, without comments."""
    if "\0" in text or text.startswith("PK\3"):
        raise InputError("is not text; save the sheet as CSV")
    lines = enumerate((line.partition("#")[0] for line in text.splitlines()), 1)
    rows = ((k, [cell.strip(" \"'\xa0") for cell in re.split(r"[,;\t|]|(?<=\d) +(?=\d)", line)]) for k, line in lines)
    return [(k, list(filter(None, cells))) for k, cells in rows if any(cells) and not cells[0].startswith("sep=")]


def _at(cells: list[str], k: int) -> str:
    return cells[k] if k < len(cells) else ""


def _check_widths(headers: list[list[str]], rows: list[_Row], separator: str) -> None:
    """A separator within a number would cut it in two."""
    named = max(map(len, headers), default=0)
    expected = named if named > 1 else min(len(row.cells) for row in rows)
    for row in rows:
        if any(row.cells[expected:]):
            found = f"has {len(row.cells)} fields, where {expected} are expected"
            raise InputError(f"line {row.line}: {found}; a number that holds {separator!r} must be in quotes")


def _split(lines: list[str], separator: str, headings: re.Pattern[str]) -> tuple[list[_Row], list[_Row]]:
    """The rows above the data, and the data, which begin with the first number or time below the header."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    rows = [row for row in rows if any(row.cells) and not row.cells[0].startswith("# ")]
    valued = [any(is_number(cell) or _is_time(cell) for cell in row.cells) for row in rows]
    leading = [k for k, row in enumerate(rows) if k < len(rows) / 2 and any(map(headings.search, row.cells))]
    plain = [k for k in leading if not valued[k]]
    numbered = [k for k in leading if not is_number(rows[k].cells[0]) and not _is_time(rows[k].cells[0])]
    after = plain[-1] + 1 if plain else 0
    for k in numbered:  # a header with numbers among its names
        named = sum(map(bool, map(headings.search, rows[k].cells))) > 1 or _TIME_HEADING.fullmatch(rows[k].cells[0])
        if k >= after and not any(valued[after:k]) and named:
            after = k + 1
            break
    first = next((k for k in range(after, len(rows)) if valued[k]), len(rows))
    return rows[:first], rows[first:]


def _is_time(cell: str) -> bool:
    """Unlike a title that gives a date."""
    return bool(MOMENT.search(cell)) and (cell[0].isdigit() or len(re.findall(r"[^\W\d_]{3,}", cell)) <= 1)


def _separator(lines: list[str], headings: re.Pattern[str]) -> str:
    filled = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d", line)]
    for mark in "\t;|":
        if sum(mark in line for line in filled) > len(filled) / 2:
            return mark
    above, rows = _split(lines, ",", headings)
    named = bool(above) and len(above[-1].cells) > 1
    whole = all(len(row.cells) <= 2 and all(cell.rstrip("%").isdigit() for cell in row.cells) for row in rows)
    # One column with decimal commas looks like two of whole numbers, the first of which does not count periods.
    split = any(len(row.cells) > 1 for row in rows)
    return ";" if whole and split and not named and not counts([row.cells[0] for row in rows]) else ","


def _value(text: str, mark: str, place: str) -> float:
    whole, _, fraction = text.rstrip("%").partition(mark)
    thousands = "," if mark == "." else "."
    if re.fullmatch(_GROUPED % re.escape(thousands), whole):
        whole = whole.replace(thousands, "")
    try:
        value = float(f"{whole}.{fraction}" if fraction else whole.replace(thousands, "?"))
    except ValueError:
        raise InputError(f"{place} {f'{text!r} is not a number' if text else 'is missing'}") from None
    if not 0 <= value < math.inf:
        raise InputError(f"{place} {text!r} is negative or not finite")
    return value / 100 if text.endswith("%") else value
