"""How soon a large case is solved well, against an earlier release on the same machine."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import runs
from commitment import stitched_case
from runs import Row
from scale import case_file, periods_bound

_STITCHED = [f"C3E4N00617D1_scenario_{number}" for number in ("015", "921")]
_LIMIT = 600
_WARM_UP = Path(__file__).resolve().parents[2] / "cases/congested_valley.json"


def _goals(settings: Namespace) -> Iterator[tuple[str, Path, float]]:
    if runs.chosen("tile4", settings.only):
        case = case_file(settings, "tile4")
        yield "`tile4` within 0.05% of `periods`", case, periods_bound(case) * (1 - 5e-4)
    if runs.chosen("stitched", settings.only):
        case, known = stitched_case(settings, _STITCHED, rounds=5)
        yield "10 stitched within 0.2% of their spend", case, known["z"] - 2e-3 * (known["z_value"] - known["z"])


def seconds_to(goal: float, case: Path, folder: Path, checkout: Path | None) -> float:
    stem = folder / f"{case.stem}-{'release' if checkout else 'now'}"

    def run() -> Row:
        output = stem.with_suffix(".json")
        runs.solve(_WARM_UP, output, 100, "--gap", 0.1, checkout=checkout)  # fills the cache of compiled code
        return runs.solve(case, output, _LIMIT, enough=lambda log: runs.z_by(log) >= goal, checkout=checkout)

    return runs.seconds_until(runs.remembered(stem.with_suffix(".result"), run)["log"], goal)


def sooner(settings: Namespace) -> list[Row]:
    lines, folder = [], settings.results / "sooner"
    for work, case, goal in _goals(settings):
        now = seconds_to(goal, case, folder, None)
        lines.append({"Work": work, "Seconds": f"{now:.0f}"})
        if settings.release:
            then = seconds_to(goal, case, folder, settings.release)
            never = then > _LIMIT
            lines[-1]["The earlier release"] = f"not in {_LIMIT}" if never else f"{then:.0f}"
            lines[-1]["Ratio"] = f"{'under ' * never}{now / min(then, _LIMIT):.2f}"
    return lines
