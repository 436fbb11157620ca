"""A PGLib-UC file, with its fields checked."""

import difflib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from goc3solve.converters.notes import Notes
from goc3solve.data.document import Item
from goc3solve.data.errors import InputError
from goc3solve.data.files import read_json, reading

_NUMBERS = (
    "must_run", "power_output_minimum", "power_output_maximum", "ramp_up_limit", "ramp_down_limit",
    "ramp_startup_limit", "ramp_shutdown_limit", "time_up_minimum", "time_down_minimum", "power_output_t0",
    "unit_on_t0", "time_down_t0", "time_up_t0",
)  # fmt: skip
_CURVES = {"startup": ("lag", "cost"), "piecewise_production": ("mw", "cost")}
_FLEET_KEYS = "time_periods", "demand", "reserves", "thermal_generators", "renewable_generators"
_ALIKE = 0.55  # by difflib's measure
_OUTPUTS = "power_output_minimum", "power_output_maximum"


@dataclass(frozen=True)
class Fleet:
    """In MW and dollars. Series are by hour, and units are by name."""

    demand: list[float]
    reserves: list[float]
    thermal: dict[str, Item]
    renewable: dict[str, Item]


def read_fleet(path: Path, notes: Notes) -> Fleet:
    with reading(path):
        document = read_json(path)
        if not (isinstance(document, dict) and "thermal_generators" in document):
            raise InputError("is not a PGLib-UC fleet: it has no 'thermal_generators'")
        _account_for_keys(document, _FLEET_KEYS, "the fleet", notes)
        hours = _number(document, "time_periods", "the fleet")
        fleet = Fleet(
            _series(document, "demand", hours, "the fleet"),
            _series({"reserves": [0.0] * len(document["demand"])} | document, "reserves", hours, "the fleet"),
            *(_units(document, f"{kind}_generators") for kind in ("thermal", "renewable")),
        )
        for name, unit in fleet.thermal.items():
            _account_for_keys(unit, (*_NUMBERS, *_CURVES), f"unit '{name}'", notes)
            _check_thermal(unit, f"unit '{name}'", notes)
        for name, unit in fleet.renewable.items():
            _account_for_keys(unit, _OUTPUTS, f"unit '{name}'", notes)
            for key in _OUTPUTS:
                _series(unit, key, hours, f"unit '{name}'")
        if max(fleet.demand, default=0) <= 0:
            raise InputError("the fleet, field 'demand': is never positive")
        return fleet


def _account_for_keys(item: Item, known: tuple[str, ...], place: str, notes: Notes) -> None:
    """A key that looks like a missing one is misspelt. A unit's `name` repeats its own key."""
    unknown, missing = [key for key in item if key not in (*known, "name")], [key for key in known if key not in item]
    meant = {key: difflib.get_close_matches(key.lower(), missing, n=1, cutoff=_ALIKE) for key in unknown}
    if misspelt := [f"{place}, field '{key}': is unknown; is it '{like[0]}'?" for key, like in meant.items() if like]:
        raise InputError(*misspelt)
    for key in unknown:
        notes.dropped(f"the unknown field '{key}'", place)


def _units(document: Item, key: str) -> dict[str, Item]:
    units = document.get(key, {})
    if not (isinstance(units, dict) and all(isinstance(unit, dict) for unit in units.values())):
        raise InputError(f"the fleet, field '{key}': must be an object of units by name")
    return units


def _check_thermal(unit: Item, place: str, notes: Notes) -> None:
    for key in _NUMBERS:
        _number(unit, key, place)
    for key, names in _CURVES.items():
        points = unit.get(key)
        if not (points and isinstance(points, list) and all(isinstance(point, dict) for point in points)):
            raise InputError(f"{place}, field '{key}': must be a list of objects with {' and '.join(names)}")
        for point in points:
            _account_for_keys(point, names, f"{place}, in '{key}'", notes)
        values = [[_number(point, name, f"{place}, in '{key}'") for name in names] for point in points]
        unit[key] = [dict(zip(names, pair)) for pair in sorted(values)]


def _number(item: Item, key: str, place: str) -> float:
    if not _is_number(item.get(key)):
        raise InputError(f"{place}, field '{key}': {'is not a finite number' if key in item else 'is missing'}")
    return item[key]


def _series(item: Item, key: str, hours: float, place: str) -> list[float]:
    values = item.get(key)
    if not (isinstance(values, list) and len(values) == hours and all(map(_is_number, values))):
        raise InputError(f"{place}, field '{key}': must be a list of {hours:g} numbers")
    return values


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)
