"""Everything that can be refused before any solving starts."""

import logging
import math
import os
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.data.files import require_writable
from goc3solve.data.official_rules import NO_DIVISION
from goc3solve.data.read_storage import UNOFFICIAL
from goc3solve.runtime.options import ALGORITHMS, Options
from goc3solve.search.workers import Alone, Context
from goc3solve.solvers.availability import probe
from goc3solve.solvers.choices import CHOICES, OPTIONAL, Backends
from goc3solve.subsolvers.feasible_statuses import feasible_commitment

_log = logging.getLogger("goc3solve")
_WARNINGS_SHOWN = 10


def check_options(options: Options, case_path: Path | None, start_path: Path | None = None) -> None:
    require_number("timeout", options.timeout, Real, lambda value: 0 < value < math.inf, "a positive number of seconds")
    require_number("seed", options.seed, Integral, lambda value: 0 <= value < 2**63, "a whole number of at least 0")
    if options.workers is not None:
        require_number("workers", options.workers, Integral, lambda value: value >= 1, "a whole number of at least 1")
    if options.work_limit is not None:
        require_number("work_limit", options.work_limit, Real, lambda value: 0 < value < math.inf, "a positive number")
    for name, gap in (("gap", options.gap), ("cost_gap", options.cost_gap)):
        if gap is not None:
            require_number(name, gap, Real, lambda value: value >= 0, "a fraction of at least 0")
    if not isinstance(options.scheduler, str | None):
        raise InputError(f"scheduler: {options.scheduler!r} is not an address")
    if options.allow_switching not in (True, False):
        raise InputError(f"allow_switching: {options.allow_switching!r} is neither True nor False")
    require_compiler()
    require_choice("algorithm", options.algorithm, ALGORITHMS)
    if options.output is not None:
        require_writable(options.output, case_path)
    if options.log is not None and options.log != Path("/dev/null"):
        require_writable(options.log, case_path, options.output, start_path)
    check_backends(options.backends)


def require_number(name: str, value: Any, kind: type, holds: Callable[[Any], bool], wanted: str) -> None:
    if isinstance(value, bool) or not isinstance(value, kind) or not holds(value):
        raise InputError(f"{name}: {value!r} is not {wanted}")


def require_compiler() -> None:
    if os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0"):
        raise InputError("NUMBA_DISABLE_JIT is set, but the solver's vector instructions run only when compiled")


def check_backends(backends: Backends) -> None:
    for kind, names in CHOICES.items():
        require_choice(f"{kind} solver", name := getattr(backends, kind), names)
        if name in OPTIONAL and not (found := probe(name)).usable:
            raise InputError(f"{kind} solver {name}: {found.note}")


def require_choice(name: str, value: object, choices: tuple) -> None:
    if not isinstance(value, str | Integral) or value not in choices:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(map(str, choices))}")


def require_schedules(case: Case) -> None:
    """Raises `InputError` for the devices that have no feasible schedule."""
    workers = Alone(Context(case, Backends(), math.inf))
    feasible_commitment(case, workers, case.devices.on_ub & case.devices.initially_on)


def warn_about(case: Case, division: int | None = None) -> None:
    """Any intervals and any stores can be solved, so only `check` says that they are not official."""
    warnings = [warning for warning in case.warnings if NO_DIVISION not in warning and warning != UNOFFICIAL]
    for warning in warnings[:_WARNINGS_SHOWN]:
        _log.warning("%s", warning)
    if len(warnings) > _WARNINGS_SHOWN:
        _log.warning("and %d more; `goc3solve check` lists them all", len(warnings) - _WARNINGS_SHOWN)
    if division is not None and division != case.division:
        matched = f"those of division {case.division}" if case.division else "those of no division"
        _log.warning("division %d was given, but the case's intervals are %s", division, matched)
