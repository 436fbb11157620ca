"""The last steps of a nonconvex solve, which only make its rows hold. Others keep drifting along flat directions."""

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.compiled import jit
from goc3solve.solvers.interior.newton import NewtonSystem

VIOLATION_PRICE = 100.0  # what a unit of violation is taken to cost, in typical prices
_FEASIBLE = 1e-8
_MOST_STEPS = 6
_RELATIVE_WEIGHT, _CURVED_WEIGHT, _LEAST_WEIGHT = 1e-6, 1e-2, 1e-4  # on a move over its room, of a voltage, and on any
_NEARER = 0.1  # a value that has passed its bound is next aimed so much nearer to it, and is held more firmly
_CONVERGING = 0.1  # while the residual falls by this factor, the factorisation is kept


def rows_hold(residual: Floats, tolerance: float) -> bool:
    """`tolerance` is on the objective."""
    size = abs(residual)
    cheap = VIOLATION_PRICE * size.sum() < max(10 * tolerance, 1e-11 * len(size))
    return bool(cheap and size.max(initial=0) < _FEASIBLE)


def restored(
    system: NewtonSystem, x: Floats, distance: Floats, z: Floats, tolerance: float, stale: bool = True
) -> Floats | None:
    """The nearest point within the bounds at which the rows hold, if a few Newton steps find it.

    The form must have been differentiated at `x`, which may lie outside its bounds. `distance` says how far inside.
    Unless it is `stale`, the system's last factorisation is tried first.
    """
    form, distance = system.form, distance.copy()
    residual, weight, rhs = form.residual(x), np.zeros_like(distance), np.empty_like(x)
    flat = np.zeros(len(form.functions.hessian_row))
    for step in range(_MOST_STEPS):
        if stale:
            if step:
                form.functions.differentiate(x[: form.core_count], 0 * residual)
            _weigh(form.finite.ravel(), distance.ravel(), z.ravel(), weight.ravel())
            system.factorise(flat, weight[0] + weight[1] + _CURVED_WEIGHT * form.curved + _LEAST_WEIGHT)
        _pull_inside(form.lower, form.upper, x, distance, weight, rhs)
        x, before = x + system.solve(rhs, -residual)[0], abs(residual).max(initial=0)
        passed, residual = _update_distances(form.lower, form.upper, x, distance), form.residual(x)
        if not passed and rows_hold(residual, tolerance):
            return x
        stale = passed or not abs(residual).max(initial=0) < _CONVERGING * before
    return None


@jit
def _weigh(finite: Floats, distance: Floats, z: Floats, weight: Floats) -> None:
    for i in range(len(z)):
        weight[i] = finite[i] * (z[i] + _RELATIVE_WEIGHT / distance[i]) / distance[i]


@jit
def _pull_inside(lower: Floats, upper: Floats, x: Floats, distance: Floats, weight: Floats, rhs: Floats) -> None:
    for i in range(len(x)):
        below, above = distance[0, i] - (x[i] - lower[i]), distance[1, i] - (upper[i] - x[i])
        rhs[i] = weight[0, i] * max(below, 0.0) - weight[1, i] * max(above, 0.0)


@jit
def _update_distances(lower: Floats, upper: Floats, x: Floats, distance: Floats) -> bool:
    """Returns whether any value has passed a bound."""
    passed = False
    for side in range(2):
        for i in range(len(x)):
            room = upper[i] - x[i] if side else x[i] - lower[i]
            if room < -1e-13:
                distance[side, i], passed = _NEARER * distance[side, i], True
            elif room < np.inf:
                distance[side, i] = max(room, 1e-14)
    return passed
