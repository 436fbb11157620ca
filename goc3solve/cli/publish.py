"""The commands that show a solution: `report` and `export`."""

from pathlib import Path

import click

from goc3solve.api import export
from goc3solve.batch.folder import STATE, SUMMARY
from goc3solve.batch.results import read_results
from goc3solve.cli.text import echo_table
from goc3solve.data.errors import InputError
from goc3solve.data.files import require_writable, write_output
from goc3solve.data.fingerprint import identity
from goc3solve.data.read_case import read_case
from goc3solve.data.solution_file import read_solution
from goc3solve.runtime.log import read_log


def report_command(first: Path, others: tuple[Path, ...], log: Path | None, output: Path, no_prices: bool) -> int:
    if first.is_dir():
        if log:
            raise InputError("--log is for a solution; a batch has its own logs")
        page = _batch_page((first, *others), output)
    elif len(others) == 1:
        page = _solution_page(first, others[0], log, output, no_prices)
    else:
        raise InputError(f"{first}: is no folder of a batch, so it must be a case, followed by one solution")
    write_output(output, page.encode(errors="replace"))
    echo_table({"written": str(output)})
    return 0


def _batch_page(folders: tuple[Path, ...], output: Path) -> str:
    """A batch goes by its folder's name, or by its path where two have one name."""
    from goc3solve.report.batch_page import render_batches

    results, names = [read_results(folder) for folder in folders], [folder.resolve().name for folder in folders]
    require_writable(output, *(folder / name for folder in folders for name in (STATE, SUMMARY)))
    shown = (name if names.count(name) == 1 else str(folder) for name, folder in zip(names, folders))
    return render_batches(dict(zip(shown, results)))


def _solution_page(case: Path, solution: Path, log: Path | None, output: Path, no_prices: bool) -> str:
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
    return render(case.name, problem, read_solution(problem, solution), entries, not no_prices)


def export_command(case: Path, solution: Path, output_dir: Path, workers: int | None, matpower: bool) -> int:
    tables = export(case, solution, output_dir=output_dir, workers=workers, matpower=matpower)
    for note in tables.notes:
        click.echo(f"warning: {note}", err=True)
    prices, files = tables["buses"]["lmp"], [f"{name}.csv" for name in tables] + ["matpower"] * matpower
    echo_table(
        {
            "prices": f"{prices.min():z,.2f} to {prices.max():z,.2f} $/MWh",
            "mean": tables.mean_price,
            "reference": "lmp_energy is each period's mean price, weighted by consumption",
            "written": ", ".join(str(output_dir / name) for name in files),
        }
    )
    return 0
