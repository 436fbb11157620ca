"""What a batch still has to do, and the loop that does it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from goc3solve.batch.folder import BatchFolder, Row
from goc3solve.batch.job import Job
from goc3solve.batch.placement import run_here, run_on_dask
from goc3solve.batch.sources import Source, fingerprint
from goc3solve.runtime.deadline import DIVISION_SECONDS

_BOUND_SETTINGS = ("timeout", "work_limit", "seed", "workers", "cost_gap", "nlp_solver", "mip_solver", "conic_solver")


class Queue:
    """`settings` are the options of `solve`. `rows` are all the cases', and `jobs` those that need work."""

    def __init__(
        self, folder: BatchFolder, cases: list[Source], bound_method: str | None, settings: dict[str, Any]
    ) -> None:
        self.folder, self.rows = folder, folder.enrol(cases)
        self._longest = settings["timeout"] or max(DIVISION_SECONDS.values())
        options = {name: value for name, value in settings.items() if name != "workers"}
        self._inputs = {row["source"]: {"case": fingerprint(Path(row["source"])), **options} for row in self.rows}
        for row in self.rows:
            folder.expire(row, self._inputs[row["source"]])
        folder.save()
        jobs = ((row, _job(folder, row, bound_method, settings)) for row in self.rows)
        self.jobs = [(row, job) for row, job in jobs if job != Job(None, None)]

    def work(self, scheduler: str | None) -> Iterator[Row]:
        """Each row, once its result is stored."""
        folder, jobs = self.folder, self.jobs
        for row, fields in run_on_dask(folder, jobs, scheduler, self._longest) if scheduler else run_here(folder, jobs):
            folder.store(row, fields, self._inputs[row["source"]])
            yield row


def _job(folder: BatchFolder, row: Row, bound_method: str | None, settings: dict[str, Any]) -> Job:
    def flags(chosen: dict[str, Any]) -> list[str]:
        given = {
            f"--{name.replace('_', '-')}": value
            for name, value in chosen.items()
            if value is not None and value is not False
        }
        return [flag if value is True else f"{flag}={value}" for flag, value in given.items()]

    solved = folder.is_solved(row)
    limit = {"timeout": settings["timeout"] or DIVISION_SECONDS.get(settings["division"])}
    bound = flags({name: settings[name] for name in _BOUND_SETTINGS} | limit | {"method": bound_method})
    bounded = solved and row.get("bound") is not None and row.get("bound_method", "coupled") == bound_method
    return Job(
        None if solved else flags(settings),
        bound if bound_method and not bounded else None,
    )
