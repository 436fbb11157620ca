"""The commands that show a solution: `report` and `export`."""

from pathlib import Path

import click

from goc3solve.api import export
from goc3solve.cli.text import echo_table
from goc3solve.data.files import require_writable, write_output
from goc3solve.data.fingerprint import identity
from goc3solve.data.read_case import read_case
from goc3solve.data.solution_file import read_solution
from goc3solve.runtime.log import read_log


def report_command(case: Path, solution: Path, log: Path | None, output: Path, no_prices: bool) -> int:
    from goc3solve.report.page import render

    require_writable(output, case, solution, log)
    problem = read_case(case)
    entries = read_log(log) if log else []
    start = next((entry for entry in entries if entry["stage"] == "start"), {})
    if other := [key for key, value in identity(problem).items() if start.get(key, value) != value]:
        click.echo(
            f"warning: {log} is left out, as it is another case's log: its '{other[0]}' does not match", err=True
        )
        entries = []
    page = render(case.name, problem, read_solution(problem, solution), entries, not no_prices)
    write_output(output, page.encode(errors="replace"))
    echo_table({"written": str(output)})
    return 0


def export_command(case: Path, solution: Path, output_dir: Path, workers: int | None, matpower: bool) -> int:
    tables = export(case, solution, output_dir=output_dir, workers=workers, matpower=matpower)
    for note in tables.notes:
        click.echo(f"warning: {note}", err=True)
    prices, files = tables["buses"]["lmp"], [f"{name}.csv" for name in tables] + ["matpower"] * matpower
    echo_table(
        {
            "prices": f"{prices.min():z,.2f} to {prices.max():z,.2f} $/MWh",
            "reference": "lmp_energy is each period's mean price, weighted by consumption",
            "written": ", ".join(str(output_dir / name) for name in files),
        }
    )
    return 0
