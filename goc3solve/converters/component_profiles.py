"""The columns of a profile that name a bus, an area, a load or a generator, and what they do to a case."""

import re
from dataclasses import dataclass

import numpy as np

from goc3solve.converters.grid import Grid
from goc3solve.converters.notes import Notes
from goc3solve.converters.sheet import Column
from goc3solve.converters.table_file import plain
from goc3solve.data.document import DEVICES, CaseBuilder, Item
from goc3solve.data.errors import InputError

Target = tuple[str, str]  # a kind, and a bus's number, an area, or the uid of a load or a generator
_UNIT = re.compile(r"[\s_]*(\(.*\)|\[.*\]|(?<=[\s_])([kmg]wh?|pu|%|factor|percent))\s*$", re.IGNORECASE)
_LOAD = re.compile(r"^(load|demand)[\s_]+(?=\D)|[\s_]+(load|demand)$", re.IGNORECASE)


@dataclass(frozen=True)
class Targets:
    by_name: dict[str, Target]
    areas: frozenset[str]
    buses: frozenset[str]

    @classmethod
    def of(cls, grid: Grid | None, units: list[str]) -> "Targets":
        """`units` are a fleet's, which replace the grid's generators."""
        names: dict[str, Target] = {plain(unit): ("generator", unit) for unit in units}
        buses, generators = grid.buses if grid else [], grid.generators if grid and not units else []
        names |= {plain(bus["name"]): ("bus", str(bus["id"])) for bus in buses if bus.get("name")}
        names |= {plain(unit["name"]): ("generator", unit["uid"]) for unit in generators if unit.get("name")}
        names |= {plain(unit["uid"]): ("generator", unit["uid"]) for unit in generators}
        names |= {plain(load["uid"]): ("load", load["uid"]) for load in (grid.loads if grid else [])}
        names |= {plain(f"bus{bus['id']}"): ("bus", str(bus["id"])) for bus in buses}
        areas = frozenset(bus["area"] for bus in buses if bus.get("area"))
        names |= {plain(f"{word}{area}"): ("area", area) for area in areas for word in ("area", "region")}
        return cls(names, areas, frozenset(str(bus["id"]) for bus in buses))

    def named(self, columns: list[Column]) -> list[tuple[Column, Target]]:
        """Bare numbers are all areas, or all buses."""
        bare = {column.name: _UNIT.sub("", column.name).strip() for column in columns}
        numbers = {text for text in bare.values() if text.isdecimal()}
        kinds = [kind for kind, known in (("area", self.areas), ("bus", self.buses)) if numbers and numbers <= known]
        if len(kinds) > 1:
            raise InputError(
                f"'{min(numbers)}' may be an area or a bus; write 'area {min(numbers)}' or 'bus {min(numbers)}'"
            )
        by_name = self.by_name | {number: (kind, number) for kind in kinds for number in numbers}
        found = [
            (column, by_name.get(plain(bare[column.name])) or by_name.get(plain(_LOAD.sub("", bare[column.name]))))
            for column in columns
        ]
        return [(column, target) for column, target in found if target and plain(column.name)]


def usual_mw(grid: Grid | None, target: Target) -> float:
    return sum(load["p"] for load in grid.loads if target in regions_of(grid, load)) if grid else 0.0


def regions_of(grid: Grid, load: Item) -> list[Target]:
    """The narrowest first."""
    return [("load", load["uid"]), ("bus", str(load["bus"])), ("area", grid.areas.get(load["bus"], ""))]


def limit_output(case: CaseBuilder, uid: str, values: list[float], in_mw: bool | None, notes: Notes) -> None:
    """`values` say how much a generator can give. If they have no unit and never pass 1, they are shares of it."""
    by_uid = {series["uid"]: series for series in case.timed[DEVICES]}
    parts = [by_uid[uid]] if uid in by_uid else [each for key, each in by_uid.items() if key.rpartition("_")[0] == uid]
    offset = by_uid[f"{uid}_offset"]["p_lb"][0] if f"{uid}_offset" in by_uid else 0.0
    for series in parts:
        capacity = max(series["p_ub"]) - offset
        shares = not in_mw if in_mw is not None else max(values) <= 1 < capacity * case.base
        wanted = np.multiply(values, capacity if shares else 1 / case.base / len(parts))
        if in_mw is None:
            notes.assumed(f"a generator's column holds {'shares of its maximum' if shares else 'MW'}", uid)
        if (wanted > capacity + 1e-9).any():
            notes.assumed("a generator gives no more than its maximum, whatever its column says", uid)
        _narrow(case, series, np.minimum(wanted, capacity) + offset)


def _narrow(case: CaseBuilder, series: Item, upper: np.ndarray) -> None:
    """A unit that may stop does so where it has nothing to give. Elsewhere its minimum gives way."""
    device = next(device for device in case.network[DEVICES] if device["uid"] == series["uid"])
    stopped = (upper <= 0) & (np.array(series["p_lb"]) > 0) & ~np.array(series["on_status_lb"], bool)
    series |= {"p_ub": upper.tolist(), "p_lb": np.minimum(series["p_lb"], upper).tolist()}
    series["on_status_ub"] = (np.array(series["on_status_ub"], bool) & ~stopped).astype(int).tolist()
    series["cost"] = [max(series["cost"], key=lambda blocks: sum(width for _, width in blocks))] * case.periods
    device["initial_status"]["p"] = min(device["initial_status"]["p"], float(upper[0]))
