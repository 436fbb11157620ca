"""Our interior-point method against Ipopt (AC) or Clarabel (cone), on one core.

Both solvers get the same presolved model, derivatives, cold start and tolerance, in the first, middle and last
period. Ours is the median of 21 runs; the peer gets the best of several option sets.
"""

import json
import statistics
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import runs
from runs import Row

from goc3solve.data.case import Case
from goc3solve.data.read_case import read_case
from goc3solve.formulation.ac_network import Controls, add_ac_network
from goc3solve.formulation.balance import add_balance
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.cone_network import add_cone_network
from goc3solve.formulation.devices import add_committed_devices
from goc3solve.formulation.energy import EnergyLimits
from goc3solve.formulation.timing import Commitment, status_bounds
from goc3solve.solvers.backends import clarabel
from goc3solve.solvers.interior import method
from goc3solve.solvers.presolve import presolve
from goc3solve.solvers.problem import Limits, Problem, SolverResult, Status
from goc3solve.subsolvers.first_solution import blank_solution

# MUMPS's pivot orders: 0 AMD, 6 QAMD, 7 automatic. Its scalings: 0 none, 77 automatic.
# The most reliable set is first, since its time limits the others.
IPOPT_OPTIONS: list[Row] = [
    {
        "mu_strategy": strategy,
        "mumps_pivot_order": order,
        "mumps_scaling": scaling,
        "mumps_permuting_scaling": 7 * bool(scaling),
    }
    for order, scaling in ((7, 77), (6, 0), (0, 0))
    for strategy in ("monotone", "adaptive")
]
CLARABEL_OPTIONS: list[Row] = [
    {"direct_solve_method": "qdldl"},
    {"direct_solve_method": "faer"},
    {"direct_solve_method": "qdldl", "iterative_refinement_enable": False},
]
_RACED = "C3E4N00617D1_scenario_015", "C3E4N02000D1_scenario_003"
_CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")


def period_problem(case: Case, t: int, cone: bool) -> Problem:
    """The initial statuses, shunts and taps are kept, and no branch limit has been added yet."""
    must, may = status_bounds(case)
    model, none = Builder(case, slice(t, t + 1)), np.zeros((1, len(case.branches)), bool)
    commitment = Commitment.of(case, (case.devices.initially_on | must) & may).during(model.periods)
    output = add_committed_devices(
        model,
        commitment,
        None,
        commitment.on & False,
        EnergyLimits.of(case).select(slice(0)).share(model.periods, case.devices.p_lb),
    )
    start, flows = blank_solution(case).during(model.periods), np.zeros((4, *none.shape))
    if cone:
        add_cone_network(model, output, none, flows)
    else:
        add_ac_network(model, add_balance(model, output, start), start, Controls(free_taps=False), none, flows)
    presolved = presolve(model.problem())
    assert presolved is not None
    return presolved.problem


def timed(solve: Callable[[], SolverResult]) -> tuple[float, SolverResult]:
    began = time.perf_counter()
    result = solve()
    return time.perf_counter() - began, result


def run_ipopt(problem: Problem, limits: Limits, options: Row, spent: list[float]) -> SolverResult:
    from goc3solve.solvers.backends import ipopt

    def clocked(function: Callable[..., Any], *arguments: Any) -> Any:
        seconds, value = timed(partial(function, *arguments))
        spent.append(seconds)
        return value

    callbacks = ipopt.Callbacks(problem, limits)
    for name in _CALLBACKS:
        setattr(callbacks, name, partial(clocked, getattr(callbacks, name)))
    return ipopt.solve(problem, limits, callbacks, **options)


def best_peer(problem: Problem, cone: bool, reference: float) -> Row:
    """An option set is stopped once it is slower than the best so far. One that misses the optimum does not count."""
    best: Row = {"seconds": np.inf, "objective": np.nan, "options": None, "callbacks": np.nan}
    for options in CLARABEL_OPTIONS if cone else IPOPT_OPTIONS:
        most, spent = float(min(best["seconds"], 600)), list[float]()
        seconds, result = timed(
            partial(clarabel.solve, problem, Limits(), **options, time_limit=most)
            if cone
            else partial(run_ipopt, problem, Limits(), options | {"max_cpu_time": most}, spent)
        )
        reached = result.status is Status.OPTIMAL or (
            result.status is Status.STALLED and abs(result.objective / reference - 1) < 1e-6
        )
        if reached and seconds < best["seconds"]:
            best = {
                "seconds": seconds,
                "objective": result.objective,
                "options": options,
                "callbacks": sum(spent) / seconds,
            }
    return best


def periods_raced(case: Case) -> list[int]:
    return sorted({0, case.periods // 2, case.periods - 1})


def ours(problem: Problem, count: int = 21) -> tuple[float, SolverResult]:
    repeats = [timed(partial(method.solve, problem, Limits())) for _ in range(count)]
    return statistics.median(seconds for seconds, _ in repeats), repeats[0][1]


def race(path: Path, cone: bool, peer_name: str) -> Row:
    case, found = read_case(path), []
    for t in periods_raced(case):
        problem = period_problem(case, t, cone)
        seconds, result = ours(problem)
        peer = best_peer(problem, cone, result.objective)
        difference = abs(result.objective / peer["objective"] - 1)
        found.append((seconds, peer["seconds"], peer["seconds"] / seconds, difference, peer["callbacks"]))
    (seconds, theirs, ratio, _, _), (*_, difference, callbacks) = np.median(found, axis=0), np.max(found, axis=0)
    row = {"Buses": len(case.buses), "Peer": peer_name, "Ours, s": f"{seconds:.3f}", "Peer, s": f"{theirs:.2f}"}
    row |= {"Median ratio": f"{ratio:.1f}", "Objectives differ by": f"{difference:.0e}"}
    return row if cone else row | {"Peer's time in our callbacks": f"{callbacks:.0%}"}


def _races(settings: Namespace, names: Sequence[str], cone: bool, peer: str) -> list[Row]:
    """With the rows of other versions of the peer, from earlier runs into the same folder."""
    folder = settings.results / ("cone race" if cone else "ac race")
    for name, path in runs.case_files(settings.cases, list(names)).items():
        if runs.chosen(name, settings.only):
            runs.remembered(folder / f"{name} {peer}.result", partial(race, path, cone, peer))
    return [json.loads(path.read_text()) for path in sorted(folder.glob("*.result"))]


def ac_race(settings: Namespace) -> list[Row]:
    import cyipopt

    return _races(settings, _RACED, False, f"Ipopt {'.'.join(map(str, cyipopt.IPOPT_VERSION))}")


def cone_race(settings: Namespace) -> list[Row]:
    return _races(settings, _RACED[1:], True, f"Clarabel {version('clarabel')}")
