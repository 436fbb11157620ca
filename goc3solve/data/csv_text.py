"""CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson

from goc3solve.arrays import Array

_DECIMALS = 7  # the solver's digits end before that


def inert(value: Any) -> Any:
    """A spreadsheet must read a name as text, never as a formula."""
    formula = isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r"))
    return f"'{value}" if formula else value


def csv_bytes(columns: Mapping[str, Array]) -> bytes:
    """With a header row. NaN becomes an empty cell."""
    cells = [_texts(values) if values.dtype == object else _numbers(values) for values in columns.values()]
    return "\r\n".join([",".join(_texts(np.array(list(columns), object))), *map(",".join, zip(*cells)), ""]).encode(
        errors="replace"
    )


def _texts(values: Array) -> list[str]:
    quoted = {}
    for text in set(values):
        cell = io.StringIO()
        csv.writer(cell).writerow([inert(text), ""])
        quoted[text] = cell.getvalue().removesuffix(",\r\n")
    return [quoted[text] for text in values]


def _numbers(values: Array) -> list[str]:
    """The csv module would take ten times as long over the millions of cells of a large case."""
    rounded = values if values.dtype.kind == "i" else np.round(values, _DECIMALS) + 0.0
    listed = orjson.dumps(rounded, option=orjson.OPT_SERIALIZE_NUMPY).decode()[1:-1]
    return listed.replace("null", "").split(",") if len(values) else []
