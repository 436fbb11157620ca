"""One whole run of `bound`."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.algorithms.proof import proof
from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.data.solution import Solution
from goc3solve.driver.compiling import compile_if_cold
from goc3solve.driver.run import Run
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import Options
from goc3solve.scoring.evaluate import evaluate, spend
from goc3solve.scoring.gaps import cost_gap, relative_gap


@dataclass(frozen=True)
class Bound:
    """No solution that keeps the initial topology has a z above `bound`."""

    bound: float
    method: str
    seconds: float
    z: float | None = None  # these are of a given solution
    spend: float | None = None
    feasible: bool | None = None
    gap: float | None = None  # None where the bound does not cover it
    cost_gap: float | None = None


def run_bound(
    case: Case, options: Options, method: str, given: Solution | None, began: float, observer: Observer
) -> Bound:
    score = None if given is None else evaluate(case, given)
    start = given if given and score and score.feasible and not given.switched(case) else None
    if options.proving and given is None:
        raise InputError("cost_gap: needs a solution to measure against")
    options = replace(options, allow_switching=False, cost_gap=options.cost_gap if start else None)
    with Run(case, options, began, observer) as run:
        run.tasks.judged = score.times(1 / run.unit) if score and start else None
        reason = run.attempt(lambda: _prove(run, method, start))
    if not np.isfinite(bound := run.tasks.bound * run.unit):
        raise Stopped(reason)
    found = Bound(bound, method, run.deadline.elapsed)
    if score is None:
        return found
    found = replace(found, z=score.z, spend=spend(score), feasible=score.feasible)
    return replace(found, gap=relative_gap(bound, score.z), cost_gap=cost_gap(bound, score)) if start else found


def _prove(run: Run, method: str, start: Solution | None) -> str:
    def begin() -> None:
        compile_if_cold(run.scheduler)
        run.begin(start)

    run.impose_limits()
    return proof(run.tasks, run.limits, method, begin, start is not None)
