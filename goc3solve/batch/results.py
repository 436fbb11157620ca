"""What a batch folder holds, for a report. It is only read, so a batch may still be running there."""

import contextlib
from pathlib import Path

from goc3solve.batch.folder import STATE, Row, read_state, with_proof
from goc3solve.batch.job import LOG
from goc3solve.batch.log_facts import log_facts
from goc3solve.data.errors import InputError
from goc3solve.runtime.log import read_log


def read_results(folder: Path) -> list[Row]:
    """Each case's row, with its `log`."""
    if not (folder / STATE).is_file():
        raise InputError(f"{folder}: is not the output folder of a batch: it has no {STATE}")
    rows = []
    for row in read_state(folder / STATE).values():
        log = []
        with contextlib.suppress(InputError):
            log = read_log(folder / row["case"] / LOG) if row["status"] == "solved" else []
        rows.append(with_proof(row) | log_facts(row["source"], log) | {"log": log})
    return rows
