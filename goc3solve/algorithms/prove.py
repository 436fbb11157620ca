"""The upper bounds: the paper's, and the coupled one that improves on it until time runs out."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.algorithms.anytime import anytime
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import save_first_solution
from goc3solve.algorithms.tighten import CoupledBound, prove_by_periods
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import Options

_SEARCH_SHARE, _POLISH_SHARE = 0.3, 0.1  # of the time, for a commitment that gives good prices; less if one is given


@dataclass(frozen=True)
class Bound:
    """No solution that keeps the initial topology has a z above `bound`."""

    bound: float
    method: str
    seconds: float


def run_bound(
    case: Case, options: Options, method: str, start: Solution | None, began: float, observer: Observer
) -> Bound:
    with Run(case, replace(options, allow_switching=False), began, observer) as run:
        reason = run.attempt(lambda: _prove(run, method, start))
        if not np.isfinite(run.bound):
            raise Stopped(reason)
        return Bound(run.bound, method, run.deadline.elapsed)


def _prove(run: Run, method: str, start: Solution | None) -> str:
    periods = prove_by_periods(run, run.deadline, as_published=method == "periods")
    if method == "coupled":
        covered = start is not None and not start.switched(run.case)
        save_first_solution(run, start if covered else None)
        with run.within(run.deadline.share(_POLISH_SHARE if covered else _SEARCH_SHARE)):
            anytime(run, with_pipeline=False, patience=2)
        CoupledBound(run, periods).tighten()
    return "finished"
