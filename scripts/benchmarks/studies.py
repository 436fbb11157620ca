"""What-ifs, rolling days and storage, on RTS-GMLC."""

import csv
import json
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import runs
from days import SEEDS, day_case
from runs import Row

import goc3solve
from goc3solve import Case

_DAY, _SECONDS = "2020-07-06", 120
_EDITS: dict[str, Callable[[Path], Case]] = {
    "none": goc3solve.read_case,
    "A27 out": lambda case: goc3solve.take_out(case, "A27"),
    "C10 raised by half": lambda case: goc3solve.change_rating(case, "C10", factor=1.5),
}


def _edited(settings: Namespace, name: str, edit: Callable[[Path], Case]) -> Path:
    (path := Path(settings.results / "studies" / f"{name}.json")).parent.mkdir(parents=True, exist_ok=True)
    goc3solve.write_case(edit(day_case(settings, _DAY)), path)
    return path


def _answer(stem: Path, *arguments: object) -> Row:
    return runs.remembered(stem.with_suffix(".result"), lambda: json.loads(runs.measure(*arguments, "--json").stdout))


def what_ifs(settings: Namespace) -> list[Row]:
    lines = []
    for name in (name for name in _EDITS if runs.chosen(name, settings.only)):
        edited, found = _edited(settings, name, _EDITS[name]), []
        for seed in SEEDS if name != "none" else SEEDS[:1]:
            folder = edited.with_name(f"{name}-{seed}")
            options = "--output-dir", folder, "--timeout", _SECONDS, "--seed", seed
            found.append(_answer(folder, "what-if", day_case(settings, _DAY), edited, *options))
        effects = ", ".join(f"{each['effect']:+z,.0f}" for each in found)
        proven = " to ".join(f"{end:+z,.0f}" for end in found[0]["effect_range"] or ())
        lines.append({"Edit": name, "Effect by seed, $": effects, "Proven range of the first": proven})
    return lines


def storage(settings: Namespace) -> list[Row]:
    add_store = partial(goc3solve.add_storage, uid="battery", bus="313", power_mw=200, energy_mwh=800)
    lines = []
    for name, case in {
        "None": day_case(settings, _DAY),
        "200 MW, 800 MWh": _edited(settings, "store", add_store),
    }.items():
        stem = settings.results / "studies" / f"storage-{case.stem}"
        run = partial(runs.solve, case, stem.with_suffix(".json"), _SECONDS, "--cost-gap", 0.001)
        end = runs.remembered(stem.with_suffix(".result"), run)["log"][-1]
        lines.append({"Store": name, "Spend": f"{end['spend']:,.0f}", "`cost_gap`": f"{end['cost_gap']:.2%}"})
    return lines


def week(settings: Namespace) -> list[Row]:
    folder = settings.results / "studies" / "week"
    options = "--from", "2020-07-05", "--days", 7, "--timeout", 60, "--output-dir", folder
    runs.measure("simulate", settings.cases.parent / "grids/rts_gmlc", *options)
    with (folder / "days.csv").open() as file:
        days = list(csv.DictReader(file))
    summed = {"Spend": "spend", "Penalties": "penalties", "Unserved MWh": "unserved_mwh", "Starts": "starts"}
    return [
        {"Days": len(days)} | {name: f"{sum(float(day[key]) for day in days):,.0f}" for name, key in summed.items()}
    ]
