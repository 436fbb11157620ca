"""`goc3solve compare`."""

from pathlib import Path
from typing import Any

import click

from goc3solve.api import compare
from goc3solve.cli.text import columns, echo_json

_UNITS_SHOWN = 15
_CENT = 0.005
_COUNTS = {"hours_on": "hours on", "starts": "starts", "stops": "stops"}


def compare_command(case: Path, solution: Path, other_solution: Path, other_case: Path | None, as_json: bool) -> int:
    found = compare(case, solution, other_solution, other_case=other_case)
    if as_json:
        echo_json(found)
        return 0
    parts = {f"  {name}": pair for name, pair in found["parts"].items() if max(map(abs, pair)) >= _CENT}
    energy = found["energy_mwh"] | {"curtailed": found["curtailed_mwh"]}
    blocks = _figures("$", {"z": found["z"], **parts, "spend": found["spend"]}), _figures("MWh", energy)
    click.echo("\n\n".join(map("\n".join, (*blocks, _units(found), _verdict(found, other_case is not None)))))
    return 0


def _figures(unit: str, pairs: dict[str, list[float]]) -> list[str]:
    rows = [(name, f"{a:z,.2f}", f"{b:z,.2f}", f"{b - a:+z,.2f}") for name, (a, b) in pairs.items()]
    return [columns([(unit, "first", "second", "difference"), *rows], numbers=True)]


def _units(found: dict[str, Any]) -> list[str]:
    units = found["units"]
    lines = [f"{found['status_changes']} statuses of {len(units)} device(s) differ"]
    for unit in units[:_UNITS_SHOWN]:
        name = ", ".join(dict.fromkeys(filter(None, (unit["uid"], unit["name"], unit["fuel"]))))
        counts = (f"{word} {unit[key][0]:g} -> {unit[key][1]:g}" for key, word in _COUNTS.items())
        lines.append(f"  {name if name.isprintable() else ascii(name)}: {', '.join(counts)}")
    return lines + [f"  and {len(units) - _UNITS_SHOWN} more; --json lists them all"] * (len(units) > _UNITS_SHOWN)


def _verdict(found: dict[str, Any], two_cases: bool) -> list[str]:
    lines = [
        f"the {which} solution is infeasible" for which, ok in zip(("first", "second"), found["feasible"]) if not ok
    ]
    gaps = " and ".join("none" if gap is None else f"${gap:,.2f}" for gap in found["proven_gap"])
    if found["within_proven_gap"] is None:
        return [*lines, "no proven gap says whether the difference matters; solve with --cost-gap, and keep the logs"]
    if found["within_proven_gap"]:
        meaning = "the optima may rank the other way" if two_cases else "both may be further than that from the optimum"
        return [*lines, f"the difference is within a proven gap ({gaps}): {meaning}"]
    return [*lines, f"the difference exceeds the proven gap ({gaps})"]
