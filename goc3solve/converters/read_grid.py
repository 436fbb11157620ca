"""A MATPOWER or PSS/E file as one connected grid of equipment in service."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from goc3solve.converters.grid import Grid, bus_uid
from goc3solve.converters.notes import Notes, listed
from goc3solve.converters.read_matpower import matpower_grid, read_struct
from goc3solve.converters.read_psse import psse_grid
from goc3solve.data.errors import InputError
from goc3solve.data.files import UNREADABLE, read_text, reading
from goc3solve.data.graph import islands

_ENDS = "bus", "from_id", "to_id", "from", "to"


def read_grid(path: Path, notes: Notes) -> Grid:
    with reading(path):
        if path.suffix.lower() not in (".m", ".mat", ".raw"):
            raise InputError("is named neither as a MATPOWER file (.m or .mat) nor as a PSS/E one (.raw)")
        is_raw = path.suffix.lower() == ".raw"
        grid = psse_grid(read_text(path), notes) if is_raw else matpower_grid(read_struct(path), notes)
        if not (grid.buses and 0 < grid.base < math.inf):
            raise InputError("needs at least one bus, and a positive base power")
        _check_buses(grid)
        if any(UNREADABLE in item.get("name", "") for item in (*grid.buses, *grid.generators)):
            notes.dropped("letters of names that are not UTF-8; save the file as UTF-8 to keep them")
        _keep_working_part(grid, notes)
        return grid


def _check_buses(grid: Grid) -> None:
    known = Counter(bus["id"] for bus in grid.buses)
    if repeated := [str(number) for number, count in known.items() if count > 1]:
        raise InputError(f"lists bus {listed(repeated)} more than once")
    for item in (*grid.generators, *grid.branches, *grid.dc_lines):
        for number in (item[end] for end in _ENDS if end in item and item[end] not in known):
            raise InputError(f"'{item['uid']}' stands at bus {number}, which the file does not list")


def _keep_working_part(grid: Grid, notes: Notes) -> None:
    _drop_equipment(grid, {bus["id"] for bus in grid.buses if bus["kind"].upper() == "ISOLATED"}, notes)
    if not grid.buses:
        raise InputError("has no bus in service")
    index = {bus["id"]: k for k, bus in enumerate(grid.buses)}
    fr, to = (np.array([index[branch[end]] for branch in grid.branches], int) for end in ("from_id", "to_id"))
    island = islands(len(index), fr, to)
    main = np.bincount(island).argmax()
    fed = {island[index[item[end]]] for item in (*grid.generators, *grid.dc_lines) for end in _ENDS if end in item}
    for other in sorted(fed & {island[index[load["bus"]]] for load in grid.loads} - {main}):
        buses = listed([str(number) for number, k in index.items() if island[k] == other])
        raise InputError(f"cannot be represented: a case is one AC grid, but bus {buses} is a working island")
    _drop_equipment(grid, {number for number, k in index.items() if island[k] != main}, notes)


def _drop_equipment(grid: Grid, isolated: set[Any], notes: Notes) -> None:
    """What is out of service, and the `isolated` buses with all that stands on them."""
    for items in (grid.loads, grid.shunts, grid.generators, grid.branches, grid.dc_lines):
        kept = []
        for item in items:
            if not item["in_service"]:
                notes.dropped("equipment out of service", item["uid"])
            elif any(item.get(end) in isolated for end in _ENDS):
                notes.dropped("equipment and loads at isolated buses", item["uid"])
            else:
                kept.append(item)
        items[:] = kept
    if isolated:
        notes.dropped("isolated buses", *(bus_uid(bus["id"]) for bus in grid.buses if bus["id"] in isolated))
        grid.buses = [bus for bus in grid.buses if bus["id"] not in isolated]
