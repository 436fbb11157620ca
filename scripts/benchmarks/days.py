"""How soon small cases are near their optimum, and proven to be: real days of RTS-GMLC, and the 73-bus event cases."""

from argparse import Namespace
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import congested
import runs
from runs import Row

import goc3solve

BEST = {"2020-07-06": 2_112_438, "2020-08-12": 2_571_162, "2020-01-21": 1_212_061}  # costs known before release 1.3
SEEDS, _MOMENTS, _EARLY, _SETTLED = range(3), (10, 30), 15, 120


def day_case(settings: Namespace, day: str) -> Path:
    """Without the system's one store, as the best costs are. So it is an official case."""
    if not (path := Path(settings.results / "days" / f"{day}.json")).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        case = goc3solve.convert(settings.cases.parent / "grids/rts_gmlc", start=day, hours=24).case
        goc3solve.write_case(goc3solve.take_out(case, "313_STORAGE_1"), path)
    return path


def _until(settings: Namespace, case: Path, name: str, seconds: float, *options: object) -> Row:
    """A run with the default timeout, which is interrupted."""
    stem, enough = settings.results / "days" / name, lambda log: bool(log) and log[-1]["elapsed"] > seconds
    run = partial(runs.solve, case, stem.with_suffix(".solution.json"), None, *options, enough=enough)
    return runs.remembered(stem.with_suffix(".result"), run)


def _range(shares: Iterable[float]) -> str:
    least, *_, most = sorted(shares)
    return f"{least:+.2%} to {most:+.2%}"


def days(settings: Namespace) -> list[Row]:
    """The cost above the best known, over the seeds."""
    lines = []
    for day in (day for day in BEST if runs.chosen(day, settings.only)):
        case = day_case(settings, day)
        logs = [_until(settings, case, f"{day}-{seed}", _MOMENTS[-1], "--seed", seed)["log"] for seed in SEEDS]
        above = {f"After {s} s": _range(-runs.z_by(log, s) / BEST[day] - 1 for log in logs) for s in _MOMENTS}
        lines.append({"Day": day, "Best known": f"{BEST[day]:,}"} | above)
    return lines


def settled(settings: Namespace) -> list[Row]:
    """How far the seeds end from each other, and from their bounds."""
    cases = {day: day_case(settings, day) for day in BEST if runs.chosen(day, settings.only)}
    cases |= {entry.name: entry.case for entry in congested.entries(settings) if entry.name.startswith("rts")}
    lines, seconds = [], _SETTLED * settings.time_factor
    for name, case in cases.items():
        ends = [_proven(settings, case, name, seconds, seed)["log"][-1] for seed in SEEDS]
        least, *_, most = sorted(end["spend"] for end in ends)
        lines.append({
            "Case": f"`{name}`", "Limit, s": f"{seconds:g}", "Least spend": f"{least:,.0f}",
            "The seeds' range": f"{most / least - 1:.2%}",
            "`cost_gap` by seed": ", ".join(f"{end['cost_gap']:.2%}" for end in ends),
        })  # fmt: skip
    return lines


def _proven(settings: Namespace, case: Path, name: str, seconds: float, seed: int) -> Row:
    stem = settings.results / "settled" / f"{name}-{seed}"
    run = partial(runs.solve, case, stem.with_suffix(".json"), seconds, "--cost-gap", 0.001, "--seed", seed)
    return runs.remembered(stem.with_suffix(".result"), run)


def early_proofs(settings: Namespace) -> list[Row]:
    lines = []
    for name, case in runs.case_files(settings.cases, ["N00073"]).items():
        if runs.chosen(name, settings.only):
            log = _until(settings, case, name, _EARLY, "--cost-gap", 0.001)["log"]
            early = [entry for entry in log if entry["elapsed"] <= _EARLY]
            bound, saved = (next(e for e in reversed(early) if e["stage"] == stage) for stage in ("bound", "save"))
            gap = (bound["bound"] - saved["z"]) / abs(saved["spend"])
            lines.append({"Case": name, f"`cost_gap` after {_EARLY} s": f"{gap:.2%}"})
    return lines
