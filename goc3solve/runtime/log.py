"""The timing log: JSON Lines, flushed line by line."""

import contextlib
import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import orjson

from goc3solve import work
from goc3solve.data.errors import InputError
from goc3solve.runtime.deadline import Deadline

FORMAT_VERSION = 1
_DOLLARS = "gain", "kept", "predicted", "gap", "value", "unseen"  # the fields of stages
Entry = dict[str, Any]


class Observer:
    """Is told of progress as it happens. This one ignores it."""

    def begin(self, stage: str) -> None: ...

    def advance(self, done: int, total: int) -> None: ...

    def record(self, entry: Entry) -> None: ...

    def closing(self) -> None:
        """The run has only its result left to report."""


class TimingLog:
    """Its file is left alone until it is opened, and then gets all lines so far."""

    def __init__(self, path: Path | None, clock: Deadline, observer: Observer, unit: float = 1.0) -> None:
        """`unit` is what a dollar of the search is in the case's own money."""
        self.unit = unit
        self.path, self.clock, self.observer, self.opened = path, clock, observer, False
        self.entries: list[Entry] = []
        self._file: IO[bytes] | None = None

    def open(self) -> None:
        if self.path is not None and not self.opened:
            try:
                self._file = self.path.open("wb", buffering=0)
            except OSError as error:
                self.warn(f"could not write {self.path}: {error.strerror}")
            self._append(*self.entries)
        self.opened = True

    def write(self, stage: str, **fields: Any) -> None:
        entry = {"stage": stage, "elapsed": round(self.clock.elapsed, 3), "work": work.now(), **fields}
        self.entries.append(entry)
        self._append(entry)
        self.observer.record(entry)

    def _append(self, *entries: Entry) -> None:
        if self._file:
            with contextlib.suppress(OSError):  # a full disk must not end the search
                for entry in entries:
                    self._file.write(orjson.dumps(entry, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE))

    def warn(self, message: str) -> None:
        if not any(entry.get("message") == message for entry in self.entries):
            logging.getLogger("goc3solve").warning("%s", message)
            self.write("warning", message=message)

    @contextlib.contextmanager
    def stage(self, name: str, **fields: Any) -> Iterator[Entry]:
        """Time a stage. Whatever the caller adds to the yielded fields is logged with it."""
        began, since = time.monotonic(), work.now()
        self.observer.begin(name)
        yield fields
        fields |= {"seconds": round(time.monotonic() - began, 4), "span": round(work.now() - since, 6)}
        self.write(name, **fields | {key: self.unit * fields[key] for key in _DOLLARS if fields.get(key)})

    def last(self, stage: str) -> Entry | None:
        return next((entry for entry in reversed(self.entries) if entry["stage"] == stage), None)

    def close(self) -> None:
        if self._file:
            self._file.close()


def read_log(path: Path) -> list[Entry]:
    """The entries of a log. A line that a kill or a full disk cut short is skipped."""
    try:
        lines, entries = path.read_bytes().splitlines(), []
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    for line in lines:
        with contextlib.suppress(orjson.JSONDecodeError):
            entry = orjson.loads(line)
            if isinstance(entry, dict) and isinstance(entry.get("stage"), str) and _has_numbers(entry):
                entries.append(entry)
    if lines and not entries:
        raise InputError(f"{path}: is not a timing log: no line has 'stage' and 'elapsed'")
    return entries


def _has_numbers(entry: Entry) -> bool:
    return all(
        isinstance(value, int | float) for value in (entry.get("elapsed"), entry.get("seconds", 0), entry.get("z", 0))
    )
