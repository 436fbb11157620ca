"""Scores and bounds on the cases of a folder's reference.csv, as a table against that file.

python scripts/benchmark.py CASES --run anytime tailored --evaluator C3DataUtilities
"""

import statistics
from argparse import Namespace
from pathlib import Path

import runs
from runs import Row, percent

SOLVES = {
    "anytime": (), "tailored": ("--algorithm", "tailored"), "basic": ("--algorithm", "basic"),
    "switching": ("--allow-switching",),
}  # fmt: skip
BOUNDS = ("periods", "coupled")


def result(settings: Namespace, kind: str, name: str, case: Path, seconds: float) -> Row:
    stem = settings.results / f"{kind}-{seconds:g}s" / name
    if kind in BOUNDS:
        return runs.remembered(stem.with_suffix(".result"), lambda: runs.bound(case, kind, seconds))
    solution = stem.with_suffix(".json")
    row = runs.remembered(stem.with_suffix(".result"), lambda: runs.solve(case, solution, seconds, *SOLVES[kind]))
    if settings.evaluator and row["status"] == 0:
        check = runs.remembered(
            stem.with_suffix(".official"),
            lambda: runs.official(settings.evaluator, case, solution, kind == "switching"),
        )
        row["feasible"] = (
            row["feasible"] and check["feasible"] and abs(check["z"] - row["z"]) <= 1e-9 * abs(row["z"]) + 1e-4
        )
    return row


def solve_columns(kind: str, row: Row, reference: Row) -> Row:
    best = (kind == "switching" and reference["best_z_switching"]) or reference["best_z"]
    early = [
        entry["z"] for entry in row.get("log", []) if "z" in entry and entry["elapsed"] <= reference["seconds"] / 4
    ]
    verdict = (
        "INFEASIBLE"
        if not row.get("feasible")
        else "LATE"
        if row["seconds"] > row["timeout"]
        else percent(row["z"], best)
    )
    columns = {kind: verdict, f"{kind} s": f"{row['seconds']:.0f}", f"{kind} GB": f"{row['peak_gb']:.1f}"}
    rhos = [entry["rho"] for entry in row.get("log", []) if entry["stage"] == "commitment"]
    if kind == "tailored" and rhos:
        columns["iterations"] = f"{len(rhos)} to {rhos[-1]:.0e}"
    if kind == "anytime":
        columns["at a quarter of seconds"] = percent(max(early, default=None), best, 3)
    return columns


def bound_columns(kind: str, row: Row, reference: Row) -> Row:
    known = "periods_bound" if kind == "periods" else "lp_bound"
    return {
        f"{kind} vs best_z": percent(row.get("bound"), reference["best_z"]),
        f"{kind} vs {known}": percent(row.get("bound"), reference[known]),
        f"{kind} s": f"{row['seconds']:.0f}",
    }


def main() -> None:
    parser = runs.parser(__doc__)
    parser.add_argument("--run", nargs="+", choices=[*SOLVES, *BOUNDS], default=["anytime"])
    parser.add_argument("--time-factor", type=float, default=1.0, help="multiplies each case's seconds")
    parser.add_argument(
        "--evaluator", type=Path, help="a checkout of the official evaluator, with its environment in venv/"
    )
    settings = parser.parse_args()
    files, lines, events = runs.case_files(settings.cases, settings.only), [], dict[str, list[float]]()
    for name, reference in runs.references(settings.cases).items():
        if name not in files:
            continue
        rows = {
            kind: result(settings, kind, name, files[name], reference["seconds"] * settings.time_factor)
            for kind in settings.run
        }
        line: Row = {"case": name, "limit": f"{reference['seconds'] * settings.time_factor:g}"}
        for kind, row in rows.items():
            line |= (bound_columns if kind in BOUNDS else solve_columns)(kind, row, reference)
        figures = {f"{kind} vs best_z": row["z"] / reference["best_z"] - 1 for kind, row in rows.items() if "z" in row}
        if "bound" in rows.get("coupled", {}) and "z" in rows.get("anytime", {}):
            figures["proven gap"] = 1 - rows["anytime"]["z"] / rows["coupled"]["bound"]
            line["proven gap"] = f"{figures['proven gap']:.4%}"
        for figure, value in figures.items() if name.startswith("C3E") else ():
            events.setdefault(figure, []).append(value)
        lines.append(line)
    print(runs.table(lines))
    for figure, values in events.items():
        median, mean = statistics.median(values), statistics.mean(values)
        print(f"{figure}, over {len(values)} event cases: median {median:.4%}, mean {mean:.4%}")


if __name__ == "__main__":
    main()
