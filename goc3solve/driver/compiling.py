"""Fills the cache of compiled code, in parts that workers compile side by side."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from goc3solve.data.case import Case
from goc3solve.data.document import CaseBuilder
from goc3solve.data.read_case import parse_case
from goc3solve.decomposition import coordinate_descent
from goc3solve.decomposition.coupling_builder import network_free_coupling
from goc3solve.decomposition.master import RestrictedMaster
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.decomposition.subproblems import Subproblem, solve_subproblem
from goc3solve.decomposition.unit import paths
from goc3solve.decomposition.unit.layout import OUTPUTS
from goc3solve.dispatch.ac_window import PUBLISHED, Effort, solve_window
from goc3solve.dispatch.windows import make_windows
from goc3solve.driver.run import Run
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.timing import Commitment, status_bounds
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import Options
from goc3solve.scoring.evaluate import evaluate
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.workers import Context
from goc3solve.solvers.choices import Backends
from goc3solve.solvers.interior.method import rehearse
from goc3solve.subsolvers.first_solution import blank_solution

_PATIENCE = 3600.0


def compile_everything(workers: int | None, observer: Observer) -> float:
    """Returns the seconds that it took."""
    with Run(_sample_case(), Options(_PATIENCE, workers=workers), time.monotonic(), observer) as run:
        if not _compile(run.scheduler):
            raise Stopped("the workers could not compile")
        return run.deadline.elapsed


def compile_if_cold(scheduler: Scheduler) -> None:
    """In parts side by side, which is quicker than each as it is needed."""
    if not paths.is_compiled():
        _compile(scheduler)


def _compile(scheduler: Scheduler) -> bool:
    with scheduler.stage("compiling"):
        parts = _subproblems, _ac_solver, _master_and_scoring, _rare_steps
        return all(scheduler.off_the_clock(_compile_part, [(part,) for part in parts]))


def _compile_part(context: Context, part: Callable[[Context], object]) -> bool:
    part(replace(context, case=_sample_case(), backends=Backends()))
    return True


def _subproblems(context: Context) -> object:
    case, count = context.case, len(context.case.devices)
    return solve_subproblem(
        case, Subproblem(np.arange(count), np.zeros((count, case.periods, OUTPUTS)), *status_bounds(case))
    )


def _ac_solver(context: Context) -> object:
    case = context.case
    start = replace(blank_solution(case), on=case.devices.on_ub)
    (window,) = make_windows(case, start, Commitment.of(case, start.on), [case.horizon], None)
    return [solve_window(context, window, effort) for effort in (Effort(), PUBLISHED)]  # with meters, and with guards


def _rare_steps(context: Context) -> None:
    model = Builder(context.case, context.case.horizon)
    columns = model.variables(0.0, np.ones(2), cost=1.0)
    model.add(model.rows(None, np.ones(2), np.inf)[:, None], columns)
    rehearse(model.problem())


def _master_and_scoring(context: Context) -> object:
    coordinate_descent.compile_descent()
    RestrictedMaster.opened(context.case, network_free_coupling(context.case), 1.0, DecompositionSettings())
    return evaluate(context.case, blank_solution(context.case))


def _sample_case() -> Case:
    """With a limit that binds, so that every kind of step is taken."""
    case = CaseBuilder([1.0])
    for bus in ("a", "b"):
        case.bus(bus)
    for line in ("north", "south"):
        case.line(line, "a", "b", r=0.01, mva_ub_nom=0.3)
    case.contingency("north")
    case.committed("plant", "a", "producer", [[1e3, 3.0]], 0.0, 2.0, q_lb=-1.0, q_ub=1.0)
    case.committed("town", "b", "consumer", [[1e4, 2.0]], 0.0, 1.0)
    return parse_case(case.document)
