"""Cuts a RAW file into sections and records by position, with named fields and the format's defaults."""

import math
import re
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from goc3solve.converters.notes import Notes
from goc3solve.converters.psse_layout import VERSIONS, fields, sections
from goc3solve.data.document import Item
from goc3solve.data.errors import InputError

# Commas or blanks part the fields, and a slash begins a comment. A name may hold all three, and even a quote.
_FIELD = re.compile(r"""\s*(?:(['"])((?:\1\1|.)*?)\1(?=[\s,/]|$)|([^\s,/]+)|(?=,))\s*,?""")
_NAMED_VERSION = re.compile(r"PSS\W*(?:\w{1,2}\W*)?E\W*(\d\d)", re.IGNORECASE)
_OLD_BUS_FIELDS = 11  # up to version 30


class _Line(NamedTuple):
    number: int
    cells: list[str]


@dataclass
class RawFile:
    """Each record has its `line`. A transformer's has its `windings`, and a DC line's its `converters`."""

    version: int
    base: float
    records: dict[str, list[Item]] = field(default_factory=dict)

    def __getitem__(self, section: str) -> list[Item]:
        return self.records.get(section, [])


def read_records(text: str, notes: Notes) -> RawFile:
    numbered = [(k, line) for k, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    lines = deque(line for k, each in numbered[3:] if (line := _Line(k, _cells(each))).cells)
    raw = _header(*numbered[0], lines, notes) if numbered else RawFile(VERSIONS[-1], 100.0)
    reader = _Reader(raw.version, lines)
    if raw.version >= 34 and lines and not lines[0].cells[0].lstrip("+").rstrip("0").isdigit():
        reader.section("system-wide")  # solver settings
    for name in sections(raw.version):
        raw.records[name] = reader.section(name)
    unread = next((line for line in lines if line.cells[0] != "0"), None)
    if unread and unread.cells[0].upper() != "Q":
        raise InputError(f"line {unread.number}: lies past the last section of version {raw.version}")
    return raw


def _cells(line: str) -> list[str]:
    cells, at = [], 0
    while found := _FIELD.match(line, at):
        cells.append((found[2] or found[3] or "").strip())
        at = found.end()
    return cells


def _header(number: int, text: str, lines: deque[_Line], notes: Notes) -> RawFile:
    header = _record("IC=0 SBASE=100 REV=0 XFRRAT=0 NXFRAT=0", _Line(number, _cells(text)), "header")
    named = _NAMED_VERSION.search(text)
    version = int(header["REV"] or (named[1] if named else 0))
    if not version:
        version = 30 if lines and len(lines[0].cells) == _OLD_BUS_FIELDS else 33
        notes.assumed(f"the file is of PSS/E version {version}, as its header gives none")
    if version not in VERSIONS:
        raise InputError(f"is of PSS/E version {version}, but only {VERSIONS[0]} to {VERSIONS[-1]} can be read")
    if header["IC"]:
        raise InputError(f"line {number}: IC is not 0, so the file only changes another case")
    if header["XFRRAT"] > 0 or header["NXFRAT"] > 0:
        notes.approximated("ratings that limit the current, by limits on MVA")
    return RawFile(version, header["SBASE"])


class _Reader:
    def __init__(self, version: int, lines: deque[_Line]) -> None:
        self.version, self.lines, self.fields = version, lines, fields(version)

    def section(self, name: str) -> list[Item]:
        """It ends at a record that begins with 0, and all end at Q."""
        found = list[Item]()
        while self.lines and self.lines[0].cells[0].upper() != "Q":
            line = self.lines.popleft()
            if line.cells[0] == "0":
                return found
            found.append(self._whole_record(name, line))
            if name in ("GNE", "substation"):  # their own lines may begin with 0, and they are only reported
                self.lines.clear()
                return found
        if not self.lines and (found or name in ("load", "generator", "branch", "transformer")):
            raise InputError(f"is cut off in its {name} data, or is not of PSS/E version {self.version}")
        return found

    def _whole_record(self, name: str, line: _Line) -> Item:
        record = self._named(name, line)
        if name == "transformer":
            record |= self._named("impedances", self._next(line)) | {"line": line.number}
            record["windings"] = [self._named("winding", self._next(line)) for _ in range(3 if record["K"] else 2)]
        elif name == "two-terminal DC":
            record["converters"] = [self._named("converter", self._next(line)) for _ in range(2)]
        elif name == "impedance correction":
            record["points"] = self._correction_points(line)
        for _ in range(2 if name == "VSC DC" else int(sum(record.get(key, 0) for key in ("NCONV", "NDCBS", "NDCLN")))):
            self._next(line)
        return record

    def _correction_points(self, line: _Line) -> list[tuple[float, complex]]:
        """From version 34 on they are complex, and go on over further lines until one of zeros."""
        width, numbers = 3 if self.version >= 34 else 2, _numbers(line)[1:]
        while width == 3 and len(numbers) % 18 == 0 and any(numbers[-3:]):
            numbers += _numbers(self._next(line))
        points = [(t, complex(*factor)) for t, *factor in zip(*[iter(numbers)] * width)]
        return [(t, factor) for t, factor in points if factor]

    def _named(self, kind: str, line: _Line) -> Item:
        layout = self.fields.get(kind, "I" if kind == "impedance correction" else "")
        return _record(layout, line, f"{kind} data of version {self.version}")

    def _next(self, first: _Line) -> _Line:
        if not self.lines:
            raise InputError(f"line {first.number}: the file ends within this record")
        return self.lines.popleft()


def _record(layout: str, line: _Line, kind: str) -> Item:
    record: Item = {"line": line.number}
    for k, entry in enumerate(layout.split()):
        name, optional, default = entry.lstrip("'").partition("=")
        cell = (line.cells[k] if k < len(line.cells) else "") or default
        if not (cell or optional or entry[0] == "'"):
            raise InputError(f"line {line.number}: field {name} of the {kind} is missing")
        record[name] = (
            cell if entry[0] == "'" else None if cell == "?" else _number(cell, f"field {name} of the {kind}", line)
        )
    return record


def _numbers(line: _Line) -> list[float]:
    return [_number(cell or "0", "the impedance correction data", line) for cell in line.cells]


def _number(cell: str, place: str, line: _Line) -> float:
    try:
        if not math.isnan(value := float(cell.lower().replace("d", "e"))):
            return value
    except ValueError:
        pass
    raise InputError(f"line {line.number}: {cell!r} in {place} is not a number")
