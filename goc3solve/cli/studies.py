"""`goc3solve what-if` and `goc3solve simulate`."""

import time
from pathlib import Path
from typing import Any

import click

from goc3solve.api import simulate, what_if
from goc3solve.cli.progress import say
from goc3solve.cli.text import echo_json, echo_table
from goc3solve.runtime.deadline import Stopped, process_start
from goc3solve.studies import rolling
from goc3solve.studies.what_if import FACTS, PAGE, PLANS


def what_if_command(
    case: Path, edited_case: Path, output_dir: Path, timeout: float | None, quiet: bool, as_json: bool, **settings: Any
) -> int:
    left = timeout and max(timeout - (time.monotonic() - process_start()), 1e-3)
    found = what_if(case, edited_case, output_dir=output_dir, timeout=left, progress=None if quiet else say, **settings)
    if as_json:
        echo_json({key: value for key, value in vars(found).items() if key != "solutions"})
        return 0
    rows = {"spend": " and ".join(f"{each:z,.2f}" for each in found.spend), "effect": f"{found.effect:+z,.2f}"}
    rows["proven range"] = " to ".join(f"{end:z,.2f}" for end in found.effect_range or ()) or "none"
    echo_table(rows | {"written": ", ".join(str(output_dir / name) for name in (PAGE, FACTS, *PLANS))})
    click.echo(found.verdict)
    return 0


def simulate_command(folder: Path, output_dir: Path, quiet: bool, **settings: Any) -> int:
    try:
        found = simulate(folder, output_dir=output_dir, progress=None if quiet else say, **settings)
    except Stopped as stop:
        if str(stop) != "interrupted":
            raise
        raise Stopped("interrupted; the same command resumes the simulation") from None
    days = found.days
    click.echo("\n".join(found.notes))
    rows = {"days": f"{len(days['date'])} ({found.resumed} before)", "spend": f"{days['spend'].sum():z,.2f}"}
    rows |= {"penalties": f"{days['penalties'].sum():z,.2f}", "unserved": f"{days['unserved_mwh'].sum():z,.2f} MWh"}
    echo_table(rows | {"written": ", ".join(str(output_dir / name) for name in (rolling.TABLE, rolling.PAGE))})
    return 0
