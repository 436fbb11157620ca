"""The public Python API, which the package exports."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from goc3solve.arrays import Array
from goc3solve.converters import conversion
from goc3solve.converters.conversion import Conversion, Request
from goc3solve.converters.edits import Edit
from goc3solve.converters.penalties import Penalties
from goc3solve.data import read_case as case_file
from goc3solve.data import solution_file
from goc3solve.data.case import Case
from goc3solve.data.errors import InputError as InputError
from goc3solve.data.files import require_writable, write_output
from goc3solve.data.read_case import held_case, read_held_case
from goc3solve.data.solution import Solution
from goc3solve.driver.preflight import check_options, require_choice, require_number, require_schedules, warn_about
from goc3solve.driver.prove import Bound, run_bound
from goc3solve.driver.solve import Result, run_algorithm
from goc3solve.driver.start import fitted_start
from goc3solve.report.comparison import Side, comparison
from goc3solve.report.days import DAY
from goc3solve.report.export import prepare_folder, priced_tables, write_tables
from goc3solve.report.matpower import period_files
from goc3solve.report.tables import Tables
from goc3solve.runtime.deadline import time_limit
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import BOUND_METHODS, Options
from goc3solve.scoring import evaluate as scoring
from goc3solve.scoring.evaluate import Evaluation
from goc3solve.solvers.choices import Backends
from goc3solve.studies.rolling import Simulation, run_days
from goc3solve.studies.what_if import WhatIf, prepare_study, require_comparable, run_what_if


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
    cost_gap: float | None = None,
    scheduler: str | None = None,
    nlp_solver: str = "builtin",
    mip_solver: str = "highs",
    conic_solver: str = "builtin",
    seed: int = 0,
    work_limit: float | None = None,
) -> Result:
    """Solve a case within `timeout` seconds of this call. Files are written only where `output` or `log` name them."""
    began = time.monotonic()
    if division is not None:
        require_choice("division", division, (1, 2, 3))
    backends = Backends(nlp_solver, mip_solver, conic_solver)
    options = Options(
        time_limit(_plain(timeout), division),
        algorithm,
        _file("output", output),
        _file("log", log),
        _plain(workers),
        scheduler,
        allow_switching,
        _plain(gap),
        backends,
        cost_gap=_plain(cost_gap),
        seed=_plain(seed),
        work_limit=_plain(work_limit),
    )
    check_options(options, _path(case), _path(start))
    case, start = _case(case), start if start is None or isinstance(start, Solution) else _file("start", start)
    warn_about(case, division)
    options = replace(options, timeout=time_limit(_plain(timeout), division or case.division))
    return run_algorithm(case, options, None if start is None else fitted_start(case, start), began, Observer())


def evaluate(case: Case | str | Path, solution: Solution | str | Path, *, allow_switching: bool = True) -> Evaluation:
    """The official score and feasibility check."""
    case = _case(case)
    return scoring.evaluate(case, _solution(case, solution), allow_switching)


def bound(
    case: Case | str | Path,
    *,
    method: str = "coupled",
    timeout: float | None = None,
    workers: int | None = None,
    solution: Solution | str | Path | None = None,
    cost_gap: float | None = None,
    seed: int = 0,
    work_limit: float | None = None,
) -> Bound:
    """An upper bound on z for solutions that keep the initial topology. It ends at a `solution`'s `cost_gap`."""
    began, case = time.monotonic(), _case(case)
    options = Options(
        time_limit(timeout, case.division), workers=workers, cost_gap=cost_gap, seed=seed, work_limit=work_limit
    )
    require_choice("method", method, BOUND_METHODS)
    check_options(options, None)
    return run_bound(case, options, method, None if solution is None else _solution(case, solution), began, Observer())


def export(
    case: Case | str | Path,
    solution: Solution | str | Path,
    *,
    output_dir: str | Path | None = None,
    workers: int | None = None,
    matpower: bool = False,
) -> Tables:
    """A feasible solution and its prices as tables. They are written as CSV if `output_dir` names a folder.

    `matpower` also writes each period's solved point there.
    """
    if matpower and output_dir is None:
        raise InputError("matpower: needs an output_dir")
    check_options(Options(1.0, workers=workers), None)
    problem = _case(case)
    given = _solution(problem, solution)
    if output_dir is not None:
        prepare_folder(_file("output_dir", output_dir), problem.periods * matpower, _path(case), _path(solution))
    tables = priced_tables(problem, given, workers, Observer())
    if output_dir is not None:
        write_tables(tables, _file("output_dir", output_dir), period_files(problem, given) if matpower else ())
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
    contingencies: str | Path | None = None,
    start: str | date | None = None,
    hours: int | None = None,
    after: tuple[Case | str | Path, Solution | str | Path] | None = None,
    carbon_price: float = 0.0,
) -> Conversion:
    """A case from an RTS-GMLC folder, or from a MATPOWER or PSS/E network, a PGLib-UC fleet, or both.

    `start` is the command's `--from`. The case is written if `output` names a file.
    """
    if division is not None:
        require_choice("division", division, (1, 2, 3))
    if after is not None and not (isinstance(after, tuple | list) and len(after) == 2):
        raise InputError("after: needs a case and its solution")
    if output is not None:
        listed = None if contingencies in ("all", "none") else contingencies
        require_writable(_file("output", output), *map(_path, (source, fleet, profile, listed, *(after or ()))))
    earlier = after and (case := _held(after[0]), _solution(case, after[1]))
    penalties = Penalties(_plain(imbalance_price), _plain(overload_price))
    converted = conversion.convert(
        Request(
            _file("source", source),
            _file("fleet", fleet),
            _file("profile", profile),
            division,
            penalties,
            contingencies,
            start,
            _plain(hours),
            earlier,
            _plain(carbon_price),
        )
    )
    require_schedules(converted.case)
    if output is not None:
        write_output(_file("output", output), converted.case.source)
    return converted


