"""Users' own names, in the format's optional fields: a bus's in `city`, a device's and its fuel in `description`."""

import re
from typing import Any

import numpy as np

from goc3solve.arrays import Array
from goc3solve.data.table import Table, as_text

_DESCRIBED = re.compile(r"(.*?) ?\(fuel: (.*)\)", re.DOTALL)
_RENEWABLE = re.compile(r"wind|solar|pv|csp|photovolt|hydro(?!gen)|\bror\b|water|tidal|tide|wave", re.IGNORECASE)


def is_renewable(kind: str) -> bool:
    """By the name of a fuel or of a type of unit."""
    return bool(_RENEWABLE.search(kind))


def description(name: str, fuel: str) -> str:
    return f"{name} (fuel: {fuel})".strip() if fuel else name


def name_and_fuel(text: str) -> tuple[str, str]:
    return (found[1], found[2]) if (found := _DESCRIBED.fullmatch(text)) else (text, "")


def bus_labels(table: Table) -> dict[str, Array]:
    numbers = {"base_kv": "base_nom_volt", "latitude": "latitude", "longitude": "longitude"}
    labels = {name: np.array([_number(item.get(key)) for item in table.items], float) for name, key in numbers.items()}
    return labels | {"name": _texts(table, "city"), "area": _texts(table, "area")}


def device_labels(table: Table) -> dict[str, Array]:
    both = np.array(list(map(name_and_fuel, _texts(table, "description"))), object).reshape(-1, 2)
    return {"name": both[:, 0].copy(), "fuel": both[:, 1].copy()}


def shown(uid: Array, name: Array) -> Array:
    """For people: the name, with the uid where they differ."""
    return np.array([f"{own} ({key})" if own and own != key else key for key, own in zip(uid, name)], object)


def _texts(table: Table, key: str) -> Array:
    """Nothing depends on a label, so one that is no text is only left out."""
    return np.array([text if isinstance(text := as_text(item.get(key)), str) else "" for item in table.items], object)


def _number(value: Any) -> float:
    return float(value) if type(value) in (int, float) and abs(value) < 1e100 else np.nan
