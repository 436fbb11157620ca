"""The public Python API, which the package exports."""

import time
from dataclasses import replace
from pathlib import Path

import orjson

from goc3solve.algorithms.preflight import check_options, require_choice, require_schedules, warn_about
from goc3solve.algorithms.prove import Bound, run_bound
from goc3solve.algorithms.solve import Result, run_algorithm
from goc3solve.arrays import Array
from goc3solve.convert import conversion
from goc3solve.convert.conversion import Conversion
from goc3solve.convert.penalties import Penalties
from goc3solve.data import solution_file
from goc3solve.data.case import Case
from goc3solve.data.errors import InputError as InputError
from goc3solve.data.files import require_writable, write_output
from goc3solve.data.read_case import read_case
from goc3solve.data.solution import Solution
from goc3solve.report.export import prepare_folder, priced_tables, write_tables
from goc3solve.report.tables import Tables
from goc3solve.runtime.deadline import time_limit
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import BOUND_METHODS, Options
from goc3solve.scoring import evaluate as scoring
from goc3solve.scoring.evaluate import Evaluation
from goc3solve.solvers.choices import Backends


def solve(
    case: Case | str | Path,
    *,
    division: int | None = None,
    timeout: float | None = None,
    output: str | Path | None = None,
    log: str | Path | None = None,
    workers: int | None = None,
    allow_switching: bool = False,
    algorithm: str = "anytime",
    start: Solution | str | Path | None = None,
    gap: float | None = None,
    scheduler: str | None = None,
    nlp_solver: str = "builtin",
    mip_solver: str = "highs",
    conic_solver: str = "builtin",
) -> Result:
    """Solve a case within `timeout` seconds of this call. Files are written only where `output` or `log` name them."""
    began = time.monotonic()
    if division is not None:
        require_choice("division", division, (1, 2, 3))
    backends = Backends(nlp_solver, mip_solver, conic_solver)
    options = Options(
        time_limit(timeout, division),
        algorithm,
        _path(output),
        _path(log),
        workers,
        scheduler,
        allow_switching,
        gap,
        backends,
    )
    check_options(options, _path(case), _path(start))
    case = _case(case)
    warn_about(case, division)
    options = replace(options, timeout=time_limit(timeout, division or case.division))
    return run_algorithm(case, options, None if start is None else _solution(case, start), began, Observer())


def evaluate(case: Case | str | Path, solution: Solution | str | Path, *, allow_switching: bool = True) -> Evaluation:
    """The official score and feasibility check."""
    case = _case(case)
    return scoring.evaluate(case, _solution(case, solution), allow_switching)


def bound(
    case: Case | str | Path, *, method: str = "coupled", timeout: float | None = None, workers: int | None = None
) -> Bound:
    """An upper bound on z for solutions that keep the initial topology."""
    began, case = time.monotonic(), _case(case)
    options = Options(time_limit(timeout, case.division), workers=workers)
    require_choice("method", method, BOUND_METHODS)
    check_options(options, None)
    return run_bound(case, options, method, None, began, Observer())


def export(
    case: Case | str | Path,
    solution: Solution | str | Path,
    *,
    output_dir: str | Path | None = None,
    workers: int | None = None,
) -> Tables:
    """A feasible solution and its prices as tables. They are written as CSV if `output_dir` names a folder."""
    check_options(Options(1.0, workers=workers), None)
    problem = _case(case)
    given = _solution(problem, solution)
    if output_dir is not None:
        prepare_folder(Path(output_dir), _path(case), _path(solution))
    tables = priced_tables(problem, given, workers, Observer())
    if output_dir is not None:
        write_tables(tables, Path(output_dir))
    return tables


def convert(
    source: str | Path,
    *,
    output: str | Path | None = None,
    fleet: str | Path | None = None,
    profile: str | Path | None = None,
    division: int | None = None,
    imbalance_price: float | None = None,
    overload_price: float | None = None,
) -> Conversion:
    """A case from a MATPOWER or PSS/E network, a PGLib-UC fleet, or both. It is written if `output` names a file."""
    if division is not None:
        require_choice("division", division, (1, 2, 3))
    if output is not None:
        require_writable(Path(output), Path(source), _path(fleet), _path(profile))
    penalties = Penalties(imbalance_price, overload_price)
    document, converted = conversion.convert(Path(source), _path(fleet), _path(profile), division, penalties)
    require_schedules(converted.case)
    if output is not None:
        write_output(Path(output), orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY))
    return converted


def read_solution(case: Case | str | Path, path: str | Path) -> Solution:
    """Read a solution of `case`. Raises `InputError` for a file that the official evaluator would refuse."""
    case = _case(case)
    return solution_file.labelled(case, solution_file.read_solution(case, path))


def write_solution(case: Case | str | Path, solution: Solution | str | Path, path: str | Path) -> None:
    """Write the official solution file, atomically."""
    case = _case(case)
    solution_file.write_solution(case, _solution(case, solution), path)


def arrays_by_uid(case: Case | str | Path, solution: Solution | str | Path) -> dict[str, dict[str, Array]]:
    """For each component, its fields of the solution file as arrays over the periods."""
    case = _case(case)
    return solution_file.arrays_by_uid(case, _solution(case, solution))


def _path(value: object) -> Path | None:
    return Path(value) if isinstance(value, str | Path) else None


def _case(case: Case | str | Path) -> Case:
    return case if isinstance(case, Case) else read_case(case)


def _solution(case: Case, solution: Solution | str | Path) -> Solution:
    if isinstance(solution, Solution):
        return solution_file.matched(case, solution)
    return solution_file.read_solution(case, solution)
