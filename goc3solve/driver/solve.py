"""One whole solve: a first feasible file, the chosen algorithm, and a true account of how it ended."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from goc3solve import __version__, work
from goc3solve.algorithms.anytime import anytime
from goc3solve.algorithms.basic import basic
from goc3solve.algorithms.tailored import tailored
from goc3solve.data.case import Case
from goc3solve.data.fingerprint import identity, numbers_digest
from goc3solve.data.solution import Solution
from goc3solve.data.solution_file import labelled
from goc3solve.driver.compiling import compile_if_cold
from goc3solve.driver.run import Run
from goc3solve.runtime.log import FORMAT_VERSION, Observer
from goc3solve.runtime.options import Options
from goc3solve.scoring.evaluate import spend
from goc3solve.scoring.gaps import cost_gap, relative_gap
from goc3solve.scoring.penalties import costly_penalties, unbalanced
from goc3solve.scoring.plan import Plan
from goc3solve.search.subsolver import Tasks
from goc3solve.security.pool import LimitPool

Algorithm = Callable[[Tasks, LimitPool, Options, bool], str]  # the last says whether the run was given a start
_ALGORITHMS: dict[str, Algorithm] = {"anytime": anytime, "tailored": tailored, "basic": basic}


@dataclass(frozen=True)
class Result:
    """How a run ended."""

    solution: Solution | None  # the best that was found, which is feasible; None if there was no time for any
    z: float | None  # None also if the run was stopped before it had scored its first solution
    seconds: float
    reason: str
    bound: float | None  # only with a target gap
    gap: float | None  # None where the bound does not cover the solution's topology
    switched: int  # branches that leave their initial status in some period
    switching_gain: float
    cost_gap: float | None = None  # (bound - z) / |spend|; None where `gap` is, or the spend is 0
    imbalance: str | None = None  # in words, of real or else of reactive power, where it costs over 1% of the stake
    spend: float | None = None  # consumer value less z
    penalties: dict[str, str] = field(default_factory=dict)  # by kind, in words, those over 1% of the stake
    work: float = 0.0
    notes: dict[str, str] = field(default_factory=dict)  # by kind, in words, what else its user must know
    written: Path | None = None  # the output, if a solution of this run is there

    @property
    def feasible(self) -> bool:
        return self.solution is not None


def run_algorithm(
    case: Case,
    options: Options,
    start: Solution | None,
    began: float,
    observer: Observer,
    variation: Algorithm | None = None,
) -> Result:
    """A `variation` takes the place of the algorithm in the `options`."""
    with Run(case, options, began, observer) as run:
        return _conclude(
            run, run.attempt(lambda: _solve(run, start, variation or _ALGORITHMS[options.algorithm])), start is not None
        )


def _solve(run: Run, start: Solution | None, algorithm: Algorithm) -> str:
    options, workers = run.options, run.scheduler.size
    facts: dict[str, Any] = {
        "algorithm": options.algorithm,
        "timeout": options.timeout,
        "workers": workers,
        "version": __version__,
    }
    facts["division"] = run.case.division
    chosen = {name: vars(options)[name] for name in ("algorithm", "allow_switching", "gap", "cost_gap", "work_limit")}
    chosen |= {f"{kind}_solver": getattr(options.backends, kind) for kind in ("nlp", "mip", "conic")}
    chosen |= {"workers": workers, "start": start and numbers_digest(start)} | asdict(options.experiment)
    run.log.write("start", format=FORMAT_VERSION, **facts, **identity(run.given), seed=options.seed, options=chosen)
    run.begin(start)
    run.impose_limits()
    if options.algorithm == "anytime":
        compile_if_cold(run.scheduler)
    return algorithm(run.tasks, run.limits, options, start is not None)


def _conclude(run: Run, reason: str, has_start: bool) -> Result:
    tasks, output = run.tasks, run.output
    plan = tasks.best.plan.times(run.unit) if tasks.incumbent.best else None
    solution, score, z = (plan.solution, plan.evaluation, plan.z) if plan else (output.first, None, None)
    switched = 0 if solution is None else solution.switched(run.case)
    bound, gap, by_spend = tasks.bound * run.unit if math.isfinite(tasks.bound) else None, None, None
    if bound is not None and score is not None and not switched:
        gap, by_spend = relative_gap(bound, score.z), cost_gap(bound, score)
    penalties = costly_penalties(run.given, score) if score else {}
    facts: dict[str, Any] = {
        "reason": reason, "bound": bound, "gap": gap, "cost_gap": by_spend, "switched": switched,
        "switching_gain": tasks.switching_gain * run.unit, "imbalance": unbalanced(penalties),
        "spend": spend(score) if score else None, "penalties": penalties,
        "work": work.now() if run.scheduler.stopped_at is None else run.scheduler.stopped_at,
        "notes": {} if solution is None else _notes(run, plan, has_start),
    }  # fmt: skip
    run.log.write("end", feasible=solution is not None, final_z=z, busy=round(run.scheduler.busy, 3), **facts)
    output.close_log()
    written = output.path if output.held is not None else None
    return Result(solution and labelled(run.case, solution), z, run.deadline.elapsed, **facts, written=written)


def _notes(run: Run, plan: Plan | None, has_start: bool) -> dict[str, str]:
    options, kept = run.options, run.output.earlier and run.output.earlier.best
    targets = [f"{name} {target:g}" for name in ("gap", "cost_gap") if (target := vars(options)[name]) is not None]
    paced = options.algorithm != "anytime" and not options.work_limit
    unrepeatable = run.pool.unrepeatable or "its schedule was fitted to the time; give a work limit" * paced
    notes = {
        "optimised": _unoptimised(plan, has_start, plan is not None and bool(run.tasks.best.versions.any())),
        "target": f"{' or '.join(targets)} was missed" if targets and not (plan and run.tasks.gap_reached()) else "",
        "replayable": unrepeatable and f"no: {unrepeatable}",
        "not written": run.output.shortfall(plan),
        "kept": f"an earlier solution that {'may be' if kept.z is None else 'is'} better: {kept}" if kept else "",
    }
    return {kind: text for kind, text in notes.items() if text}


def _unoptimised(plan: Plan | None, has_start: bool, improved: bool) -> str:
    if plan is None or not (improved or any(plan.duals)):
        what = "the start" if has_start else "a first feasible schedule"
        return f"no: this is only {what}, which no optimisation has touched"
    untouched = sum(not duals for duals in plan.duals)
    return f"in part: {untouched} of {len(plan.duals)} periods have had no AC solve" if untouched else ""
