"""Which outages a case holds: all, none, or those of a list. One that would split the grid is left out."""

import re
from pathlib import Path

import numpy as np

from goc3solve.converters.grid import bus_uid
from goc3solve.converters.notes import Notes
from goc3solve.converters.table_file import TableFile, plain, whole
from goc3solve.data.document import CaseBuilder, Item
from goc3solve.data.errors import InputError
from goc3solve.data.files import reading
from goc3solve.data.graph import bridges

_HEADINGS = {
    "uid", "branch", "branches", "line", "component", "contingency", "outage", "name", "from", "frombus", "fbus",
}  # fmt: skip


def radial_branches(network: Item) -> set[str]:
    branches = network["ac_line"] + network["two_winding_transformer"]
    index = {bus["uid"]: k for k, bus in enumerate(network["bus"])}
    fr, to = (np.array([index[branch[end]] for branch in branches], int) for end in ("fr_bus", "to_bus"))
    closed = np.array([bool(branch["initial_status"]["on_status"]) for branch in branches], bool)
    return {branch["uid"] for branch, splits in zip(branches, bridges(len(index), fr, to, closed)) if splits}


def add_contingencies(case: CaseBuilder, transformers: bool = True) -> None:
    """Every outage that keeps the grid connected."""
    network, radial = case.network, radial_branches(case.network)
    for branch in (*network["ac_line"], *network["two_winding_transformer"] * transformers, *network["dc_line"]):
        if branch["uid"] not in radial:
            case.contingency(branch["uid"])


def add_listed_contingencies(case: CaseBuilder, path: Path) -> None:
    """A row names a branch by its uid, or by the numbers of its two buses."""
    branches = [branch for kind in ("ac_line", "two_winding_transformer", "dc_line") for branch in case.network[kind]]
    with reading(path):
        rows = [(line, names) for line, cells in TableFile.read(path).rows if (names := _names(cells))]
        header = max((k for k, (_, cells) in enumerate(rows) if plain(cells[0]) in _HEADINGS), default=-1)
        if not (listed := [uid for line, cells in rows[header + 1 :] for uid in _named(branches, line, cells)]):
            raise InputError("names no branch; for no contingencies, give 'none'")
    for uid in dict.fromkeys(listed):
        case.contingency(uid)


def drop_splitting_contingencies(document: Item, notes: Notes) -> None:
    radial, outages = radial_branches(document["network"]), document["reliability"]["contingency"]
    if splitting := [outage["uid"] for outage in outages if outage["components"][0] in radial]:
        notes.dropped("contingencies that would split the grid", *splitting)
        outages[:] = [outage for outage in outages if outage["uid"] not in splitting]


def _names(cells: list[str]) -> list[str]:
    """A list is often typed, with remarks after # and with spaces between two buses."""
    parts = re.split(r"\t|(?<=\d) +(?=\d)", "\t".join(cells).partition("#")[0])
    return [name for part in parts if (name := part.strip(" '"))]


def _named(branches: list[Item], line: int, cells: list[str]) -> list[str]:
    """Two buses stand for each branch between them, as an outage of its own."""
    first = whole(cells[0])
    if by_uid := [each["uid"] for each in branches if each["uid"].lower() == first.lower().removeprefix("ctg_")]:
        return by_uid[:1] if first not in by_uid else [first]
    ends = {bus_uid(whole(cell).removeprefix("bus_")) for cell in cells[:2]}
    if by_ends := [each["uid"] for each in branches if {each["fr_bus"], each["to_bus"]} == ends]:
        return by_ends
    example = f", such as '{branches[0]['uid']}'," if branches else ""
    raise InputError(f"line {line}: {', '.join(cells)!r} is neither a branch's uid{example} nor its two buses")
