"""What each mechanism of the default run is worth: the same cases and seeds, with one of them switched off."""

import contextlib
import multiprocessing
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

import days
import numpy as np
import runs
from runs import Row
from simulate import simulate

_WORK = {"2020-07-06": 8, "73D2_scenario_911": 12}
_SEEDS = range(3)


def _never(*_: object) -> bool:
    return False


_WITHOUT: dict[str, dict[str, Any]] = {
    "nothing": {},
    "backtracking": {"decomposition.diving._BACKTRACKS": 0},
    "voltage limits": {"security.voltage_limits._SLIGHT": np.inf},
    "crossover": {"subsolvers.neighbourhood.search.Search._crossing": _never},
    "loss growth": {"decomposition.network_rows._STEEPEST": 0.0},
}


def _run(case: Path, work: float, seed: int, changes: dict[str, Any], stem: Path) -> Row:
    """Two workers are simulated on one core, so that two runs fit side by side."""

    def run() -> Row:
        with contextlib.ExitStack() as patches:
            for name, value in changes.items():
                patches.enter_context(patch(f"goc3solve.{name}", value))
            result = simulate(case, stem.with_suffix(".json"), work_limit=work, seed=seed)
        return {"z": result.z, "spend": result.spend}

    return runs.remembered(stem.with_suffix(".result"), run)


def _cases(settings: Namespace) -> dict[str, Path]:
    files = runs.case_files(settings.cases, list(_WORK))
    cases = {name: path for name in _WORK for full, path in files.items() if full.endswith(name)}
    cases |= {day: days.day_case(settings, day) for day in days.BEST if day in _WORK}
    return {name: case for name, case in cases.items() if runs.chosen(name, settings.only)}


def _shortfall(rows: list[Row], usual: list[Row]) -> str:
    lost = (np.mean([each["z"] for each in usual]) - np.array([row["z"] for row in rows])) / abs(usual[0]["spend"])
    return f"{lost.mean():+z.2%} ± {np.ptp(lost) / 2:.2%}"


def ablation(settings: Namespace) -> list[Row]:
    """How much more is spent than in the usual runs: the mean over the seeds, and half of their range."""
    cases, folder = _cases(settings), settings.results / "ablation"
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        futures = {
            (variant, name): [
                pool.submit(_run, case, _WORK[name], seed, changes, folder / variant / f"{name}-{seed}")
                for seed in _SEEDS
            ]
            for variant, changes in _WITHOUT.items()
            for name, case in cases.items()
        }
    rows = {key: [future.result() for future in each] for key, each in futures.items()}
    return [
        {"Without": variant} | {f"`{name}`": _shortfall(rows[variant, name], rows["nothing", name]) for name in cases}
        for variant in _WITHOUT
    ]
