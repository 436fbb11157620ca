"""Proofs on congested and large grids, and what their gaps are made of, as shares of the spend."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import commitment
import congested
import numpy as np
import runs
import scale
import scores
from pglib import network_file
from runs import Row

import goc3solve
from goc3solve.bounds.cone_window import relax_window
from goc3solve.dispatch.ac_window import Effort, solve_window
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.plan import Plan
from goc3solve.search.workers import Context
from goc3solve.security.pool import LimitPool
from goc3solve.solvers.choices import Backends

_REFERENCES = "73D1_scenario_345", "73D2_scenario_911", "617D1_scenario_921"
_FLEET, _FLEETS_GRID, _TWIN = "ferc/2015-07-01_hw", "4020_goc", "ACTIVSg10k"


@dataclass(frozen=True)
class Proof:
    name: str
    case: Path
    stem: Path
    seconds: float

    @property
    def solution(self) -> Path:
        return self.stem.with_suffix(".json")

    def result(self) -> Row:
        runs.remembered(self.stem.with_suffix(".result"), partial(runs.solve, self.case, self.solution, self.seconds))
        bound = partial(runs.bound, self.case, "coupled", self.seconds, "--solution", self.solution)
        return runs.remembered(self.stem.with_suffix(".bound"), bound)


def _rts_proofs(settings: Namespace) -> Iterator[Proof]:
    return (Proof(e.name, e.case, e.stem("proofs"), 120) for e in congested.entries(settings) if e.name[:3] == "rts")


def _large_proofs(settings: Namespace) -> Iterator[Proof]:
    folder = settings.results / "proofs"
    if runs.chosen(_FLEETS_GRID, settings.only):
        case = commitment.fleet_case(settings, _FLEET, network_file(_FLEETS_GRID))
        yield Proof(f"{_FLEET} on {_FLEETS_GRID}", case, folder / _FLEETS_GRID, 300)
    if runs.chosen(_TWIN, settings.only):
        yield Proof(_TWIN, scale.case_file(settings, _TWIN), folder / _TWIN, 300)


def hard_proofs(settings: Namespace) -> list[Row]:
    lines = []
    for proof in (*_rts_proofs(settings), *_large_proofs(settings)):
        found = proof.result()
        limit = {"Case": f"`{proof.name}`", "Limit of each, s": f"{proof.seconds:g}"}
        lines.append(limit | {"Spend": f"{found['spend']:,.0f}", "`cost_gap`": f"{found['cost_gap']:.2%}"})
    return lines


def _relaxed_z(path: Path, solution_file: Path) -> Row:
    """The optimum of the tightened cone relaxation over the whole horizon, under the solution's statuses."""
    case = goc3solve.read_case(path)
    solution, context = goc3solve.read_solution(case, solution_file), Context(case, Backends(), np.inf)
    evaluation = goc3solve.evaluate(case, solution)
    plan = Plan(solution, evaluation, ({},) * case.periods)
    (window,) = make_windows(case, solution, Commitment.of(case, solution.on), [case.horizon], plan)
    solved = solve_window(context, window, Effort(hold_steps=True))
    assert solved is not None
    limits = LimitPool(case)
    limits.learn_prices(case.horizon, solved.duals)
    relaxed = relax_window(context, replace(window, limits=limits.during(case.horizon), duals=solved.duals))
    assert relaxed is not None
    return {"z": relaxed.surplus - sum(evaluation.summary[f"sum_sd_t_z_{event}"] for event in ("su", "sd", "sus"))}


def _parts(name: str, case: Path, stem: Path, found: Row) -> Row:
    relaxed = runs.remembered(stem.with_suffix(".parts"), partial(_relaxed_z, case, stem.with_suffix(".json")))["z"]
    parts = {"The network's relaxation": relaxed - found["z"], "The statuses": found["bound"] - relaxed}
    return {"Case": f"`{name}`"} | {part: f"{value / found['spend']:z.2%}" for part, value in parts.items()}


def gap_parts(settings: Namespace) -> list[Row]:
    lines = [_parts(proof.name, proof.case, proof.stem, proof.result()) for proof in _rts_proofs(settings)]
    for entry in (entry for entry in scores.entries(settings) if entry.name.endswith(_REFERENCES)):
        entry.solved("anytime")
        found = entry.bounded("coupled", "--solution", entry.stem("anytime").with_suffix(".json"))
        lines.append(_parts(entry.name, entry.case, entry.stem("anytime"), found))
    return lines
