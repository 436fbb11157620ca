"""A batch's output folder: which source has which name, what has been solved, and summary.csv."""

import contextlib
import csv
import io
import math
import shutil
from pathlib import Path
from typing import Any

import orjson

from goc3solve.batch.job import LOG, PROOF, SOLUTION, score
from goc3solve.batch.log_facts import log_facts
from goc3solve.batch.sources import Source
from goc3solve.data.csv_text import inert
from goc3solve.data.errors import InputError
from goc3solve.data.files import lock_folder, read_json, reading, write_atomically
from goc3solve.runtime.earlier import EarlierSolutions, Kept
from goc3solve.runtime.log import read_log
from goc3solve.runtime.options import default_log

FORMAT_VERSION = 1
Row = dict[str, Any]
STATE, SUMMARY = ".batch.json", "summary.csv"


class BatchFolder:
    """`rows` maps each source's path to its row. A name, once given, stays."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path.resolve(), lock_folder(path, "batch")
        self.rows: dict[str, Row] = read_state(path / STATE) if (path / STATE).exists() else {}
        for row in self.rows.values():
            if "stages" not in row:  # as earlier releases left it
                self._describe(row)

    def enrol(self, sources: list[Source]) -> list[Row]:
        """A name that is taken, or that two new sources want, grows by the source's parent folders until it is free."""
        new = [source for source in sources if str(source.path) not in self.rows]
        taken = {row["case"].lower() for row in self.rows.values()} | {SUMMARY}
        wanted = [source.name.lower() for source in new]
        for source in new:
            parents = source.path.parts[1 : -len(Path(source.name).parts)]
            names = ["/".join([*parents[len(parents) - k :], source.name]) for k in range(min(len(parents), 3) + 1)]
            names += [f"{source.name}-{k}" for k in range(2, len(taken) + 3)]
            name = next(n for n in names[wanted.count(source.name.lower()) > 1 :] if n.lower() not in taken)
            taken.add(name.lower())
            self.rows[str(source.path)] = {"case": name, "status": "pending", "source": str(source.path)}
            self._describe(self.rows[str(source.path)])
        self.save()
        return [self.rows[str(source.path)] for source in sources]

    def folder(self, row: Row) -> Path:
        return self.path / str(row["case"])

    def is_solved(self, row: Row) -> bool:
        return row["status"] == "solved" and (self.folder(row) / "solution.json").is_file()

    def expire(self, row: Row, inputs: Row) -> None:
        """Mark a result as stale unless it came from these `inputs`. Release 1.0 recorded none, and is believed."""
        if row["status"] in ("solved", "stale"):
            row["status"] = "solved" if _chosen(row.setdefault("inputs", inputs)) == _chosen(inputs) else "stale"

    def store(self, row: Row, fields: Row, inputs: Row) -> None:
        """Take in a finished job, whose files are in `scratch`. A stale result stays until a new one replaces it."""
        failed = fields.get("status", "solved") != "solved"
        if failed and row["status"] == "stale":
            fields = {"message": fields["message"]}
        elif "status" in fields:
            for key in (*PROOF, "bound_method", "proof", "spend", "reason"):
                row.pop(key, None)
            if not failed and (kept := self._take_in(row, fields["z"])):
                fields["message"] = "; ".join(filter(None, (fields["message"], f"kept: {kept}")))
            row["inputs"] = inputs
        shutil.rmtree(self.scratch(row), ignore_errors=True)
        row |= fields
        self._describe(row)
        self.save()

    def _describe(self, row: Row) -> None:
        log = []
        with contextlib.suppress(InputError):
            log = read_log(self.folder(row) / LOG) if row["status"] in ("solved", "stale") else []
        row |= log_facts(row["source"], log)

    def _take_in(self, row: Row, z: float | None) -> Kept | None:
        """A better solution from before stays beside the new one, as does one that a stopped job left in `scratch`."""
        folder, scratch = self.folder(row), self.scratch(row)
        log = next((path for path in (scratch / LOG, folder / LOG) if path.is_file()), None)
        case = next((entry.get("case", "") for entry in (read_log(log) if log else [])), "")
        earlier = EarlierSolutions(folder / SOLUTION, None, case)
        for file in filter(
            Path.is_file, [*EarlierSolutions(scratch / SOLUTION, None, case).files(), scratch / SOLUTION]
        ):
            earlier.set_aside()
            for source, name in ((default_log(file), LOG), (file, SOLUTION)):
                if source.is_file():
                    write_atomically(folder / name, source.read_bytes())
        earlier.find()
        earlier.score(lambda path: score(Path(row["source"]), path))
        earlier.prune(-math.inf if z is None else z)
        return earlier.best

    def scratch(self, row: Row) -> Path:
        return self.folder(row) / ".new"

    def workplace(self, row: Row) -> Path:
        """Where a job writes: beside a result that must be kept for now, and otherwise in place."""
        return self.scratch(row) if row["status"] == "stale" else self.folder(row)

    def save(self) -> None:
        columns = ["case", "status", "z", "feasible", "seconds", "message"]
        if any("bound" in row for row in self.rows.values()):
            columns[-1:] = ["bound", "gap", "message", "cost_gap"]  # scripts may read the others by position
        elif any(row.get("proof") for row in self.rows.values()):
            columns += PROOF
        text, rows = io.StringIO(), [with_proof(row) | _stage_columns(row) for row in self.rows.values()]
        stages = sorted({name for row in self.rows.values() for name in _stage_columns(row)})
        writer = csv.DictWriter(
            text, [*columns, "spend", "reason", "network", "division", *stages], extrasaction="ignore"
        )
        writer.writeheader()
        writer.writerows({key: inert(value) for key, value in row.items()} for row in rows)
        try:
            write_atomically(
                self.path / STATE, orjson.dumps({"format": FORMAT_VERSION, "cases": list(self.rows.values())})
            )
            write_atomically(self.path / SUMMARY, text.getvalue().encode())
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None


def _chosen(inputs: Row) -> Row:
    """Without the options that are unset, off or 0 by default, so that a new one leaves stored results finished."""
    return {name: value for name, value in inputs.items() if value or (value is not None and name.endswith("gap"))}


def _stage_columns(row: Row) -> Row:
    return {f"seconds_{stage.lower().replace(' ', '_')}": seconds for stage, seconds in row["stages"].items()}


def with_proof(row: Row) -> Row:
    """With the tighter of the bounds from `--gap` and from `--bound`, unless the paper's own was asked for."""
    proof = row.get("bound_method") != "periods" and row.get("proof")
    return row | proof if proof and (row.get("bound") is None or proof["bound"] < row["bound"]) else row


def read_state(path: Path) -> dict[str, Row]:
    with reading(path):
        state = read_json(path)
        try:
            if state["format"] > FORMAT_VERSION:
                raise InputError("was written by a newer goc3solve; upgrade to resume this batch")
            return {row["source"]: {"case": row["case"], "status": row["status"], **row} for row in state["cases"]}
        except (KeyError, TypeError):
            raise InputError("is not the state of a batch; remove it to start again") from None
