"""One entry point per problem class: presolve, run the chosen back end, and fall back where it fails."""

import importlib
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats
from goc3solve.solvers.backends.conic_form import ConicForm
from goc3solve.solvers.certificate import lagrangian_bound
from goc3solve.solvers.choices import Backends
from goc3solve.solvers.interior.settings import InteriorSettings
from goc3solve.solvers.presolve import presolve
from goc3solve.solvers.problem import LicenceError, Limits, Problem, SolverResult, Status

_log = logging.getLogger(__name__)
_warned: set[tuple[str, type]] = set()


def solve_linear(problem: Problem, limits: Limits, backends: Backends) -> SolverResult:
    """An LP or a MILP. `bound` is HiGHS's or Gurobi's dual bound for a MILP, and the Lagrangian bound for an LP."""
    return _solve(problem, limits, (backends.mip, "highs"), backends)


def solve_conic(problem: Problem, limits: Limits, backends: Backends) -> SolverResult:
    """A convex problem. `bound` is valid whatever the status."""
    return _solve(problem, limits, (backends.conic, "clarabel" if backends.conic == "builtin" else "builtin"), backends)


def solve_nonlinear(problem: Problem, limits: Limits, backends: Backends) -> SolverResult:
    return _solve(problem, limits, (backends.nlp, "builtin"), backends)


def semidefinite_duals(
    problem: Problem, entries: sparse.csr_array, orders: Sequence[int], limits: Limits
) -> tuple[Floats, Floats] | None:
    """Those of a convex problem's rows, and of the `entries` of matrices that must also be semidefinite.

    The entries are linear in the problem's columns, and then in further free ones.
    """
    from goc3solve.solvers.backends.clarabel import solve_semidefinite

    if (presolved := presolve(problem)) is None:
        return None
    size, plain = len(problem.cost), ConicForm.of(presolved.problem)
    kept = entries[:, np.append(presolved.columns, np.arange(size, entries.shape[1]))]
    form = plain.with_blocks(kept, entries[:, :size] @ presolved.fixed_values, orders)
    if (duals := solve_semidefinite(form, limits)) is None:
        return None
    of_rows = np.zeros(presolved.row_count)
    of_rows[presolved.rows] = form.to_duals @ duals[: len(plain.target)]
    return of_rows, problem.unit * duals[len(plain.target) :]


def run_backend(name: str, problem: Problem, limits: Limits, settings: InteriorSettings | None = None) -> SolverResult:
    if name == "builtin":
        return importlib.import_module("goc3solve.solvers.interior.method").solve(problem, limits, settings)
    return importlib.import_module(f"goc3solve.solvers.backends.{name}").solve(problem, limits)


def _solve(original: Problem, limits: Limits, names: tuple[str, str], backends: Backends) -> SolverResult:
    presolved = presolve(original)
    if presolved is None:
        return SolverResult(Status.INFEASIBLE)
    problem, limits = presolved.problem, limits.through(presolved.point)
    if not len(problem.cost):
        result = SolverResult(
            Status.OPTIMAL, problem.cost, np.zeros(len(problem.row_lower)), problem.constant, problem.constant
        )
    else:
        result = _guarded(names[0], problem, limits, backends.interior)
    if names[1] != names[0] and result.status in (Status.FAILED, Status.STALLED) and limits.left > 0:
        second = _guarded(names[1], problem, limits, backends.interior)
        result = second if second.status is Status.OPTIMAL or result.x is None else result
    if result.duals is not None and not problem.integer.any() and all(curves.convex for curves in problem.curves):
        result = replace(result, bound=lagrangian_bound(problem, result.duals))
    return presolved.expand(result)


def _guarded(name: str, problem: Problem, limits: Limits, settings: InteriorSettings) -> SolverResult:
    try:
        result = run_backend(name, problem, limits, settings)
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in Clarabel is no `Exception`
        if (name, type(error)) not in _warned:
            _warned.add((name, type(error)))
            cause = "has no licence for a model" if isinstance(error, LicenceError) else "failed"
            _log.warning("solver %s %s (%s); falling back", name, cause, error)
        return SolverResult(Status.FAILED)
    if any(values is not None and not np.isfinite(values).all() for values in (result.x, result.duals)):
        return SolverResult(Status.FAILED)
    return result
