"""Single AC periods on one core: how a cold one grows with the grid, and what a warm one saves."""

import statistics
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import race
import runs
from runs import Row
from scale import TILED, case_file, solved_tile

import goc3solve
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import Effort, Solved, solve_window
from goc3solve.dispatch.windows import Window, make_windows, share_ramps
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.plan import Plan
from goc3solve.search.repair import repair
from goc3solve.search.workers import Context
from goc3solve.security.pool import LimitPool
from goc3solve.solvers.choices import Backends
from goc3solve.subsolvers.first_solution import blank_solution

Found = TypeVar("Found")
_REPEATS = 5
_IN_A_ROW = 5, 1, 1  # by size: the larger ones push the smallest out of the cache, which would flatter the ratio
_MOST_PASSES, _SETTLED = 6, 3e-7


def _in_turn(timings: Sequence[Callable[[], tuple[float, Found]]]) -> list[tuple[float, Found]]:
    """Each one's median seconds, and what it found. They take turns, so that a slow spell slows them all."""
    rounds = [[timing() for timing in timings] for _ in range(_REPEATS)]
    return [(statistics.median(seconds for seconds, _ in own), own[0][1]) for own in zip(*rounds)]


def _cold(paths: Sequence[Path]) -> Row:
    """The race's models."""
    cases, found = list(map(goc3solve.read_case, paths)), []
    for t in race.periods_raced(cases[0]):
        problems = [race.period_problem(case, t, cone=False) for case in cases]
        timed = _in_turn([partial(race.ours, problem, count) for problem, count in zip(problems, _IN_A_ROW)])
        found.append([(seconds, result.iterations) for seconds, result in timed])
    medians = zip(cases, np.median(found, axis=0))
    return {"rows": [{"buses": len(case.buses), "seconds": s, "iterations": n} for case, (s, n) in medians]}


def cold(settings: Namespace) -> list[Row]:
    files = runs.case_files(settings.cases, [TILED])[TILED], case_file(settings, "tile4"), case_file(settings, "tile12")
    rows = runs.remembered(settings.results / "periods" / "tiles.cold", partial(_cold, files))["rows"]
    return [
        {"Buses": f"{row['buses']:,}", "Seconds": f"{row['seconds']:.2f}", "Iterations": f"{row['iterations']:.0f}"}
        | {"Ratio": f"{row['seconds'] / rows[0]['seconds']:.1f}"}
        for row in rows
    ]


def _window(case: Case, solution: Solution, t: int, duals: Duals) -> Window:
    evaluation, period = goc3solve.evaluate(case, solution), [slice(t, t + 1)]
    narrowed = share_ramps(case, Commitment.of(case, solution.on), evaluation.power, period)
    limits = LimitPool(case)
    limits.learn_outages(evaluation.screening)
    limits.learn_prices(period[0], [duals])
    return make_windows(
        case, solution, narrowed, period, Plan(solution, evaluation, (duals,) * case.periods), pool=limits
    )[0]


def _timed(case: Case, window: Window) -> tuple[float, Solved]:
    began = time.perf_counter()
    solved = solve_window(Context(case, Backends(), np.inf), window, Effort())
    assert solved is not None and solved.converged
    return time.perf_counter() - began, solved


def _settled(case: Case, solution: Solution, t: int) -> tuple[Solution, Duals]:
    """Solved until its outage pairs no longer change it, so that the unit is then the only change."""
    duals, value = Duals(), np.inf
    for _ in range(_MOST_PASSES):
        _, solved = _timed(case, _window(case, solution, t, duals))
        solution, duals = repair(case, solution.patched([(slice(t, t + 1), solved.solution)])), solved.duals[0]
        if abs(solved.value - value) < _SETTLED * abs(solved.value):
            break
        value = solved.value
    return solution, duals


def _one_unit_less(case: Case, solution: Solution, t: int) -> Solution:
    running, on = np.flatnonzero(case.devices.is_producer & (solution.p_on[t] > 0)), solution.on.copy()
    on[t:, running[np.argsort(solution.p_on[t, running])[len(running) // 2]]] = False
    return repair(case, replace(solution, on=on))


def _warm(path: Path, solution_file: Path) -> Row:
    """Each raced period after a unit of median size stops: from flat voltages, and from the solve before it stopped."""
    case, seconds = goc3solve.read_case(path), []
    solution, flat = goc3solve.read_solution(case, solution_file), blank_solution(case)
    for t in race.periods_raced(case):
        before, duals = _settled(case, solution, t)
        window = _window(case, _one_unit_less(case, before, t), t, duals)
        cold = replace(window, start=replace(window.start, vm=flat.vm[:1], va=flat.va[:1]), duals=({},))
        seconds.append([median for median, _ in _in_turn([partial(_timed, case, w) for w in (cold, window)])])
    return dict(zip(("cold", "warm"), map(statistics.median, zip(*seconds))))


def warm(settings: Namespace) -> list[Row]:
    case, solution = case_file(settings, "tile4"), solved_tile(settings)
    row = runs.remembered(settings.results / "periods" / "tile4.warm", partial(_warm, case, solution))
    return [
        {"Cold, s": f"{row['cold']:.2f}", "Warm, s": f"{row['warm']:.2f}", "Ratio": f"{row['warm'] / row['cold']:.2f}"}
    ]
