"""Industry-scale cases: tiles of the 2,000-bus case, and PGLib grids over a division's horizon."""

import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

import runs
import twin_case
from case_parts import save
from pglib import network_file
from pglib_case import market_case
from runs import Row
from tile_case import tile

from goc3solve.data.files import read_json

TILED = "C3E4N02000D1_scenario_003"
WORK = {"tile4": 600, "tile12": 600, "d2-19402_goc": 1200}
# For the competition's large networks: a division, a PGLib grid, and the options of `twin_case.py`.
STAND_INS = {
    "d2-snem": "d2 1803_snem --energy --overload 1e5",
    "d2-4601": "d2 4601_goc --sloped",
    "d3-6468": "d3 6468_rte --sloped",
    "d2-9591": "d2 9591_goc --sloped",
}
OVERLOADED = {"tight-4601": "d1 4601_goc --sloped --ratings 0.3", "tight-6468": "d1 6468_rte --sloped --ratings 0.6"}
_BOUNDED = "tile4", "tile12"


def case_file(settings: Namespace, name: str) -> Path:
    path = settings.results / "scale" / f"{name}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        save(_document(settings, name), path)
    return Path(path)


def _document(settings: Namespace, name: str) -> Row:
    if name.startswith("tile"):
        return tile(read_json(runs.case_files(settings.cases, [TILED])[TILED]), int(name[4:]))
    if words := (STAND_INS | OVERLOADED).get(name):
        division, grid, *options = words.split()
        options += ["--seed", "7", "--hour", "0"]
        return twin_case.twin(twin_case.parse([division, str(network_file(grid)), "", *options]))
    if name.startswith("ACTIV"):
        return twin_case.twin(twin_case.parse(["d1", str(settings.cases.parent / f"grids/case_{name}.m"), ""]))
    return market_case(name[:2], network_file(name[3:]))


def periods_bound(case: Path) -> float:
    return runs.remembered(case.with_suffix(".periods"), lambda: runs.bound(case, "periods", 3600))["bound"]


def _has_passed(stage: str, log: list[Row]) -> bool:
    return stage in [entry["stage"] for entry in log[:-1]]


def solved(settings: Namespace, name: str) -> Row:
    stem = case_file(settings, name).with_name(f"{name}-solution")
    enough = partial(_has_passed, "commitment search" if name == "tile4" else "contingency re-solves")
    run = partial(
        runs.solve,
        case_file(settings, name),
        stem.with_suffix(".json"),
        WORK[name],
        enough=enough if settings.quick else None,
    )
    return runs.remembered(stem.with_suffix(".result"), run)


def solved_tile(settings: Namespace) -> Path:
    solved(settings, "tile4")
    return case_file(settings, "tile4").with_name("tile4-solution.json")


def _line(settings: Namespace, name: str) -> Row:
    row = solved(settings, name)
    score, log = row["score"], row["log"]
    imbalance = (score["sum_bus_t_z_p"] + score["sum_bus_t_z_q"]) / (score["z_value"] - score["z"])
    bound = periods_bound(case_file(settings, name)) if name in _BOUNDED else None
    return {
        "Case": f"`{name}`",
        "Limit, s": WORK[name],
        "Used, s": f"{row['seconds']:.0f}",
        "First file, s": f"{next(e['elapsed'] for e in log if e['stage'] == 'save'):.0f}",
        "First dispatch, s": f"{next(e['elapsed'] for e in log if e['stage'] == 'first dispatch'):.0f}",
        "Periods re-solved": sum(e["periods"] for e in log if e["stage"] == "contingency re-solves"),
        "Gap to `periods`": runs.fault(row) or (f"{1 - row['z'] / bound:.3%}" if bound else ""),
        "Imbalance, of the spend": f"{imbalance:.0e}",
        "GB": f"{row['peak_gb']:.1f}",
    }


def scale(settings: Namespace) -> list[Row]:
    return [_line(settings, name) for name in WORK if runs.chosen(name, settings.only)]


def _publishing(case: Path, solution: Path) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        scored = runs.measure("evaluate", case, solution)
        exported = runs.measure("export", case, solution, "--output-dir", folder)
    assert exported.status == 0
    return {"evaluate": scored.seconds, "export": exported.seconds, "GB": exported.peak_gb}


def publishing(settings: Namespace) -> list[Row]:
    case, solution = case_file(settings, "tile4"), solved_tile(settings)
    row = runs.remembered(case.with_suffix(".export"), partial(_publishing, case, solution))
    first = next(entry for entry in solved(settings, "tile4")["log"] if entry["stage"] == "first dispatch")["seconds"]
    seconds = {"`evaluate`, s": row["evaluate"], "`export`, s": row["export"], "First dispatch, s": first}
    return [{name: f"{value:.1f}" for name, value in (seconds | {"Ratio": row["export"] / first}).items()}]


def _overloads(score: Row) -> float:
    return float(
        sum(abs(score[key]) for key in ("sum_acl_t_z_s", "sum_xfr_t_z_s", "z_k_worst_case", "z_k_average_case"))
    )


def large_switching(settings: Namespace) -> list[Row]:
    lines = []
    for name in (name for name in OVERLOADED if runs.chosen(name, settings.only)):
        case, limit, unconfirmed = case_file(settings, name), 600 * settings.time_factor, Namespace(evaluator=None)
        fixed = runs.confirmed(unconfirmed, case, case.with_name(f"{name}-fixed"), limit)
        free = runs.confirmed(unconfirmed, case, case.with_name(f"{name}-switched"), limit, "--allow-switching")
        cost = _overloads(fixed["score"])
        lines.append({
            "Case": f"`{name}`", "Limit, s": f"{limit:g}",
            "Overloads, of the spend": f"{cost / (fixed['score']['z_value'] - fixed['z']):.1%}",
            "Their cost falls by": f"{1 - _overloads(free['score']) / cost:.0%}",
            "z gains, of their cost": runs.fault(free) or f"{(free['z'] - fixed['z']) / cost:.0%}",
        })  # fmt: skip
    return lines
