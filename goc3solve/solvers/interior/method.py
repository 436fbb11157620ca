"""Our primal-dual interior-point method, for AC problems and for cone programs written as smooth convex ones."""

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.solvers.interior.iterate import Iterate
from goc3solve.solvers.interior.newton import NewtonSystem
from goc3solve.solvers.interior.path import follow_path
from goc3solve.solvers.interior.restoration import restored
from goc3solve.solvers.interior.settings import InteriorSettings
from goc3solve.solvers.interior.standard_form import StandardForm
from goc3solve.solvers.problem import Limits, Problem, SolverResult


def solve(problem: Problem, limits: Limits, settings: InteriorSettings | None = None) -> SolverResult:
    system, settings, duals = NewtonSystem(StandardForm(problem)), settings or InteriorSettings(), problem.start_duals
    with np.errstate(all="ignore"):  # a diverging run is recognised by its merit
        warm = None if duals is None else _warm_start(system.form, duals / problem.unit, settings)
        status, x, y, iterations = follow_path(
            system, warm, limits.through(lambda x: x[system.form.original]), settings
        )
    x = np.clip(x[system.form.original], problem.lower, problem.upper)
    return SolverResult(status, x, y * problem.unit, problem.objective(x), iterations=iterations)


def rehearse(problem: Problem) -> None:
    """Take the steps that a small problem seldom needs, so that they are compiled too."""
    form = StandardForm(problem)
    system, point = NewtonSystem(form), Iterate(form, form.start, 0 * form.target, 1.0, warm=False)
    point.measure()
    overshoot = point.complete(np.full_like(point.x, 1e3), point.y, -point.z)
    point.recentred(-point.z, overshoot, 1.0)
    point.damp(overshoot)
    point.lengthened(overshoot, form.curved)
    restored(system, point.x, point.distance, point.z, 1.0)


def _warm_start(form: StandardForm, duals: Floats, settings: InteriorSettings) -> Iterate:
    """The barrier grows with how far the rows are from holding, and the columns from where the duals want them."""
    given = Iterate(form, form.start, duals, 1e-10, warm=True)
    violation = abs(form.residual(given.x)).sum()
    regret = (given.pressure() * np.minimum(given.distance, 1) * given.finite).sum()
    mu = (settings.mu_per_violation * violation + settings.mu_per_regret * regret) / form.bounds
    mu = np.clip(mu, settings.least_warm_mu, settings.bold.cold_mu)
    return Iterate(form, form.start, duals, mu, warm=True)
