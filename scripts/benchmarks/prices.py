"""Prices against the change in z from a small extra load; and whether public networks convert."""

import copy
import tempfile
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

import congested
import numpy as np
import pglib
import runs
from runs import Row
from scores import entries

import goc3solve
from goc3solve.arrays import Bools
from goc3solve.converters.read_matpower import read_struct
from goc3solve.data.case import Case
from goc3solve.data.document import DEVICES, CaseBuilder, Item
from goc3solve.data.files import read_json
from goc3solve.data.read_case import parse_case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.windows import ramp_slack
from goc3solve.driver.nodal_prices import run_pricing
from goc3solve.formulation.timing import Commitment
from goc3solve.runtime.log import Observer

_CASES = "C3S0N00014D1_scenario_003", "C3E4N00073D1_scenario_345", "C3E4N00617D1_scenario_015"
_EXTRA, _TIGHT = 0.01, 1e-6  # pu
_DEAR = 5e4  # $/pu/h, which holds the extra producer at its least, as its most cannot be negative
_LARGEST_NETWORK, _MATPOWER_BUSES = 10_000, 3000
_MATPOWER_COSTS = {"case33bw": 78.3535, "case69": 80.5418, "case_RTS_GMLC": 231_530.86}


def _with_injection(document: Item, bus: str, t: int, power: float) -> Case:
    """A negative one is an extra load. A consumer's would raise the reserve requirements too."""
    changed, extra = copy.deepcopy(document), CaseBuilder(document["time_series_input"]["general"]["interval_duration"])
    series = [power if k == t else 0.0 for k in range(extra.periods)]
    extra.committed("extra", bus, "producer", [[_DEAR, 1.0]], series, [max(value, 0.0) for value in series])
    changed["network"][DEVICES] += extra.network[DEVICES]
    changed["time_series_input"][DEVICES] += extra.timed[DEVICES]
    return parse_case(changed)


def _optimum(document: Item, solution: Solution, bus: str, t: int, power: float) -> float:
    case = _with_injection(document, bus, t, power)
    padded = {name: np.insert(getattr(solution, name), len(case.devices) - 1, 0, axis=-1) for name in ("q", "reserves")}
    padded |= {"on": np.pad(solution.on, ((0, 0), (0, 1)), constant_values=True)}
    padded |= {"p_on": np.hstack([solution.p_on, case.devices.p_lb[:, -1:]])}
    optimum = run_pricing(case, replace(solution, **padded), None, Observer(), settled=1e-7).optimum
    return optimum.z + _DEAR * float(case.hours @ optimum.evaluation.power[:, -1])


def _ramping(case: Case, solution: Solution) -> Bools:
    """By (period, device), where a ramp holds a device away from its other limits."""
    commitment = Commitment.of(case, solution.on)
    power = solution.p_on + commitment.trajectory
    inside = (power > commitment.lower + _EXTRA) & (power < commitment.upper - _EXTRA)
    inside[0] = False
    return inside & (np.minimum(*ramp_slack(case, commitment, power)) < _TIGHT)


def _checked(path: Path, solution_file: Path) -> Row:
    document, case = read_json(path), goc3solve.read_case(path)
    solution = goc3solve.read_solution(case, solution_file)
    tables, lines = goc3solve.export(case, solution), []
    lmp, congestion = (tables["buses"][name].reshape(-1, case.periods) for name in ("lmp", "lmp_congestion"))
    outages = tables["contingencies"]["shadow_price"].reshape(-1, case.periods).sum(axis=0)
    places: dict[str, tuple] = {"any": (case.periods // 2, len(case.buses) // 2)}
    if outages.any():
        places["a contingency"] = outages.argmax(), abs(congestion[:, outages.argmax()]).argmax()
    for t, device in np.argwhere(_ramping(case, solution))[:1]:
        places["a ramp"] = t, case.devices.bus[device]
    for binding, (t, bus) in places.items():
        z = [_optimum(document, solution, case.buses.uid[bus], t, power) for power in (-_EXTRA, 0.0, _EXTRA)]
        more, less = np.diff(z) / (_EXTRA * case.base_mva * case.hours[t])
        found = {"lmp": lmp[bus, t], "1 MW more": more, "1 MW less": less}
        lines.append({"Binding": binding} | {name: f"{value:.2f}" for name, value in found.items()})
        lines[-1]["Warnings of a missed optimum"] = str(
            sum("optimum" in note or "AC solve" in note for note in tables.notes)
        )
    return {"lines": lines}


def prices(settings: Namespace) -> list[Row]:
    """In $/MWh. Where the two changes differ, a kink lies between them."""
    lines = []
    for entry in (entry for entry in entries(settings) if entry.name in _CASES):
        entry.solved("anytime")
        check = partial(_checked, entry.case, entry.stem("anytime").with_suffix(".json"))
        lines += [{"Case": entry.name} | line for line in runs.remembered(entry.stem("prices"), check)["lines"]]
    for hard in (hard for hard in congested.entries(settings) if hard.name.startswith("rts")):
        hard.solved()
        check = partial(_checked, hard.case, hard.stem().with_suffix(".json"))
        lines += [{"Case": hard.name} | line for line in runs.remembered(hard.stem("prices"), check)["lines"]]
    return lines


def _converts(name: str) -> Row:
    """`convert` reads its own result as `check` does."""
    with tempfile.TemporaryDirectory() as folder:
        case = goc3solve.convert(pglib.network_file(name), output=Path(folder) / "case.json").case
    return {"warnings": [warning for warning in case.warnings if "no division" not in warning]}


def _matpower_case(path: Path) -> Row:
    try:
        case = goc3solve.convert(path).case
    except goc3solve.InputError as error:
        return {"refused": str(error).removeprefix(f"{path}: ")}
    return {"cost": -(goc3solve.solve(case, timeout=60).z or 0.0)} if path.stem in _MATPOWER_COSTS else {}


def matpower(settings: Namespace) -> list[Row]:
    """MATPOWER's own cases below 3,000 buses, and three of its published costs."""
    files = sorted(settings.matpower.glob("data/case*.m")) if settings.matpower else []
    small = [path for path in files if len(read_struct(path)["bus"]) < _MATPOWER_BUSES]
    found = {
        path.stem: runs.remembered(settings.results / "matpower" / path.stem, partial(_matpower_case, path))
        for path in small
    }
    refused = [f"`{name}`" for name, row in found.items() if "refused" in row]
    costs = {
        f"`{name}`": runs.percent(found[name]["cost"], cost, 3)
        for name, cost in _MATPOWER_COSTS.items()
        if name in found
    }
    return [{"Converted": f"{len(found) - len(refused)} of {len(found)}", "Refused": ", ".join(refused)} | costs]


def conversions(settings: Namespace) -> list[Row]:
    names = [name for name, known in pglib.published().items() if known.buses <= _LARGEST_NETWORK]
    found = [runs.remembered(settings.results / "convert" / name, partial(_converts, name)) for name in names]
    return [
        {"Networks": len(names), "With a warning besides the horizon's": sum(bool(row["warnings"]) for row in found)}
    ]
