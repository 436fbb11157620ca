"""What each remedy of the interior-point method is worth, in the iterations of one period's cold AC solve."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import congested
import numpy as np
import runs
from pglib import network_file
from runs import Row

import goc3solve
from goc3solve.data.case import Case
from goc3solve.dispatch import ac_window
from goc3solve.dispatch.windows import Window, make_windows
from goc3solve.formulation.timing import Commitment
from goc3solve.search.workers import Alone, Context
from goc3solve.solvers.choices import Backends
from goc3solve.solvers.interior.settings import InteriorSettings
from goc3solve.solvers.problem import Limits, Problem, SolverResult
from goc3solve.solvers.solve import solve_nonlinear
from goc3solve.subsolvers.first_solution import merit_order_solution

_NETWORKS, _CONGESTED = ("1354_pegase", "2869_pegase__api", "4917_goc"), ("rts-01-27", "snem")
_USUAL, _NEVER = InteriorSettings(), 1000
_WITHOUT = {
    "nothing": _USUAL,
    "stopping short": replace(_USUAL, bold=replace(_USUAL.bold, lengthens=False)),
    "damping past a bound": replace(_USUAL, damps_overshoot=False),
    "dropping the corrector": replace(_USUAL, plain_after=_NEVER),
    "damping voltages": replace(_USUAL, shift_after=_NEVER),
    "loosening a stall": replace(_USUAL, jammed_steps=_NEVER),
}


def _iterations(case: Case, window: Window, interior: InteriorSettings) -> int:
    """Of all the solves that the window takes, until its limits and shunts have settled."""
    results = []

    def counted(problem: Problem, limits: Limits, backends: Backends) -> SolverResult:
        results.append(solve_nonlinear(problem, limits, backends))
        return results[-1]

    with patch.object(ac_window, "solve_nonlinear", counted):
        ac_window.solve_window(Context(case, Backends(interior=interior), np.inf), window, ac_window.PASSING)
    return sum(result.iterations for result in results)


def _counted(case: Case) -> Row:
    context, t = Context(case, Backends(), np.inf), case.periods // 2
    start = merit_order_solution(case, Alone(context))
    (window,) = make_windows(case, start, Commitment.of(case, start.on), [slice(t, t + 1)], None)
    return {name: _iterations(case, window, interior) for name, interior in _WITHOUT.items()}


def remedies(settings: Namespace) -> list[Row]:
    cases = {name: goc3solve.convert(network_file(name)).case for name in _NETWORKS}
    cases |= {e.name: goc3solve.read_case(e.case) for e in congested.entries(settings) if e.name in _CONGESTED}
    folder = settings.results / "remedies"
    counts = {name: runs.remembered(folder / name, partial(_counted, case)) for name, case in cases.items()}
    return [{"Without": remedy} | {f"`{name}`": row[remedy] for name, row in counts.items()} for remedy in _WITHOUT]
