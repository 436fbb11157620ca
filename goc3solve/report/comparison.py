"""What differs between two solutions, of one case or of two."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.data.fingerprint import identity
from goc3solve.data.solution import Solution
from goc3solve.report.fuels import by_fuel, curtailed
from goc3solve.report.verdict import proven_bound, z_parts
from goc3solve.runtime.log import read_log
from goc3solve.runtime.options import default_log
from goc3solve.scoring.devices import trace
from goc3solve.scoring.evaluate import Evaluation, evaluate, spend


@dataclass(frozen=True)
class Side:
    case: Case
    solution: Solution
    evaluation: Evaluation
    bound: float | None

    @classmethod
    def of(cls, case: Case, solution: Solution, path: Path | None) -> Self:
        """With the bound in the log beside its file, if that is this very case's."""
        evaluation, bound = evaluate(case, solution), None
        with contextlib.suppress(InputError):
            log = read_log(default_log(path)) if path else []
            if log and log[0].get("case") == identity(case)["case"]:
                bound = proven_bound(case, solution, evaluation, log)
        return cls(case, solution, evaluation, bound)


def comparison(first: Side, second: Side) -> dict[str, Any]:
    """Each list has the two values."""
    sides, units = (first, second), _units(first, second)
    if first.case.periods != second.case.periods:
        raise InputError(
            f"the cases have {first.case.periods} and {second.case.periods} periods, so they cannot be compared"
        )
    energy = [
        {fuel: float(s.case.hours @ mw) for fuel, mw in by_fuel(s.case, s.evaluation.power).items()} for s in sides
    ]
    gaps = _gaps(first, second)
    return {
        "z": [side.evaluation.z for side in sides],
        "spend": [spend(side.evaluation) for side in sides],
        "feasible": [side.evaluation.feasible for side in sides],
        "parts": _paired(*(z_parts(side.evaluation) for side in sides)),
        "status_changes": sum(unit["status_changes"] for unit in units),
        "units": units,
        "energy_mwh": _paired(*energy),
        "curtailed_mwh": [
            float(s.case.base_mva * s.case.hours @ curtailed(s.case, s.evaluation.power).sum(axis=1)) for s in sides
        ],
        "proven_gap": gaps,
        "within_proven_gap": _within(first, second, gaps),
    }


def _paired(first: dict[str, float], second: dict[str, float]) -> dict[str, list[float]]:
    return {key: [first.get(key, 0.0), second.get(key, 0.0)] for key in first | second}


def _units(first: Side, second: Side) -> list[dict[str, Any]]:
    """The devices whose statuses differ, most changed first. One that a case lacks is off there."""
    if first.case.periods != second.case.periods:
        return []
    facts = [_facts(side) for side in (first, second)]
    absent = {"on": np.zeros(first.case.periods, bool), "hours_on": 0.0, "starts": 0, "stops": 0}
    units = []
    for uid, named in (facts[1] | facts[0]).items():
        both = [each.get(uid, absent) for each in facts]
        if changes := int((both[0]["on"] != both[1]["on"]).sum()):
            counts = {key: [each[key] for each in both] for key in ("hours_on", "starts", "stops")}
            units.append({"uid": uid, "name": named["name"], "fuel": named["fuel"], "status_changes": changes} | counts)
    return sorted(units, key=lambda unit: (-unit["status_changes"], unit["uid"]))


def _facts(side: Side) -> dict[str, dict[str, Any]]:
    devices, on, history = side.case.devices, side.solution.on, trace(side.case, side.solution.on)
    columns = {"name": devices.name, "fuel": devices.fuel, "on": on.T, "hours_on": (side.case.hours @ on).tolist()}
    columns |= {"starts": history.start.sum(axis=0).tolist(), "stops": history.stop.sum(axis=0).tolist()}
    return {uid: dict(zip(columns, values)) for uid, *values in zip(devices.uid, *columns.values())}


def _gaps(first: Side, second: Side) -> list[float | None]:
    """In dollars. For one case, either's bound serves both."""
    bounds = [first.bound, second.bound]
    if first.case is second.case and (known := [bound for bound in bounds if bound is not None]):
        covered = (s.evaluation.feasible and not s.solution.switched(s.case) for s in (first, second))
        bounds = [min(known) if each else None for each in covered]
    return [None if bound is None else bound - side.evaluation.z for bound, side in zip(bounds, (first, second))]


def _within(first: Side, second: Side, gaps: list[float | None]) -> bool | None:
    """For two cases: whether the poorer's optimum could still be the better. For one: against the better's own gap."""
    difference = second.evaluation.z - first.evaluation.z
    gap = gaps[(difference >= 0) == (first.case is second.case)]
    return None if gap is None else abs(difference) <= gap
