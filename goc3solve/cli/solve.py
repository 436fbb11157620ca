"""`goc3solve solve`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from goc3solve.cli import guard
from goc3solve.cli.progress import progress
from goc3solve.cli.text import echo_table, gap_text
from goc3solve.data.errors import InputError
from goc3solve.runtime.deadline import process_start, time_limit
from goc3solve.runtime.options import Experiment, Options, default_log
from goc3solve.solvers.choices import Backends

if TYPE_CHECKING:
    from goc3solve.data.case import Case
    from goc3solve.data.solution import Solution
    from goc3solve.driver.solve import Result


def solve_command(
    case: Path, output: Path, log: Path | None, start: Path | None, division: int | None, timeout: float | None,
    quiet: bool, **settings: Any,
) -> int:  # fmt: skip
    began = process_start()
    experiment = take_experiment(settings)
    if not output.name:
        raise InputError(f"{output}: cannot be written: it is a folder")
    backends = take_backends(settings)
    options = Options(
        time_limit(timeout, division),
        output=output,
        log=log or default_log(output),
        backends=backends,
        experiment=experiment,
        **settings,
    )
    problem, first, options = load(case, start, options, began, division, timeout, as_start=True)
    from goc3solve.driver.solve import run_algorithm

    with progress(quiet, began + options.timeout) as observer:
        result = run_algorithm(problem, options, first, began, observer)
    _summarise(result, options)
    return 0 if result.written else 1


def take_experiment(settings: dict[str, Any]) -> Experiment:
    kept = (not settings.pop(name) for name in ("no_energy_restriction", "no_contingency_resolve"))
    experiment = Experiment(settings.pop("ramp_intervals") or Experiment.ramp_intervals, *kept)
    if experiment != Experiment() and settings["algorithm"] != "tailored":
        raise InputError(
            "--ramp-intervals, --no-energy-restriction and --no-contingency-resolve need --algorithm tailored"
        )
    return experiment


def take_backends(settings: dict[str, Any]) -> Backends:
    return Backends(*(settings.pop(f"{kind}_solver") for kind in ("nlp", "mip", "conic")))


def load(
    path: Path, solution: Path | None, options: Options, began: float, division: int | None, timeout: float | None,
    as_start: bool = False,
) -> "tuple[Case, Solution | None, Options]":  # fmt: skip
    """Read the inputs under the deadline, which the case's own division may then move."""
    guard.set_alarm(began, options.timeout)
    from goc3solve.data.read_case import read_case
    from goc3solve.data.solution_file import read_solution
    from goc3solve.driver.preflight import check_options, warn_about
    from goc3solve.driver.start import fitted_start

    check_options(options, path, solution)
    with guard.parser_watchdog(began, options.timeout):
        case = read_case(path)
        given = None if solution is None else (fitted_start if as_start else read_solution)(case, solution)
    warn_about(case, division)
    options = replace(options, timeout=time_limit(timeout, division or case.division))
    guard.set_alarm(began, options.timeout)
    return case, given, options


def _summarise(result: "Result", options: Options) -> None:
    if not result.feasible:
        cause = "the timeout is too short for any solution" if result.reason == "time limit" else result.reason
        click.echo(f"error: no feasible solution was written: {cause}", err=True)
    elif not result.written:
        click.echo(f"error: {result.notes['not written']}", err=True)
    rows = {"feasible": "yes" if result.feasible else "no"}
    if result.feasible:
        rows["z"] = "not scored in time" if result.z is None else f"{result.z:.6f}"
    if result.spend is not None:
        rows |= {"spend": f"{result.spend:z.2f}"} | result.penalties
    if result.bound is not None:
        rows |= {"bound": f"{result.bound:.6f} (initial topology only)", "gap": gap_text(result.gap)}
        rows["cost_gap"] = gap_text(result.cost_gap)
    if options.allow_switching:
        rows["switched"] = f"{result.switched} branches, gaining {result.switching_gain:.2f}"
    rows |= {"seconds": f"{result.seconds:.1f}", "work": f"{result.work:.6f}", "stopped": result.reason}
    echo_table(rows | ({"written": str(result.written)} if result.written else {}) | result.notes)
