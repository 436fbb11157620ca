"""The commands. Each imports what it needs only when it runs, so that --help is quick."""

import logging
import sys
from pathlib import Path
from typing import Any

import click

from goc3solve import __version__
from goc3solve.cli import guard
from goc3solve.cli.options import (
    FILE,
    POSITIVE,
    cost_gap_option,
    folder_options,
    json_option,
    quiet_option,
    seed_option,
    solve_options,
    solver_options,
    timeout_option,
    work_limit_option,
    workers_option,
)
from goc3solve.data.errors import InputError
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.options import BOUND_METHODS

_PROBLEMS_SHOWN = 20
_TOO_SHORT = {
    "time limit": "the timeout is too short to reach any result",
    "work limit": "the work limit is too low to reach any result",
}
_EXAMPLES = """\b
Examples:
  goc3solve case.json --division 1 --timeout 600
  goc3solve case.json --gap 0.001 --output answer.json
  goc3solve evaluate case.json solution.json
  goc3solve bound case.json --timeout 60 --solution solution.json
  goc3solve batch cases/ --output-dir results --timeout 60
  goc3solve report case.json solution.json --output report.html
  goc3solve export case.json solution.json --output-dir tables
  goc3solve convert network.m --output case.json
  goc3solve convert RTS_Data --from 2020-07-06 --hours 24 --output case.json
  goc3solve compare case.json solution.json other.json
  goc3solve what-if case.json edited.json --output-dir study
  goc3solve simulate RTS_Data --from 2020-07-05 --days 7 --output-dir week --timeout 60

Exit status: 0 done, 1 no feasible solution, 2 wrong usage or unusable input."""


@click.group(epilog=_EXAMPLES, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="goc3solve", message="%(prog)s %(version)s")
def commands() -> None:
    """Solve GO Competition Challenge 3 cases: unit commitment with AC power flow, reserves and contingencies.

    Without a command, `solve` is meant; `goc3solve solve --help` lists its options.
    """


@commands.command(epilog="Example: goc3solve case.json --division 1 --timeout 600")
@click.argument("case", type=FILE)
@click.option("--output", type=FILE, default="solution.json", show_default=True, help="The solution file.")
@click.option("--log", type=FILE, help="The timing log. Default: the output's name with .log.jsonl.")
@click.option("--start", type=FILE, metavar="SOLUTION", help="Continue from this solution, repaired if need be.")
@solve_options
def solve(**settings: Any) -> int:
    """Solve a case and write its solution file."""
    from goc3solve.cli.solve import solve_command

    return solve_command(**settings)


@commands.command()
@click.argument("case", type=FILE)
@click.argument("solution", type=FILE)
@click.option("--no-switching", is_flag=True, help="Count any change of a branch's status as infeasible.")
@json_option
def evaluate(**settings: Any) -> int:
    """Score a solution and check its feasibility."""
    from goc3solve.cli.inspect import evaluate_command

    return evaluate_command(**settings)


@commands.command()
@click.argument("case", type=FILE)
@click.option("--method", type=click.Choice(BOUND_METHODS), default=BOUND_METHODS[0], show_default=True)
@timeout_option
@work_limit_option
@seed_option
@click.option("--solution", type=FILE, help="Also report this solution's z and gap.")
@cost_gap_option
@workers_option
@solver_options
@quiet_option
@json_option
def bound(**settings: Any) -> int:
    """Prove an upper bound on z for the initial topology."""
    from goc3solve.cli.bound import bound_command

    return bound_command(**settings)


@commands.command()
@click.argument("case", type=FILE)
def check(case: Path) -> int:
    """List a case's size and all of its problems."""
    from goc3solve.cli.inspect import check_command

    return check_command(case)


