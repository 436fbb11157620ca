"""Tells whether a log was written for a case."""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from goc3solve.data.case import LABELS, Case

_LENGTH = 16  # hexadecimal digits


def identity(case: Case) -> dict[str, Any]:
    """For the first line of a log. Logs of releases 1.0 and 1.1 have only the sizes."""
    sizes = {"buses": len(case.buses), "devices": len(case.devices), "periods": case.periods}
    return sizes | {"case": numbers_digest(case)}


def numbers_digest(record: Any) -> str:
    digest = hashlib.sha256()
    for part in _contents(record):
        digest.update(part)
    return digest.hexdigest()[:_LENGTH]


def _contents(value: Any) -> Iterator[memoryview]:
    """Every number that z depends on, however its file was laid out or packed."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            if field.name not in LABELS:
                yield from _contents(getattr(value, field.name))
    else:
        yield np.ascontiguousarray(value, "<f8").data
