"""What each mechanism of the default run is worth: the same cases with one of them switched off."""

import multiprocessing
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import congested
import numpy as np
import runs
from goc3solve.algorithms.policy import Settings
from runs import Row
from simulate import simulate

from goc3solve.runtime import clock

_SECONDS = {"73D1_scenario_345": 8, "73D2_scenario_911": 12, "rts-01-27": 15, "snem": 25, "ferc-4917": 45}
_SEEDS = 3
_WITHOUT: dict[str, tuple[str, dict[str, Any]]] = {
    "sampled periods": ("policy", {"sampled_periods": 0}),
    "Benders cuts": ("policy", {"trials_kept": (0, 0)}),
    "backtracking": ("heuristics", {"backtracks": 0}),
    "narrowing": ("heuristics", {"narrowings": 0}),
    "crossover": ("heuristics", {"crossover": False}),
    "a trial's sample": ("heuristics", {"sample": 10_000}),
    "salvage": ("heuristics", {"salvage": False}),
    "partial pricing": ("decomposition", {"turns": 1}),
    "loss growth": ("decomposition", {"loss_growth": False}),
}


def _changed(record: str, changes: dict[str, Any]) -> Settings:
    usual = Settings()
    return replace(usual, **{record: replace(getattr(usual, record), **changes)})


def _run(case: Path, seconds: float, tuning: Settings, stem: Path) -> Row:
    """On one core, so that two runs fit side by side."""

    def run() -> Row:
        result = simulate(case, 1, seconds, stem.with_suffix(".json"), began=clock.now(), settings=tuning)
        return {"z": result.z, "spend": result.spend, "log": runs.read_log(stem.with_suffix(".json"))}

    return runs.remembered(stem.with_suffix(".result"), run)


def _cases(settings: Namespace) -> dict[str, Path]:
    files = runs.case_files(settings.cases, list(_SECONDS))
    cases = {name: path for name in _SECONDS for full, path in files.items() if full.endswith(name)}
    cases |= {entry.name: entry.case for entry in congested.entries(settings) if entry.name in _SECONDS}
    return {name: case for name, case in cases.items() if runs.chosen(name, settings.only)}


def _shortfall(row: Row, usual: list[Row]) -> str:
    return f"{(np.mean([each['z'] for each in usual]) - row['z']) / abs(usual[0]['spend']):+z.2%}"


def ablation(settings: Namespace) -> list[Row]:
    """How much more is spent than in the mean of the usual runs."""
    seeds = {f"nothing, seed {seed}": _changed("policy", {"seed": seed}) for seed in range(_SEEDS)}
    variants, cases = seeds | {name: _changed(*change) for name, change in _WITHOUT.items()}, _cases(settings)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        rows = {
            (variant, name): pool.submit(
                _run, case, _SECONDS[name], tuning, settings.results / "ablation" / variant / name
            )
            for variant, tuning in variants.items()
            for name, case in cases.items()
        }
    usual = {name: [rows[seed, name].result() for seed in seeds] for name in cases}
    return [
        {"Without": variant} | {f"`{name}`": _shortfall(rows[variant, name].result(), usual[name]) for name in cases}
        for variant in variants
    ]