@commands.command()
@click.argument("sources", metavar="CASE_OR_FOLDER...", type=FILE, nargs=-1, required=True)
@click.option("--output-dir", type=FILE, required=True, metavar="DIR", help="Gets a folder per case, and summary.csv.")
@click.option("--bound", "with_bound", is_flag=True, help="Also bound each case, in as much time again.")
@click.option(
    "--bound-method", type=click.Choice(BOUND_METHODS), help="The same, by this method. periods is the paper's."
)
@solve_options
def batch(**settings: Any) -> int:
    """Solve files, folders and zip archives; run it again to resume."""
    from goc3solve.cli.batch import batch_command

    return batch_command(**settings)


@commands.command()
@click.argument("first", metavar="CASE SOLUTION | BATCH_FOLDER...", type=FILE)
@click.argument("others", metavar="", type=FILE, nargs=-1)
@click.option("--log", type=FILE, help="The run's timing log, for the plots over time.")
@click.option("--output", type=FILE, default="report.html", show_default=True)
@click.option("--no-prices", is_flag=True, help="Leave out prices, which take an AC solve of every period.")
def report(**settings: Any) -> int:
    """Write a self-contained HTML page about a solution, or about batches side by side."""
    from goc3solve.cli.publish import report_command

    return report_command(**settings)


@commands.command(epilog="Example: goc3solve export case.json solution.json --output-dir tables")
@click.argument("case", type=FILE)
@click.argument("solution", type=FILE)
@click.option("--output-dir", type=FILE, required=True, metavar="DIR", help="Gets seven CSV files.")
@click.option("--matpower", is_flag=True, help="Also write each period's solved point, as matpower/period_N.m.")
@workers_option
def export(**settings: Any) -> int:
    """Write a solution and its prices as tables in MW, MVAr and dollars."""
    from goc3solve.cli.publish import export_command

    return export_command(**settings)


@commands.command(epilog="Example: goc3solve compare case.json solution.json other.json")
@click.argument("case", type=FILE)
@click.argument("solution", type=FILE)
@click.argument("other_solution", type=FILE)
@click.option("--other-case", type=FILE, metavar="CASE", help="The other solution's, if it is not the same.")
@json_option
def compare(**settings: Any) -> int:
    """Say what differs between two solutions."""
    from goc3solve.cli.compare import compare_command

    return compare_command(**settings)


@commands.command(epilog="Example: goc3solve convert case118.m --output case.json")
@click.argument("source", metavar="FOLDER|NETWORK.m|NETWORK.mat|NETWORK.raw|FLEET.json", type=FILE)
@click.option("--output", type=FILE, required=True, metavar="CASE", help="The case file to write.")
@click.option("--fleet", type=FILE, metavar="FLEET.json", help="PGLib-UC units, in place of the network's generators.")
@click.option(
    "--profile",
    type=FILE,
    metavar="FILE.csv",
    help="By period: the total load, or a column for each bus, area or generator.",
)
@click.option("--division", type=click.IntRange(1, 3), metavar="1|2|3", help="Its intervals.")
@click.option("--from", "start", metavar="DATE", help="A folder's first hour, such as 2020-07-06 or 2020-07-06T13:00.")
@click.option("--hours", type=click.IntRange(min=1), metavar="N", help="How many of a folder's hours. Default: 24.")
@click.option("--contingencies", metavar="all|none|FILE", help="Default: all for a folder or a division, else none.")
@click.option("--after", type=FILE, nargs=2, metavar="CASE SOLUTION", help="Start from the state in which that ends.")
@folder_options
def convert(**settings: Any) -> int:
    """Make a case from an RTS-GMLC folder, a MATPOWER or PSS/E network, a PGLib-UC fleet, or both."""
    from goc3solve.cli.convert import convert_command

    return convert_command(**settings)


