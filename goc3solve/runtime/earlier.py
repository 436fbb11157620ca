"""Keeps the best solution that earlier runs left at an output path, with its log, until one as good is saved there."""

import contextlib
import glob
import hashlib
import math
import re
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import NamedTuple

from goc3solve.data.errors import InputError
from goc3solve.data.files import copy_atomically
from goc3solve.runtime.log import read_log
from goc3solve.runtime.options import default_log

_AS_GOOD = 1e-9  # relative: two sums of one score differ by less


class Kept(NamedTuple):
    path: Path
    z: float | None  # None if there was no time to score it

    def __str__(self) -> str:
        return f"{self.path}, {'not scored' if self.z is None else f'with z {self.z:.6f}'}"


class Logged(NamedTuple):
    case: str | None
    z: float


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def logged(solution: Path, log: Path) -> Logged | None:
    """What a log says of this very file."""
    with contextlib.suppress(InputError, OSError):
        entries, own = read_log(log) if log.is_file() else [], digest(solution)
        return next((Logged(entries[0].get("case"), e["z"]) for e in entries if e.get("sha256") == own), None)
    return None


class EarlierSolutions:
    """Beside `solution.json` they are `solution.earlier.json`, `solution.earlier-2.json` and so on.

    A file is copied whole before it is replaced, and removed only once a better one is on disk.
    """

    def __init__(self, output: Path, log: Path | None, case: str) -> None:
        """`case` is the fingerprint that its logs hold."""
        self._output, self._logs, self._case = output, [*filter(None, [log]), default_log(output)], case
        self._stem = output.name.removesuffix(".gz").removesuffix(".json")
        self._suffix, self._copy = output.name[len(self._stem) :], Path()
        self._z: dict[Path, float | None] = {}

    @property
    def best(self) -> Kept | None:
        return max(
            map(Kept._make, self._z.items()), key=lambda kept: math.inf if kept.z is None else kept.z, default=None
        )

    def files(self) -> list[Path]:
        pattern = re.compile(rf"{re.escape(self._stem)}\.earlier(-\d+)?{re.escape(self._suffix)}")
        found = self._output.parent.glob(f"{glob.escape(self._stem)}.earlier*")
        return sorted(path for path in found if pattern.fullmatch(path.name) and path.is_file())

    def set_aside(self) -> None:
        """Before the output or its log is replaced."""
        if self._output.is_file() and digest(self._output) not in map(digest, self.files()):
            facts = {log: logged(self._output, log) for log in self._logs if log.is_file()}
            if all(each is None or each.case == self._case for each in facts.values()):
                self._copy_with(max(facts, key=lambda log: facts[log] is not None, default=None))
        self.find()

    def find(self) -> None:
        known = {path: logged(path, default_log(path)) for path in self.files()}
        self._z = {path: each and each.z for path, each in known.items() if each is None or each.case == self._case}

    def score(self, z_of: Callable[[Path], float | None]) -> None:
        """Those whose log does not tell. `z_of` gives None for a file that is no feasible solution of this case."""
        for path in [path for path, z in self._z.items() if z is None]:
            if (z := z_of(path)) is not None:
                self._z[path] = z
            elif path == self._copy:
                self._remove(path)
            else:  # another case's
                del self._z[path]

    def prune(self, saved: float) -> None:
        """`saved` is the z of the file that is at the output now."""
        ranked = sorted(((z, path) for path, z in self._z.items() if z is not None), reverse=True)
        for rank, (z, path) in enumerate(ranked):
            if rank or saved >= z - _AS_GOOD * abs(z):
                self._remove(path)

    def _copy_with(self, log: Path | None) -> None:
        names = (f"{self._stem}.earlier{f'-{k}' * (k > 1)}{self._suffix}" for k in count(1))
        self._copy = next(path for path in map(self._output.with_name, names) if not path.exists())
        if log:
            copy_atomically(log, default_log(self._copy))
        copy_atomically(self._output, self._copy)

    def _remove(self, path: Path) -> None:
        del self._z[path]
        with contextlib.suppress(OSError):
            path.unlink()
            default_log(path).unlink()
