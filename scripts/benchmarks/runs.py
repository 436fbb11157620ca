"""What the benchmarks share: running the installed command, measuring it, and resuming."""

import argparse
import contextlib
import csv
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

Row = dict[str, Any]
_SWITCH_KEYS = ("acl_switch_up_allowed", "acl_switch_dn_allowed", "xfr_switch_up_allowed", "xfr_switch_dn_allowed")


@dataclass(frozen=True)
class Measured:
    status: int
    stdout: str
    seconds: float
    peak_gb: float  # summed over the process and its children


def command(*arguments: object) -> list[str]:
    """The `goc3solve` installed beside this Python, or else the one on the PATH."""
    return [shutil.which("goc3solve", path=Path(sys.executable).parent) or "goc3solve", *map(str, arguments)]


def measure(*arguments: object, enough: Callable[[], bool] | None = None, checkout: Path | None = None) -> Measured:
    """The command is interrupted once it has done `enough`. `checkout` runs another version of it."""
    began, peak = time.monotonic(), 0
    environment = os.environ | ({"PYTHONPATH": str(checkout.resolve())} if checkout else {})
    with tempfile.TemporaryFile("w+") as stdout:
        process = psutil.Popen(command(*arguments), stdout=stdout, stderr=subprocess.DEVNULL, env=environment)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
                if enough and enough():
                    enough = None
                    process.send_signal(signal.SIGINT)
                process.wait(0.25)
        seconds = time.monotonic() - began
        stdout.seek(0)
        return Measured(process.wait(), stdout.read(), seconds, peak / 1e9)


def solve(
    case: Path, output: Path, timeout: float | None, *options: object,
    enough: Callable[[list[Row]], bool] | None = None, checkout: Path | None = None,
) -> Row:  # fmt: skip
    """One run, with its file scored by `goc3solve evaluate`. It ends early once its log shows `enough`."""
    output.with_suffix(".log.jsonl").unlink(missing_ok=True)
    done = None if enough is None else lambda: enough(read_log(output))
    arguments = "solve", case, "--output", output, *(("--timeout", timeout) if timeout else ()), "--quiet", *options
    run = measure(*arguments, enough=done, checkout=checkout)
    row: Row = {"status": run.status, "timeout": timeout, "seconds": run.seconds, "peak_gb": run.peak_gb}
    if run.status == 0:
        barred = [] if "--allow-switching" in options else ["--no-switching"]
        score = json.loads(measure("evaluate", case, output, "--json", *barred).stdout)
        row |= {"z": score["z"], "feasible": score["feas"], "score": score, "log": read_log(output)}
    return row


def confirmed(
    settings: argparse.Namespace, case: Path, stem: Path, timeout: float, *options: object,
    enough: Callable[[list[Row]], bool] | None = None,
) -> Row:  # fmt: skip
    """A remembered solve. With an evaluator, it is feasible only if that agrees, and gives the same z."""
    output = stem.with_suffix(".json")
    row = remembered(stem.with_suffix(".result"), lambda: solve(case, output, timeout, *options, enough=enough))
    if settings.evaluator and row["status"] == 0:
        switching = "--allow-switching" in options
        check = remembered(stem.with_suffix(".official"), lambda: official(settings.evaluator, case, output, switching))
        same = math.isclose(check["z"], row["z"], rel_tol=1e-9, abs_tol=1e-4)
        row["feasible"] = row["feasible"] and check["feasible"] and same
    return row


def fault(row: Row) -> str | None:
    """Why a solve would score nothing."""
    return "INFEASIBLE" if not row.get("feasible") else "LATE" if row["seconds"] > row["timeout"] else None


def z_by(log: list[Row], seconds: float = math.inf) -> float:
    return max((entry["z"] for entry in log if "z" in entry and entry["elapsed"] <= seconds), default=-math.inf)


def seconds_until(log: list[Row], z: float, clock: str = "elapsed") -> float:
    return next((entry[clock] for entry in log if entry.get("z", -math.inf) >= z), math.inf)


def bound(case: Path, method: str, timeout: float, *options: object) -> Row:
    run = measure("bound", case, "--method", method, "--timeout", timeout, "--json", "--quiet", *options)
    return (json.loads(run.stdout) if run.status == 0 else {}) | {
        "timeout": timeout,
        "seconds": run.seconds,
        "peak_gb": run.peak_gb,
    }


def read_log(output: Path) -> list[Row]:
    """The whole lines so far."""
    path = output.with_suffix(".log.jsonl")
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def official(evaluator: Path, case: Path, solution: Path, allow_switching: bool) -> Row:
    """`evaluator` is a checkout of C3DataUtilities, with its own environment in the folder `venv`."""
    from goc3solve.data.files import read_json

    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "case.json").write_text(json.dumps(read_json(case)))
        arguments = [
            evaluator.resolve() / "venv/bin/python",
            evaluator.resolve() / "check_data.py",
            "--problem",
            "case.json",
        ]
        arguments += [
            "--solution",
            solution.resolve(),
            "--parameters",
            json.dumps(dict.fromkeys(_SWITCH_KEYS, allow_switching)),
        ]
        began = time.monotonic()
        subprocess.run(list(map(str, arguments)), cwd=folder, capture_output=True, check=True)
        seconds, found = time.monotonic() - began, json.loads((Path(folder) / "summary.json").read_text())["evaluation"]
    return {"z": found["z"], "feasible": found["feas"], "seconds": seconds}


def remembered(path: Path, compute: Callable[[], Row]) -> Row:
    """Each result is saved as it comes, so that a benchmark resumes where it stopped."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute()))
    return dict(json.loads(path.read_text()))


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("cases", type=Path, help="the folder of cases")
    arguments.add_argument(
        "--results", type=Path, default=Path("results"), help="where results are kept (default: results)"
    )
    arguments.add_argument(
        "--only", nargs="+", default=[""], metavar="TEXT", help="just the names that contain one of these"
    )
    return arguments


def chosen(name: str, only: list[str]) -> bool:
    return any(text in name for text in only)


def case_files(folder: Path, only: list[str]) -> dict[str, Path]:
    return {p.name.partition(".json")[0]: p for p in sorted(folder.glob("*.json*")) if chosen(p.name, only)}


def references(folder: Path) -> dict[str, Row]:
    with (folder / "reference.csv").open() as file:
        return {row.pop("case"): {k: float(v) if v else None for k, v in row.items()} for row in csv.DictReader(file)}


def percent(value: float | None, reference: float | None, digits: int = 4) -> str:
    """How far `value` lies above `reference`."""
    return "" if value is None or not reference else f"{100 * (value - reference) / abs(reference):+.{digits}f}%"


def table(rows: Iterable[Row]) -> str:
    """A Markdown table with the keys of all rows as its columns."""
    rows = list(rows)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns), *([str(row.get(column, "")) for column in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