@commands.command("what-if", epilog="Example: goc3solve what-if case.json edited.json --output-dir study --timeout 120")
@click.argument("case", type=FILE)
@click.argument("edited_case", type=FILE)
@click.option("--output-dir", type=FILE, required=True, metavar="DIR", help="Gets both plans, and a page on them.")
@timeout_option
@work_limit_option
@seed_option
@workers_option
@quiet_option
@json_option
def what_if(**settings: Any) -> int:
    """Solve a case and an edit of it alike, and give the edit's effect with its proven range."""
    from goc3solve.cli.studies import what_if_command

    return what_if_command(**settings)


@commands.command(
    epilog="Example: goc3solve simulate RTS_Data --from 2020-07-05 --days 7 --output-dir week --timeout 60"
)
@click.argument("folder", type=FILE)
@click.option("--from", "start", required=True, metavar="DATE", help="The first day, such as 2020-07-05.")
@click.option("--days", type=click.IntRange(min=1), required=True, metavar="N")
@click.option(
    "--look-ahead",
    type=click.IntRange(min=0),
    default=24,
    show_default=True,
    metavar="HOURS",
    help="Planned beyond each day.",
)
@click.option(
    "--output-dir", type=FILE, required=True, metavar="DIR", help="Gets days.csv, a page, and a folder per day."
)
@click.option("--timeout", type=POSITIVE, metavar="SECONDS", help="For each day. Default: 600.")
@work_limit_option
@seed_option
@cost_gap_option
@workers_option
@folder_options
@quiet_option
def simulate(**settings: Any) -> int:
    """Plan day after day of an RTS-GMLC folder; run it again to resume."""
    from goc3solve.cli.studies import simulate_command

    return simulate_command(**settings)


@commands.command()
@click.argument("case", type=FILE)
@click.argument("seconds", type=POSITIVE)
@click.argument("division", type=click.IntRange(1, 3))
@click.argument("network_name")
@click.argument("allow_switching", type=click.IntRange(0, 1))
@click.pass_context
def harness(
    context: click.Context, case: Path, seconds: float, division: int, network_name: str, allow_switching: int
) -> int:
    """Run as the competition's harness does, writing solution.json here.

    \b
    CASE             The problem file.
    SECONDS          The harness's time limit. A margin is kept, as its clock starts before ours.
    DIVISION         1, 2 or 3.
    NETWORK_NAME     The harness passes it; it is not used.
    ALLOW_SWITCHING  1 lets branches open and close, and 0 does not.
    """
    margin = min(0.1 * seconds, 4 + 0.01 * seconds, 30)  # the harness's clock starts before ours
    return int(
        context.invoke(
            solve, case=case, timeout=seconds - margin, division=division, allow_switching=bool(allow_switching)
        )
    )


@commands.command("compile")
@workers_option
def compile_ahead(workers: int | None) -> int:
    """Compile the numerical code now, so that no timed run has to."""
    from goc3solve.driver.compiling import compile_everything
    from goc3solve.runtime.log import Observer

    click.echo(f"compiled in {compile_everything(workers, Observer()):.1f} s")
    return 0


@commands.command()
def solvers() -> int:
    """List which solvers are installed and licensed."""
    from goc3solve.cli.inspect import solvers_command

    return solvers_command()


def run(arguments: list[str]) -> int:
    if arguments and arguments[0] not in (*commands.commands, "-h", "--help", "--version"):
        arguments = ["solve", *arguments]
    logging.basicConfig(format="warning: %(message)s")
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with guard.stopped_by_signals():
            return int(commands.main(arguments, prog_name="goc3solve", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        return 2
    except InputError as error:
        more = len(error.problems) - _PROBLEMS_SHOWN
        return _fail(2, *error.problems[:_PROBLEMS_SHOWN], *([f"and {more} more problems"] if more > 0 else []))
    except Stopped as stop:
        return _fail(1, _TOO_SHORT.get(str(stop), str(stop)))
    except MemoryError:
        return _fail(1, "out of memory")
    except OSError as error:
        return _fail(1, str(error))


def _fail(status: int, *messages: str) -> int:
    for message in messages:
        click.echo(f"error: {message}", err=True)
    return status
