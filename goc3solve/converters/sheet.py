"""A table of numbers by period, whose header may be anywhere or missing: its columns and their names."""

import re
from dataclasses import dataclass
from itertools import pairwise

from goc3solve.converters.table_file import Row, TableFile, is_number, normal
from goc3solve.data.errors import InputError

MOMENT = re.compile(
    r"\d:\d\d|\d\s*[ap]\.?m\b|\d[-/.]\d\d?[-/.]\d|\d[- ][a-z]{3}[a-z]*[- ,]+\d|[a-z]{3}[a-z]*\.? \d\d?,? \d{4}",
    re.IGNORECASE,
)
_TIME_HEADING = re.compile(r"hours?|period|time(stamp)?|date(time)?|year", re.IGNORECASE)
_POWER_UNIT = re.compile(r"(?<!pea)(?<!av)(?i:[kmg]wh?)(?![a-z])")  # PeakW and AvgW are in watts


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    lines: list[int]
    table: TableFile
    index: int

    @property
    def words(self) -> set[str]:
        """Of its name, in lower case. A change of case parts them too, and so does a unit of power."""
        name = _POWER_UNIT.sub(lambda unit: f" {unit[0].lower()} ", re.sub(r"p\.u\.?", "pu", self.name))
        return set(re.findall(r"[^\W\d_]+|[%$€£/#]", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))

    @property
    def numeric(self) -> bool:
        return sum(map(is_number, self.cells)) >= len(self.cells) / 2

    def numbers(self, what: str) -> list[float]:
        return [self._number(cell, f"line {line}:", what) for cell, line in zip(self.cells, self.lines)]

    def _number(self, cell: str, place: str, what: str) -> float:
        try:
            value = self.table.number(cell, self.index)
        except InputError as error:
            raise InputError(f"{place} {error}") from None
        if value is None or value < 0:
            cause = "is missing" if not cell else f"{cell!r} is {'not a number' if value is None else 'negative'}"
            raise InputError(f"{place} the {what} {cause}")
        return value


def counts(cells: list[str]) -> bool:
    """Whether a column numbers the periods, perhaps by the hour of the day."""
    if not (cells and all(cell.isdecimal() for cell in cells)):
        return False
    return int(cells[0]) <= 1 and all((int(b) - int(a)) % 24 == 1 for a, b in pairwise(cells))


def read_columns(table: TableFile, headings: re.Pattern[str]) -> list[Column]:
    """Without titles and empty columns. A row with a cell that `headings` finds may be the header."""
    above, rows = _split(table.rows, headings)
    if not rows:
        raise InputError("has no row that holds a load")
    if table.separator == "," and _is_one_column(above, rows):
        table = TableFile(rows := [Row(row.line, [",".join(row.cells)]) for row in rows], ";")
    # A row of units may follow the names, but a title fills only one cell.
    headers = [row for row in above[-2:] if row is above[-1] or sum(map(bool, row.cells)) > 1]
    named = max((len(row.cells) for row in headers), default=0)
    table.require_width(rows, named if named > 1 else min(len(row.cells) for row in rows))
    lines, used = [row.line for row in rows], sorted({k for row in rows for k, cell in enumerate(row.cells) if cell})
    names = {k: normal(" ".join(row.at(k) for row in headers).strip()) for k in used}
    return [Column(names[k], [row.at(k) for row in rows], lines, table, k) for k in used]


def _is_one_column(above: list[Row], rows: list[Row]) -> bool:
    """With decimal commas, it looks like two of whole numbers, the first of which does not count periods."""
    named = bool(above) and len(above[-1].cells) > 1
    whole = all(len(row.cells) <= 2 and all(cell.rstrip("%").isdigit() for cell in row.cells) for row in rows)
    split = any(len(row.cells) > 1 for row in rows)
    return whole and split and not named and not counts([row.cells[0] for row in rows])


def _split(rows: list[Row], headings: re.Pattern[str]) -> tuple[list[Row], list[Row]]:
    """The rows above the data, and the data, which begin with the first number or time below the header."""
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
