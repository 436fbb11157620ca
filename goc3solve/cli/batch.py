"""`goc3solve batch`."""

from pathlib import Path
from typing import Any

import click

from goc3solve.batch.folder import BatchFolder
from goc3solve.batch.placement import require_scheduler
from goc3solve.batch.queue import Queue
from goc3solve.batch.sources import find_cases
from goc3solve.cli.solve import take_backends, take_experiment
from goc3solve.cli.text import echo_table
from goc3solve.driver.preflight import check_backends, require_compiler
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.options import BOUND_METHODS


def batch_command(
    sources: tuple[Path, ...],
    output_dir: Path,
    with_bound: bool,
    bound_method: str | None,
    scheduler: str | None,
    quiet: bool,
    **settings: Any,
) -> int:
    require_compiler()
    take_experiment(dict(settings))
    cases = find_cases(sources, output_dir)
    if scheduler:
        require_scheduler(scheduler)
        settings["workers"] = settings["workers"] or 1  # each Dask thread takes a case
    else:
        check_backends(take_backends(dict(settings)))
    queue = Queue(BatchFolder(output_dir), cases, bound_method or (BOUND_METHODS[0] if with_bound else None), settings)
    try:
        for done, row in enumerate(queue.work(scheduler), 1):
            if not quiet or row["status"] != "solved":
                detail = " ".join(str(row[key]) for key in ("z", "message") if row.get(key) not in (None, ""))
                click.echo(f"[{done}/{len(queue.jobs)}] {row['case']}: {row['status']} {detail}", err=True)
    except Stopped as stop:
        raise Stopped(f"{stop}; the same command resumes the batch") from None
    solved, total = sum(row["status"] == "solved" for row in queue.rows), len(queue.rows)
    before = total - len(queue.jobs)
    echo_table({"solved": f"{solved} of {total} ({before} before)", "written": str(output_dir / "summary.csv")})
    return 0 if solved == total else 1
