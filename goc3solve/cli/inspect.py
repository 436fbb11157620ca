"""The commands that look at files and solvers without solving."""

import contextlib
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import click

from goc3solve.cli.text import columns, echo_json, echo_table
from goc3solve.data.errors import InputError
from goc3solve.data.files import read_json, reading
from goc3solve.data.read_case import parse_case, read_case
from goc3solve.data.solution_file import read_solution
from goc3solve.driver.preflight import require_schedules, warn_about
from goc3solve.report.verdict import verdict, worst_violations
from goc3solve.scoring.official_extras import evaluate_in_full
from goc3solve.scoring.penalties import costly_penalties
from goc3solve.solvers.choices import CHOICES, PACKAGES

_LISTS = {
    "buses": "network.bus",
    "devices": "network.simple_dispatchable_device",
    "AC lines": "network.ac_line",
    "transformers": "network.two_winding_transformer",
    "DC lines": "network.dc_line",
    "shunts": "network.shunt",
    "stores": "network.storage",
    "contingencies": "reliability.contingency",
    "periods": "time_series_input.general.interval_duration",
}


def evaluate_command(case: Path, solution: Path, no_switching: bool, as_json: bool) -> int:
    problem = read_case(case)
    warn_about(problem)
    evaluation, extras = evaluate_in_full(problem, read_solution(problem, solution), not no_switching)
    worst = worst_violations(evaluation)
    if as_json:
        echo_json(evaluation.summary | extras | {"places": {v.key: {"uid": v.uid, "period": v.period} for v in worst}})
    else:
        broken = {v.key: f"{v.excess:.6g} at '{v.uid}' in period {v.period}" for v in worst}
        echo_table(verdict(evaluation) | costly_penalties(problem, evaluation) | broken)
    return 0 if evaluation.feasible else 1


def check_command(path: Path) -> int:
    problems: tuple[str, ...] = ()
    doubts = 0
    try:
        with reading(path):
            document = read_json(path)
            if size := _size(document):
                echo_table(size)
            case = parse_case(document)
        doubts = len(case.warnings)
        for warning in case.warnings:
            click.echo(f"warning: {warning}", err=True)
        click.echo(f"its intervals are those of {f'division {case.division}' if case.division else 'no division'}")
        require_schedules(case)
    except InputError as error:
        problems = error.problems
    for problem in problems:
        click.echo(f"error: {problem}", err=True)
    found = f"{len(problems)} problem(s) found" if problems else "no problems found"
    click.echo(f"{found}, but {doubts} warning(s)" if doubts and not problems else found)
    return 2 if problems else 0


def solvers_command() -> int:
    from goc3solve.solvers.availability import probe

    kinds = {name: ", ".join(kind for kind, names in CHOICES.items() if name in names) for name in PACKAGES}
    found = map(probe, PACKAGES)
    click.echo(columns((f.name, kinds[f.name], f"installed {f.version}" if f.version else "", f.note) for f in found))
    return 0


def _size(document: Any) -> dict[str, str]:
    """The lengths of the lists that are there, whatever is wrong within them."""
    size = {}
    for name, keys in _LISTS.items():
        with contextlib.suppress(KeyError, TypeError):
            size[name] = str(len(reduce(getitem, keys.split("."), document)))
    return size
