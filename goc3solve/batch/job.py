"""One case of a batch, in a process of its own, so that its deadline and its failures stay its own."""

import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import orjson

from goc3solve.runtime.earlier import logged
from goc3solve.runtime.local_pool import python_command
from goc3solve.runtime.log import read_log
from goc3solve.runtime.worker import PARENT_VARIABLE

SOLUTION, LOG = "solution.json", "solution.log.jsonl"
_NOTES = "optimised", "target", "not written"
PROOF = "bound", "gap", "cost_gap"


@dataclass(frozen=True)
class Job:
    """The command-line options for each step; None for a step that is not wanted."""

    solve: list[str] | None
    bound: list[str] | None


def run_job(case: Path, folder: Path, job: Job) -> dict[str, Any]:
    """The fields that the job adds to its row."""
    folder.mkdir(parents=True, exist_ok=True)
    row: dict[str, Any] = {}
    if job.solve is not None:
        began = time.monotonic()
        done = _run("solve", case, "--output", folder / SOLUTION, "--quiet", *job.solve)
        entries = read_log(folder / LOG) if done.returncode == 0 and (folder / LOG).is_file() else []
        saved = logged(folder / SOLUTION, folder / LOG)
        # The deadline may have fallen between writing the file and scoring it.
        z = (saved.z if saved else score(case, folder / SOLUTION)) if done.returncode == 0 else None
        status = {0: "solved", 2: "invalid"}.get(done.returncode, "failed")
        row = {
            "status": status,
            "z": z,
            "feasible": int(status == "solved"),
            "seconds": round(time.monotonic() - began, 2),
        }
        end = next((entry for entry in entries if entry["stage"] == "end"), {})
        notes = [f"{kind}: {text}" for kind, text in end.get("notes", {}).items() if kind in _NOTES]
        row |= {"message": _message(done) or "; ".join(notes), "spend": end.get("spend"), "reason": end.get("reason")}
        row["proof"] = {key: end.get(key) for key in PROOF} if end.get("bound") is not None else {}
    if job.bound is not None and row.get("feasible", 1):
        done = _run("bound", case, "--solution", folder / SOLUTION, "--json", "--quiet", *job.bound)
        facts = orjson.loads(done.stdout) if done.returncode == 0 else {}
        row |= {key: facts.get(key) for key in PROOF} | {"bound_method": facts.get("method")}
        row |= {"message": _message(done)} if done.returncode else {}
    return row


def score(case: Path, solution: Path) -> float | None:
    """None for a file that is no feasible solution of the case."""
    done = _run("evaluate", case, solution, "--json")
    return orjson.loads(done.stdout)["z"] if done.returncode == 0 else None


def run_job_remotely(case: bytes, files: dict[str, bytes], job: Job) -> tuple[dict[str, Any], dict[str, bytes]]:
    """On a worker that shares no disk: the files come and go as bytes."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, payload in (files | {"case": case}).items():
            (folder / name).write_bytes(payload)
        row = run_job(folder / "case", folder, job)
        row["message"] = row.get("message", "").replace(f"{folder / 'case'}: ", "")
        return row, {name: (folder / name).read_bytes() for name in (SOLUTION, LOG) if (folder / name).exists()}


def _run(*arguments: object) -> subprocess.CompletedProcess:
    command = python_command("goc3solve", *arguments)
    command["env"][PARENT_VARIABLE] = str(os.getpid())
    with subprocess.Popen(**command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, process_group=0) as process:
        try:
            stdout, stderr = process.communicate()
        finally:
            process.terminate()  # on an interrupt, it keeps its best file and ends its own workers
    return subprocess.CompletedProcess(command["args"], process.returncode, stdout, stderr)


def _message(done: subprocess.CompletedProcess) -> str:
    errors = [
        line.removeprefix("error: ")
        for line in done.stderr.decode(errors="replace").splitlines()
        if line.startswith("error: ")
    ]
    return "" if done.returncode == 0 else errors[0] if errors else f"ended with status {done.returncode}"
