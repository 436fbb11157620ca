"""The paper's tables, from the rows of batches. Each row has its run's log."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Row = dict[str, Any]
Batches = dict[str, list[Row]]  # by their names
_FAILED = 100.0  # per cent: as in the paper, the gap of a run with no solution, and the most that any has


def with_gaps(batches: Batches) -> Batches:
    """Pending cases are left out. A case that has no bound in its batch takes the lowest of the others'."""
    bounds: dict[tuple, float] = {}
    for row in (row for rows in batches.values() for row in rows if row.get("bound") is not None):
        bounds[_case(row)] = min(row["bound"], bounds.get(_case(row), math.inf))
    return {
        name: [row | {"percent": _gap(row, bounds.get(_case(row)))} for row in rows if row["status"] != "pending"]
        for name, rows in batches.items()
    }


def _case(row: Row) -> tuple:
    return row["source"], row.get("inputs", {}).get("case")


def failed(row: Row) -> bool:
    return row["status"] not in ("solved", "stale") or row.get("z") is None


def _gap(row: Row, lowest: float | None) -> float | None:
    if failed(row):
        return _FAILED
    bound = lowest if row.get("bound") is None else row["bound"]
    return min(100 * (bound - row["z"]) / abs(bound), _FAILED) if bound else None


def gaps(rows: list[Row]) -> list[float]:
    return [row["percent"] for row in rows if row["percent"] is not None]


def grouped(batches: Batches, *keys: str) -> dict[tuple, Batches]:
    """In order, with what is unknown last."""
    groups: dict[tuple, Batches] = defaultdict(lambda: {name: [] for name in batches})
    for name, rows in batches.items():
        for row in rows:
            groups[tuple(row[key] for key in keys)][name].append(row)
    return dict(sorted(groups.items(), key=lambda item: [math.inf if part is None else part for part in item[0]]))


def outcome(rows: list[Row]) -> Row:
    known, seconds = gaps(rows), [row["seconds"] for row in rows if "seconds" in row]
    return {"cases": len(rows), "failures": sum(map(failed, rows)), "gap": _mean(known), "seconds": _mean(seconds)}


def distribution(rows: list[Row]) -> Row:
    known = gaps(rows)
    ends = [entry for row in rows for entry in _entries(row, "end")]
    percentiles = {f"{p}th percentile, %": np.percentile(known, p) if known else None for p in (50, 80, 90)}
    energy = sum("energy limits" in entry.get("penalties", {}) for entry in ends)
    return {"Mean, %": _mean(known)} | percentiles | {"Cases that pay for energy limits": energy}


def alternations(batches: Batches) -> list[Row]:
    """Of the runs of the paper's own algorithm."""
    lines = []
    for (network, division), group in grouped(batches, "network", "division").items():
        for name, rows in group.items():
            if runs := [row for row in rows if _entries(row, "cone")]:
                means = {title: _mean(map(measure, runs)) for title, measure in _MEASURES.items()}
                lines.append({"Batch": name, "Buses": network, "Division": division} | means)
    return lines


def _entries(row: Row, stage: str) -> list[Row]:
    return [entry for entry in row["log"] if entry["stage"] == stage]


def _total(stage: str, key: str, first: int | None = None) -> Callable[[Row], float]:
    return lambda row: float(sum(entry.get(key, 0) for entry in _entries(row, stage)[:first]))


_MEASURES: dict[str, Callable[[Row], float]] = {
    "Iterations": lambda row: len(_entries(row, "cone")),
    "Share that gains by contingencies": lambda row: _total("contingency re-solves", "gain")(row) > 0,
    "First cone iteration, busy s": _total("cone", "busy", 1),
    "Final AC solves, busy s": _total("final AC solves", "busy"),
    **{f"Ramp intervals: {key}": _total("ramp intervals", key) for key in ("seconds", "empty", "length", "volume")},
}


def _mean(values: Iterable[float]) -> float | None:
    return float(np.mean(listed)) if (listed := list(values)) else None