def compare(
    case: Case | str | Path,
    solution: Solution | str | Path,
    other: Solution | str | Path,
    *,
    other_case: Case | str | Path | None = None,
) -> dict[str, Any]:
    """What differs between two solutions, under the keys of `compare --json`. Logs beside their files lend bounds."""
    first = _case(case)
    second = first if other_case is None else _case(other_case)
    return comparison(
        *(Side.of(own, _solution(own, each), _path(each)) for own, each in ((first, solution), (second, other)))
    )


def what_if(
    case: Case | str | Path,
    edited_case: Case | str | Path,
    *,
    output_dir: str | Path | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    seed: int = 0,
    work_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> WhatIf:
    """Solve both alike, within `timeout` seconds in all. The plans and a page are written if a folder is named."""
    began, given, folder = time.monotonic(), (case, edited_case), _file("output_dir", output_dir)
    options = _study_options(timeout, workers, seed, work_limit)
    cases = _case(case), _case(edited_case)
    for each in cases:
        warn_about(each)
        require_schedules(each)
    require_comparable(*cases)
    if folder:
        prepare_study(folder, *map(_path, given))
    first, second = (str(_path(each) or "given in Python") for each in given)
    options = replace(options, timeout=time_limit(_plain(timeout), cases[0].division))
    return run_what_if(cases, (first, second), folder, options, began, progress or (lambda _: None))


def simulate(
    folder: str | Path,
    *,
    start: str | date,
    days: int,
    output_dir: str | Path,
    look_ahead: int = 24,
    timeout: float | None = None,
    workers: int | None = None,
    seed: int = 0,
    work_limit: float | None = None,
    cost_gap: float | None = None,
    carbon_price: float = 0.0,
    imbalance_price: float | None = None,
    overload_price: float | None = None,
    edit: Callable[[Case], Case] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Simulation:
    """Plan day after day of a folder, in `timeout` seconds each. Called again, it resumes.

    `edit` is applied to each day's case, such as to add a store.
    """
    source, options = _file("source", folder), _study_options(timeout, workers, seed, work_limit, cost_gap)
    require_number("days", days, Integral, lambda value: 1 <= value <= 36_600, "a whole number from 1 to 36,600")
    require_number("look_ahead", look_ahead, Integral, lambda value: value >= 0, "a whole number of at least 0")
    if (first := conversion.moment(start)) is None or _file("output_dir", output_dir) is None:
        raise InputError("a simulation needs a start and an output_dir")
    if not source.is_dir():
        raise InputError(f"{source}: is no folder in the RTS-GMLC layout")
    penalties, hours = Penalties(_plain(imbalance_price), _plain(overload_price)), DAY + int(look_ahead)
    request = Request(source, None, None, None, penalties, None, first, hours, None, _plain(carbon_price), edit)
    return run_days(request, first, int(days), Path(output_dir), options, progress or (lambda _: None))


def read_case(path: str | Path | dict[str, Any]) -> Case:
    """Read a GOC3 problem file, or its parsed JSON. Raises `InputError` with all of its problems."""
    return held_case(path) if isinstance(path, dict) else read_held_case(_file("case", path))


def write_case(case: Case | str | Path, path: str | Path) -> None:
    """Write a case in the official format, atomically."""
    write_output(_file("path", path), _source(_held(case)))


def scale_load(
    case: Case | str | Path,
    factor: float | Sequence[float],
    *,
    buses: Sequence[str | int] | None = None,
    area: str | int | None = None,
) -> Case:
    """A new case in which the consumers draw `factor` times as much: all of them, or those at `buses` or in `area`."""
    return _edited(case, lambda edit: edit.scale_load(factor, buses, area))


def take_out(case: Case | str | Path, *names: str) -> Case:
    """A new case without those branches, shunts or devices. Contingencies that would now split the grid go too."""
    return _edited(case, lambda edit: edit.take_out(names))


def change_offers(
    case: Case | str | Path,
    *names: str,
    fuel: str | None = None,
    factor: float = 1.0,
    price: float | None = None,
    starts: bool = False,
) -> Case:
    """A new case in which those units, or all of a `fuel`, run at `factor` times their cost or at one `price` a MWh.

    Their start-up costs stay as they are, unless `starts` has the factor apply to those too.
    """
    return _edited(case, lambda edit: edit.change_offers(names, fuel, factor, price, starts))


def change_rating(case: Case | str | Path, *names: str, factor: float) -> Case:
    """A new case in which those branches have `factor` times their ratings, before and after outages."""
    return _edited(case, lambda edit: edit.change_rating(names, factor))


def derate(case: Case | str | Path, *names: str, factor: float, hours: Sequence[float] | None = None) -> Case:
    """A new case in which those units can give `factor` times as much. With a factor of 0 they are out.

    `hours` are a beginning and an end, such as (8, 14), and count from the case's own beginning.
    """
    return _edited(case, lambda edit: edit.derate(names, factor, hours))


def add_storage(
    case: Case | str | Path, uid: str, bus: str | int, *, power_mw: float, energy_mwh: float, efficiency: float = 0.85,
    initial_mwh: float | None = None,
) -> Case:  # fmt: skip
    """A new case with a store. `efficiency` is for the round trip. By default it begins half full."""
    sizes = {"power_mw": power_mw, "energy_mwh": energy_mwh, "efficiency": efficiency}
    return _edited(case, lambda edit: edit.add_storage(uid, bus, initial_mwh, **sizes))


def add_generator(
    case: Case | str | Path,
    uid: str,
    bus: str | int,
    *,
    capacity_mw: float,
    price: float,
    minimum_mw: float = 0.0,
    reactive_mvar: float = 0.0,
    no_load_cost: float = 0.0,
    startup_cost: float = 0.0,
    available_mw: float | Sequence[float] | None = None,
    fuel: str = "",
) -> Case:
    """A new case with one more generator, which ramps freely and holds no reserves. `price` is in $/MWh."""
    sizes = {"capacity_mw": capacity_mw, "price": price, "minimum_mw": minimum_mw, "reactive_mvar": reactive_mvar}
    costs = {"no_load_cost": no_load_cost, "startup_cost": startup_cost}
    return _edited(case, lambda edit: edit.add_generator(uid, bus, fuel, available_mw, **sizes, **costs))


def read_solution(case: Case | str | Path, path: str | Path) -> Solution:
    """Read a solution of `case`. Raises `InputError` for a file that the official evaluator would refuse."""
    case = _case(case)
    return solution_file.labelled(case, solution_file.read_solution(case, _file("path", path)))


def write_solution(case: Case | str | Path, solution: Solution | str | Path, path: str | Path) -> None:
    """Write the official solution file, atomically."""
    case = _case(case)
    solution_file.write_solution(case, _solution(case, solution), _file("path", path))


def arrays_by_uid(case: Case | str | Path, solution: Solution | str | Path) -> dict[str, dict[str, Array]]:
    """For each component, its fields of the solution file as arrays over the periods."""
    case = _case(case)
    return solution_file.arrays_by_uid(case, _solution(case, solution))


def _study_options(
    timeout: float | None, workers: int | None, seed: int, work_limit: float | None, cost_gap: float | None = None
) -> Options:
    given = {"workers": workers, "seed": seed, "work_limit": work_limit, "cost_gap": cost_gap}
    options = Options(time_limit(_plain(timeout), None), **{name: _plain(value) for name, value in given.items()})
    check_options(options, None)
    return options


def _plain(value: Any) -> Any:
    """A numpy number as Python's own."""
    return value.item() if isinstance(value, np.generic) else value


def _path(value: object) -> Path | None:
    return Path(value) if isinstance(value, str | os.PathLike) else None


def _file(name: str, value: object) -> Any:
    """A `Path`, or None for an option that is not given."""
    if _path(value) is None and (value is not None or name in ("case", "solution", "source", "path")):
        raise InputError(f"{name}: needs the path of a file, not a value of type {type(value).__name__}")
    return _path(value)


def _case(case: Case | str | Path | dict[str, Any]) -> Case:
    if isinstance(case, Case | dict):
        return _held(case)
    return case_file.read_case(_file("case", case))


def _held(case: Case | str | Path | dict[str, Any]) -> Case:
    return case if isinstance(case, Case) else read_case(case)


def _source(case: Case) -> bytes:
    if not case.source:
        raise InputError("this case cannot be edited or written: it holds a value that JSON cannot")
    return case.source


def _edited(case: Case | str | Path, change: Callable[[Edit], None]) -> Case:
    given = _held(case)
    change(edit := Edit(orjson.loads(_source(given)), given.base_mva))
    require_schedules(edited := held_case(edit.document))
    for note in edit.notes.lines():
        logging.getLogger("goc3solve").warning("%s", note)
    return replace(edited, notes=(*given.notes, *edit.notes.lines()))


def _solution(case: Case, solution: Solution | str | Path) -> Solution:
    if isinstance(solution, Solution):
        return solution_file.matched(case, solution)
    return solution_file.read_solution(case, _file("solution", solution))
