"""How soon a case is solved well: against an earlier release on the same machine, and on simulated workers."""

import math
import time
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import congested
import runs
from runs import Row
from scale import STAND_INS, case_file
from simulate import simulate

WORKERS = 48
_LARGE = *STAND_INS, "tile4", "tile12", "ACTIVSg10k"
_LIMIT, _SHORT = 300, 30
_USEFUL, _CLOSE = 0.1, 5e-3  # of the spend
_WARM_UP = Path(__file__).resolve().parents[2] / "cases/congested_valley.json"


def _solved(settings: Namespace, case: Path, checkout: Path | None = None, goal: float = math.inf) -> Row:
    """With the default timeout. It is interrupted at the `goal`, or else at the limit."""
    stem = settings.results / "sooner" / f"{case.name.partition('.json')[0]}-{'release' if checkout else 'now'}"

    def run() -> Row:
        output = stem.with_suffix(".json")
        runs.solve(_WARM_UP, output, 100, "--gap", 0.1, checkout=checkout)  # fills the cache of compiled code
        end = time.monotonic() + _LIMIT * (1 if checkout else settings.time_factor)
        return runs.solve(
            case, output, None, checkout=checkout, enough=lambda log: runs.z_by(log) >= goal or time.monotonic() > end
        )

    return runs.remembered(stem.with_suffix(".result"), run)


def _goal(*rows: Row, within: float = _CLOSE) -> float:
    best = max(rows, key=lambda row: row["z"])
    return float(best["z"] - within * abs(best["score"]["z_value"] - best["z"]))


def _seconds(seconds: float) -> str:
    return f"{seconds:.0f}" if seconds < math.inf else "never"


def sooner(settings: Namespace) -> list[Row]:
    lines = []
    for name in (name for name in _LARGE if runs.chosen(name, settings.only)):
        case = case_file(settings, name)
        rows = [_solved(settings, case)]
        rows += [_solved(settings, case, settings.release, _goal(*rows))] if settings.release else []
        lines.append({"Case": f"`{name}`"})
        for within in (_USEFUL, _CLOSE):
            seconds = (runs.seconds_until(row["log"], _goal(*rows, within=within)) for row in rows)
            lines[-1][f"Within {100 * within:g}%, s"] = " against ".join(map(_seconds, seconds))
        lines[-1]["GB"] = " against ".join(f"{row['peak_gb']:.1f}" for row in rows)
    return lines


def _simulated(case: Path, output: Path, timeout: float, goal: float) -> Row:
    simulate(case, output, goal, workers=WORKERS, work_limit=timeout)
    return {"log": runs.read_log(output)}


def _races(settings: Namespace) -> Iterator[tuple[str, str, Path, Row, float, float]]:
    """Each case with its goal in words, its run on two workers, the goal, and the simulated run's limit."""
    for name in (name for name in ("tile4", "d2-9591") if runs.chosen(name, settings.only)):
        row = _solved(settings, case := case_file(settings, name))
        yield name, f"Within {_CLOSE:.1%} of the spend", case, row, _goal(row), _LIMIT
    small = runs.case_files(settings.cases, ["C3E4N00073D2_scenario_911"])
    for entry in congested.entries(settings):
        small |= {entry.name: entry.case} if entry.name == "rts-01-27" else {}
        if entry.name == "ferc-4917":
            yield entry.name, "`best_z`", entry.case, entry.solved(), entry.best_z, entry.seconds
    for name, case in small.items():
        if runs.chosen(name, settings.only):
            row = _solved(settings, case)
            yield name, f"The z of two workers in {_LIMIT} s", case, row, row["z"], _SHORT


def cores(settings: Namespace) -> list[Row]:
    lines = []
    for name, words, case, two, goal, timeout in _races(settings):
        output = settings.results / "cores" / f"{name}.json"
        log = runs.remembered(output.with_suffix(".result"), partial(_simulated, case, output, timeout, goal))["log"]
        few, many = (runs.seconds_until(each, goal, "work") for each in (two["log"], log))
        short = f"{(goal - runs.z_by(log)) / (two['score']['z_value'] - two['z']):.2%} short after {timeout:g}"
        seconds = {
            "2 workers, work": _seconds(few),
            f"{WORKERS} simulated, work": _seconds(many) if many < math.inf else short,
        }
        lines.append({"Case": f"`{name}`", "Goal": words} | seconds)
    return lines
