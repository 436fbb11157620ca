"""Everything that can be refused before any solving starts."""

import logging
import math
from pathlib import Path

from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.data.files import require_writable
from goc3solve.data.official_rules import NO_DIVISION
from goc3solve.heuristics.feasible_statuses import feasible_commitment
from goc3solve.runtime.options import ALGORITHMS, Options
from goc3solve.runtime.task import Context
from goc3solve.runtime.workers import Alone
from goc3solve.solvers.availability import probe
from goc3solve.solvers.choices import CHOICES, OPTIONAL, Backends

_log = logging.getLogger("goc3solve")
_WARNINGS_SHOWN = 10


def check_options(options: Options, case_path: Path | None, start_path: Path | None = None) -> None:
    if not (math.isfinite(options.timeout) and options.timeout > 0):
        raise InputError(f"timeout: {options.timeout} is not a positive number of seconds")
    if options.workers is not None and options.workers < 1:
        raise InputError(f"workers: {options.workers} is less than 1")
    for name, gap in (("gap", options.gap), ("cost_gap", options.cost_gap)):
        if gap is not None and not gap >= 0:
            raise InputError(f"{name}: {gap} is not a fraction of at least 0")
    require_choice("algorithm", options.algorithm, ALGORITHMS)
    if options.output is not None:
        require_writable(options.output, case_path)
    if options.log is not None and options.log != Path("/dev/null"):
        require_writable(options.log, case_path, options.output, start_path)
    check_backends(options.backends)


def check_backends(backends: Backends) -> None:
    for kind, names in CHOICES.items():
        require_choice(f"{kind} solver", name := getattr(backends, kind), names)
        if name in OPTIONAL and not (found := probe(name)).usable:
            raise InputError(f"{kind} solver {name}: {found.note}")


def require_choice(name: str, value: object, choices: tuple) -> None:
    if value not in choices:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(map(str, choices))}")


def require_schedules(case: Case) -> None:
    """Raises `InputError` for the devices that have no feasible schedule."""
    workers = Alone(Context(case, Backends(), math.inf))
    feasible_commitment(case, workers, case.devices.on_ub & case.devices.initially_on, workers.context.deadline)


def warn_about(case: Case, division: int | None = None) -> None:
    """Any intervals can be solved, so only `check` says that they are of no division."""
    warnings = [warning for warning in case.warnings if NO_DIVISION not in warning]
    for warning in warnings[:_WARNINGS_SHOWN]:
        _log.warning("%s", warning)
    if len(warnings) > _WARNINGS_SHOWN:
        _log.warning("and %d more; `goc3solve check` lists them all", len(warnings) - _WARNINGS_SHOWN)
    if division is not None and division != case.division:
        matched = f"those of division {case.division}" if case.division else "those of no division"
        _log.warning("division %d was given, but the case's intervals are %s", division, matched)
