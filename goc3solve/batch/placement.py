"""Where a batch's jobs run: here, one after another, or on a Dask cluster."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from goc3solve.batch.folder import BatchFolder, Row
from goc3solve.batch.job import SOLUTION, Job, run_job, run_job_remotely
from goc3solve.data.errors import InputError
from goc3solve.data.files import read_stored, write_atomically
from goc3solve.runtime.dask_pool import connect, disconnect, submit
from goc3solve.runtime.deadline import Stopped

_CONNECT_SECONDS, _POLL_SECONDS = 10.0, 0.1
_LIMITS_AWAITED, _TRANSFER_SECONDS = 6, 600.0  # a solve and a bound, each of which Dask may start three times


def _failure(cause: object) -> Row:
    return {"status": "failed", "feasible": 0, "z": None, "message": str(cause)}


def require_scheduler(address: str) -> None:
    disconnect(connect(address, _CONNECT_SECONDS))


def run_here(folder: BatchFolder, jobs: list[tuple[Row, Job]]) -> Iterator[tuple[Row, Row]]:
    for row, job in jobs:
        try:
            yield row, run_job(Path(row["source"]), folder.workplace(row), job)
        except OSError as error:
            yield row, _failure(error)


def run_on_dask(
    folder: BatchFolder, jobs: list[tuple[Row, Job]], address: str, longest: float
) -> Iterator[tuple[Row, Row]]:
    """One case per Dask thread at a time, so that this process never holds more. Dask reruns a lost worker's case."""
    client, waiting, running = connect(address, _CONNECT_SECONDS), list(jobs), list[tuple[Any, Row, float]]()
    try:
        while waiting or running:
            while waiting and len(running) < max(sum(client.nthreads().values()), 1):
                row, job = waiting.pop(0)
                try:
                    files = {} if job.solve is not None else {SOLUTION: (folder.folder(row) / SOLUTION).read_bytes()}
                    future = submit(client, run_job_remotely, read_stored(Path(row["source"])), files, job)
                    running.append((future, row, time.monotonic() + _LIMITS_AWAITED * longest + _TRANSFER_SECONDS))
                except (OSError, InputError) as error:
                    yield row, _failure(error)
            time.sleep(_POLL_SECONDS)
            if client.status != "running":
                raise OSError(f"its connection is {client.status}")
            for entry in [entry for entry in running if entry[0].done() or time.monotonic() > entry[2]]:
                running.remove(entry)
                yield entry[1], _collect(entry[0], folder.scratch(entry[1]))
    except Exception as error:  # Dask reports a closed connection in many ways
        raise Stopped(f"the scheduler at {address} is lost ({error})") from None
    finally:
        disconnect(client)


def _collect(future: Any, folder: Path) -> Row:
    if future.status != "finished":
        return _failure(f"the Dask task ended as '{future.status}'")
    fields, files = future.result()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, payload in files.items():
            write_atomically(folder / name, payload)
    except OSError as error:
        return _failure(error)
    return dict(fields)
