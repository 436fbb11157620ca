"""Our primal-dual interior-point method, for AC problems and for cone programs written as smooth convex ones."""

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.solvers.interior.iterate import Iterate
from goc3solve.solvers.interior.nearby import resolve
from goc3solve.solvers.interior.newton import NewtonSystem
from goc3solve.solvers.interior.path import COLD_MU, Ending, follow_path
from goc3solve.solvers.interior.restoration import restored
from goc3solve.solvers.interior.standard_form import StandardForm
from goc3solve.solvers.problem import Limits, Problem, Result, Status

_WARM_MU, _MU_PER_VIOLATION = 1e-5, 0.5  # the least, and what a unit of violation per bound adds
_NEAR_ROWS, _NEAR_PRICES = 6e-4, 1e-4  # primal and dual residuals per bound: with more, full steps seldom settle
_WORTH_KEEPING = 1e-6  # an error per bound: if full steps give up with more, their start is the safer one
_MU_PER_ERROR, _LEAST_MU = 10.0, 1e-9
_MANY_BOUNDS = 30_000  # with fewer, the ordinary warm start needs no more iterations than those


def solve(problem: Problem, limits: Limits) -> Result:
    system = NewtonSystem(StandardForm(problem))
    duals = None if problem.start_duals is None else problem.start_duals / problem.unit
    with np.errstate(all="ignore"):  # a diverging run is recognised by its merit
        status, x, y, iterations = (
            follow_path(system, None, limits) if duals is None else _resume(system, duals, limits)
        )
    x = np.clip(x[system.form.original], problem.lower, problem.upper)
    return Result(status, x, y * problem.unit, problem.objective(x), iterations=iterations)


def rehearse(problem: Problem) -> None:
    """Take the steps that a small problem seldom needs, so that they are compiled too."""
    form = StandardForm(problem)
    system, point = NewtonSystem(form), Iterate(form, form.start, 0 * form.target, COLD_MU, warm=False)
    point.measure()
    overshoot = point.complete(np.full_like(point.x, 1e3), point.y, -point.z)
    point.recentred(point.z, overshoot, 1.0, 1.0, 1.0)
    point.damp(overshoot)
    point.lengthened(overshoot, form.curved)
    restored(system, point.x, point.distance, point.z, 1.0)
    resolve(system, point, 0.0, Limits())


def _resume(system: NewtonSystem, duals: Floats, limits: Limits) -> Ending:
    """Full steps if little has changed. Else the barrier is in proportion to how far the rows are from holding."""
    form, spent = system.form, 0
    unmoved = Iterate(form, form.start, duals, 1e-10, warm=True)
    violation = abs(form.residual(unmoved.x)).sum() / form.bounds
    unbalanced = abs(unmoved.descent + unmoved.z[0] - unmoved.z[1]).sum() / form.bounds
    start = form.start, duals, np.clip(_MU_PER_VIOLATION * violation, _WARM_MU, COLD_MU)
    if violation < _NEAR_ROWS and unbalanced < _NEAR_PRICES and form.bounds > _MANY_BOUNDS and not form.convex:
        outcome = resolve(system, unmoved, violation + unbalanced, limits)
        if outcome.solved:
            return Status.OPTIMAL, outcome.x, outcome.y, outcome.iterations
        spent, error = outcome.iterations, outcome.error / form.bounds
        if error < _WORTH_KEEPING:
            start = outcome.x, outcome.y, max(_MU_PER_ERROR * error, _LEAST_MU)
    status, x, y, iterations = follow_path(system, Iterate(form, *start, warm=True), limits)
    return status, x, y, spent + iterations
