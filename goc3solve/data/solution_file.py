"""The official solution file, read as strictly as the official evaluator reads it."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from goc3solve.arrays import Array
from goc3solve.data.case import RESERVE_FIELDS, Case
from goc3solve.data.errors import InputError
from goc3solve.data.files import read_json, reading, write_atomically
from goc3solve.data.solution import LabelledSolution, Solution
from goc3solve.data.table import Findings, Table, as_text

_KINDS = {"on_status": bool, "step": int}
_DECISIONS = {
    "buses": ("vm", "va"), "shunts": ("step",), "devices": ("on", "p_on", "q", "reserves"),
    "branches": ("closed", "tm", "ta"), "dc_lines": ("dc_p", "dc_q_fr", "dc_q_to"),
}  # fmt: skip


class _Section(NamedTuple):
    uid: Array
    columns: slice
    attributes: dict[str, str]  # the file's key -> the attribute of `Solution`


def _sections(case: Case) -> dict[str, _Section]:
    everything, lines, taps = slice(None), slice(case.branches.line_count), slice(case.branches.line_count, None)
    device = {"on_status": "on", "p_on": "p_on", "q": "q"} | dict.fromkeys(RESERVE_FIELDS, "reserves")
    dc_line = {"pdc_fr": "dc_p", "qdc_fr": "dc_q_fr", "qdc_to": "dc_q_to"}
    return {
        "bus": _Section(case.buses.uid, everything, {"vm": "vm", "va": "va"}),
        "shunt": _Section(case.shunts.uid, everything, {"step": "step"}),
        "simple_dispatchable_device": _Section(case.devices.uid, everything, device),
        "ac_line": _Section(case.branches.uid[lines], lines, {"on_status": "closed"}),
        "two_winding_transformer": _Section(
            case.branches.uid[taps], taps, {"on_status": "closed", "tm": "tm", "ta": "ta"}
        ),
        "dc_line": _Section(case.dc_lines.uid, everything, dc_line),
    }


def arrays_by_uid(case: Case, solution: Solution) -> dict[str, dict[str, Array]]:
    return {item.pop("uid"): item for items in _listed(case, solution).values() for item in items}


def labelled(case: Case, solution: Solution) -> Solution:
    found = LabelledSolution(**vars(solution))
    found.uids = {kind: getattr(case, kind).uid for kind in _DECISIONS}
    return found


def matched(case: Case, solution: Solution) -> Solution:
    """In the order of the case's lists. Raises `InputError` for a solution of other components or periods."""
    for kind, (name, *_) in _DECISIONS.items():
        if (shape := getattr(solution, name).shape) != (case.periods, len(getattr(case, kind))):
            raise InputError(f"the solution does not fit the case: '{name}' has shape {shape}")
    found, missing = matched_leniently(case, solution, solution)
    if missing:
        raise InputError(f"the solution does not fit the case: it has nothing for '{missing[0]}'")
    return found


def matched_leniently(case: Case, solution: Solution, default: Solution) -> tuple[Solution, list[str]]:
    """Also the uids that it lacks, which take the `default`."""
    arrays, uids, missing = dict(vars(default)), getattr(solution, "uids", {}), []
    for kind, names in _DECISIONS.items():
        wanted = getattr(case, kind).uid
        place = {uid: k for k, uid in enumerate(uids.get(kind, wanted))}
        if (shape := getattr(solution, names[0]).shape) != (case.periods, len(place)):
            raise InputError(f"the solution does not fit the case: '{names[0]}' has shape {shape}")
        at = np.array([place.get(uid, -1) for uid in wanted], int)
        missing += list(wanted[at < 0])
        for name in names:
            arrays[name] = arrays[name].copy()
            arrays[name][..., at >= 0] = getattr(solution, name)[..., at[at >= 0]]
    _require_overlap(case, missing)
    return Solution(**arrays), missing


def read_leniently(case: Case, path: str | Path, default: Solution) -> tuple[Solution, list[str]]:
    """The same from a file."""
    with reading(Path(path)):
        document, missing = read_json(Path(path)), []
        output = document.get("time_series_output") if isinstance(document, dict) else None
        for name, section in _sections(case).items() if isinstance(output, dict) else ():
            items = output.get(name)  # type: ignore[union-attr]
            if isinstance(items, list) and all(isinstance(item, dict) and "uid" in item for item in items):
                given, wanted = {str(as_text(item["uid"])) for item in items}, set(section.uid)
                lacking = (
                    [item for item in _listed(case, default)[name] if item["uid"] not in given]
                    if wanted - given
                    else []
                )
                items[:] = [item for item in items if str(as_text(item["uid"])) in wanted]
                items += orjson.loads(orjson.dumps(lacking, option=orjson.OPT_SERIALIZE_NUMPY))
                missing += [item["uid"] for item in lacking]
        _require_overlap(case, missing)
        return parse_solution(case, document), missing


def _require_overlap(case: Case, missing: list[str]) -> None:
    if set(missing) >= set(case.buses.uid):
        raise InputError(f"the solution does not fit the case: it has nothing for '{missing[0]}', or for any other bus")


def write_solution(case: Case, solution: Solution, path: str | Path) -> None:
    """Write the official solution file, atomically."""
    if not solution.is_finite():
        raise InputError(f"{path}: not written, since the solution holds NaN or Infinity")
    document = {"time_series_output": _listed(case, solution)}
    write_atomically(Path(path), orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY))


def read_solution(case: Case, path: str | Path) -> Solution:
    """Read a solution of `case`. Raises `InputError` for a file that the official evaluator would refuse."""
    with reading(Path(path)):
        return parse_solution(case, read_json(Path(path)))


def parse_solution(case: Case, document: Any) -> Solution:
    if not isinstance(document, dict) or "time_series_output" not in document:
        hint = "is a case, not a solution: it " if isinstance(document, dict) and "network" in document else ""
        raise InputError(f"{hint}has no 'time_series_output' at the top level")
    findings = Findings()
    root = Table("", [document], [""], findings)
    root.strict_integers = True
    output = root.nested("time_series_output")
    on_lines = (case.periods, case.branches.line_count)
    parts: dict[str, list[Array]] = defaultdict(list, tm=[np.ones(on_lines)], ta=[np.zeros(on_lines)])
    for name, section in _sections(case).items():
        table = output.listed(name, list(section.uid))
        for key, attribute in section.attributes.items():
            parts[attribute].append(table.series(key, case.periods, _KINDS.get(key, float)))
    findings.problems += root.unknown_keys()
    findings.raise_problems()
    reserves = np.stack(parts.pop("reserves"), axis=1)
    return Solution(reserves=reserves, **{name: np.hstack(arrays) for name, arrays in parts.items()})


def _listed(case: Case, solution: Solution) -> dict[str, list[dict[str, Any]]]:
    listed = {}
    for name, section in _sections(case).items():
        columns = [_column(solution, key, attribute, section.columns) for key, attribute in section.attributes.items()]
        keys = ("uid", *section.attributes)
        listed[name] = [dict(zip(keys, values)) for values in zip(section.uid, *columns)]
    return listed


def _column(solution: Solution, key: str, attribute: str, columns: slice) -> Array:
    values = getattr(solution, attribute)
    if attribute == "reserves":
        values = values[:, RESERVE_FIELDS.index(key)]
    return np.ascontiguousarray(values[:, columns].T, dtype=np.int64 if key in _KINDS else float)
