"""One whole run: a first feasible file, the chosen algorithm, and an orderly end whatever happens."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from goc3solve.algorithms.anytime import anytime
from goc3solve.algorithms.basic import basic
from goc3solve.algorithms.policy import Settings
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import save_first_solution
from goc3solve.algorithms.tailored import tailored
from goc3solve.algorithms.tighten import CoupledBound, prove_by_periods
from goc3solve.data.case import Case
from goc3solve.data.fingerprint import identity
from goc3solve.data.solution import Solution
from goc3solve.data.solution_file import labelled
from goc3solve.runtime.log import FORMAT_VERSION, Observer
from goc3solve.runtime.options import Options
from goc3solve.runtime.pool import Pool
from goc3solve.scoring.evaluate import spend
from goc3solve.scoring.gaps import cost_gap, relative_gap
from goc3solve.scoring.penalties import costly_penalties

_ALGORITHMS = {"anytime": anytime, "tailored": tailored, "basic": basic}


@dataclass(frozen=True)
class Result:
    """How a run ended."""

    solution: Solution | None  # feasible; None if there was no time to find one, or it could not be written
    z: float | None  # None also if the run was stopped between writing its first solution and scoring it
    seconds: float
    reason: str
    bound: float | None  # only with a target gap
    gap: float | None  # None where the bound does not cover the solution's topology
    switched: int  # branches that leave their initial status in some period
    switching_gain: float
    cost_gap: float | None = None  # (bound - z) / |spend|; None where `gap` is, or the spend is 0
    imbalance: str | None = None  # in words, where it costs over 1% of the spend
    spend: float | None = None  # consumer value less z
    penalties: dict[str, str] = field(default_factory=dict)  # by kind, in words, those over 1% of the spend

    @property
    def feasible(self) -> bool:
        return self.solution is not None


def run_algorithm(
    case: Case,
    options: Options,
    start: Solution | None,
    began: float,
    observer: Observer,
    pool: Pool | None = None,
    settings: Settings | None = None,
) -> Result:
    with Run(case, options, began, observer, pool, settings) as run:
        return _conclude(run, run.attempt(lambda: _solve(run, start)))


def _solve(run: Run, start: Solution | None) -> str:
    case, options = run.case, run.options
    facts = {"algorithm": options.algorithm, "timeout": options.timeout, "workers": run.scheduler.size}
    run.log.write("start", format=FORMAT_VERSION, **facts, **identity(case))
    save_first_solution(run, start)
    reason = _ALGORITHMS[options.algorithm](run)
    if options.proving and options.algorithm != "anytime":  # anytime proves its gap as it goes
        CoupledBound(run, prove_by_periods(run, run.deadline)).tighten()
    return reason


def _conclude(run: Run, reason: str) -> Result:
    solution, score = run.best.saved, run.best.saved_plan.evaluation if run.best.saved_plan else None
    z, switched = score.z if score else None, 0 if solution is None else solution.switched(run.case)
    bound, gap, by_spend = run.bound if np.isfinite(run.bound) else None, None, None
    if bound is not None and score is not None and not switched:
        gap, by_spend = relative_gap(bound, score.z), cost_gap(bound, score)
    if solution is None and run.best.plan is not None:
        reason = "the solution could not be written"
    penalties = costly_penalties(run.case, score) if score else {}
    facts: dict[str, Any] = {
        "reason": reason, "bound": bound, "gap": gap, "cost_gap": by_spend, "switched": switched,
        "switching_gain": run.switching_gain, "imbalance": penalties.get("imbalance"),
        "spend": spend(score) if score else None, "penalties": penalties,
    }  # fmt: skip
    run.log.write("end", feasible=solution is not None, final_z=z, busy=round(run.scheduler.busy, 3), **facts)
    return Result(None if solution is None else labelled(run.case, solution), z, run.deadline.elapsed, **facts)
