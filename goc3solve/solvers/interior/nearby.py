"""Re-solves a problem that has changed a little, in a few full Newton steps of one solve each.

The ordinary warm start gives every bound the same barrier, which throws away most of what the start knows. Here only
the bounds that could well change sides get one. Each product then falls at its own pace, and a value may pass its
bound for a while: its distance stays positive, and the difference, its slip, is one more residual. That is quick but
has no guarantee, so it gives up at the first sign of trouble.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.compiled import inner, jit
from goc3solve.solvers.interior.iterate import Iterate
from goc3solve.solvers.interior.newton import NewtonSystem
from goc3solve.solvers.interior.restoration import restored
from goc3solve.solvers.interior.simd import larger
from goc3solve.solvers.interior.standard_form import scale_of
from goc3solve.solvers.problem import Limits

_MU, _LEAST_MU = 1e-5, 1e-10  # for a bound in doubt, and for the others
_MU_PER_CHANGE = 5.0  # a larger change raises the first, and puts more bounds in doubt
_DOUBTFUL_PRICE, _DOUBTFUL_DISTANCE = 1e-3, 0.1  # a bound with a smaller multiplier and distance is in doubt
_CURVED_SCALE = 1e-2  # voltages move so much less than powers
_CENTRING, _OF_OWED, _OF_TOLERANCE = 0.1, 0.1, 0.2  # a product aims at these shares, whichever is largest
_DAMPING, _LEAST_DAMPING, _CURVED_DAMPING = 0.3, 4e-4, 1e-3  # the first is times the root of the error per bound
_SPARED = 0.01  # of the bounds: so many may not limit a step
_KEPT_IF_PASSED, _KEPT = 0.3, 0.01  # of a distance or a multiplier, at least
_STATIONARY = 1e-3
_MOST_STEPS, _SHORTEST_STEP = 24, 0.1
_PATIENCE, _PROGRESS = 3, 0.6  # in so many steps the error must fall to that share,
_NOISE, _NEARLY_THERE = 10.0, 3e-3  # unless it is within so many tolerances, or this share of the first
_DEAREST_RESTORATION = 2.0  # tolerances


@dataclass(frozen=True)
class Outcome:
    """The solution or, if it gave up, the point of least error."""

    solved: bool
    x: Floats
    y: Floats
    error: float  # what the gap and the residuals are worth
    iterations: int


def resolve(system: NewtonSystem, start: Iterate, change: float, limits: Limits) -> Outcome:
    """`change` is the size of the start's residuals, per bound."""
    point = _Point(system, start, np.sqrt(max(_MU_PER_CHANGE * change / _MU, 1.0)))
    errors, decrease = list[float](), np.inf
    best = Outcome(False, start.x, start.y, np.inf, 0)
    while len(errors) < _MOST_STEPS and time.monotonic() < limits.until:
        tolerance = point.measure(limits)
        if max(point.gap, point.owed, decrease) < tolerance and point.dual_error < _STATIONARY:
            if (x := point.restored(tolerance)) is not None:
                return Outcome(True, x, point.y, 0.0, len(errors))
            point.measure(limits)
        errors.append(point.gap + point.owed)
        if errors[-1] < best.error:
            best = Outcome(False, point.x.copy(), point.y.copy(), errors[-1], 0)
        enough = max(_NOISE * tolerance, _NEARLY_THERE * errors[0])
        if len(errors) > _PATIENCE and not errors[-1] < max(_PROGRESS * errors[-1 - _PATIENCE], enough):
            break
        length, decrease = point.step()
        if length < _SHORTEST_STEP:
            break
    return replace(best, iterations=len(errors))


class _Point:
    """Bound arrays are as in `Iterate`."""

    def __init__(self, system: NewtonSystem, start: Iterate, doubt: float) -> None:
        self.system, self.form = system, system.form
        self.x, self.y = start.x.copy(), start.y.copy()
        self.distance, self.z, self.slip = np.empty((3, *start.z.shape))
        _loosen(self.form.finite, self.form.curved, doubt, start.distance, start.z, self.distance, self.z, self.slip)
        self.gap, self._slipped = np.vdot(self.distance, self.z), np.vdot(abs(self.slip), self.z)
        self._damping = self.form.quadratic + _CURVED_DAMPING * self.form.curved
        self._diagonal, self._rhs, self._dual_residual = np.empty((3, len(self.x)))
        self._shares = np.empty(self.z.size)

    def measure(self, limits: Limits) -> float:
        """Set up the next step, and return the tolerance. `owed` is what the residuals of rows and bounds are worth."""
        form = self.form
        self.hessian = form.functions.differentiate(self.x[: form.core_count], self.y)
        self.residual, tolerance = form.residual(self.x), limits.relative_gap * scale_of(form.objective(self.x))
        self.owed = abs(self.y) @ abs(self.residual) + self._slipped
        self._least = max(_OF_TOLERANCE * tolerance, min(_OF_OWED * self.owed, self.gap)) / form.bounds
        flat = max(_DAMPING * np.sqrt((self.gap + self.owed) / form.bounds), _LEAST_DAMPING)  # or ties would wander
        self.dual_error = _linearise(
            form.finite, self.distance, self.z, self.slip, self._least, form.descent(self.x, self.y), self._damping,
            flat, self._diagonal, self._rhs, self._dual_residual,
        )  # fmt: skip
        return tolerance

    def step(self) -> tuple[float, float]:
        """Returns its length, and what the dual residual was worth along it."""
        form, spared = self.form, int(_SPARED * self.form.bounds) + 2
        self.system.factorise(self.hessian, self._diagonal)
        dx, dy = self.system.solve(self._rhs, -self.residual)
        bounds = form.finite, self.distance, self.z, self.slip, self._least, dx
        count = _list_passing(*bounds, self._shares)
        length = 1 / np.partition(self._shares[:count], -spared)[-spared] if count >= spared else 1.0
        self.gap, self._slipped = _advance(*bounds, length, self.x)
        self.y += length * dy
        self.y[form.cone_rows] = np.maximum(self.y[form.cone_rows], self.z[1, form.cone_slacks])
        return length, abs(float(self._dual_residual @ dx))

    def restored(self, tolerance: float) -> Floats | None:
        x, objective = restored(self.system, self.x, self.distance, self.z, tolerance), self.form.objective
        promised = objective(self.x) + self.y @ self.residual
        return x if x is not None and objective(x) < promised + _DEAREST_RESTORATION * tolerance else None


@jit
def _loosen(
    finite: Floats,
    curved: Floats,
    doubt: float,
    old_distance: Floats,
    old_z: Floats,
    distance: Floats,
    z: Floats,
    slip: Floats,
) -> None:
    """Give each bound a product that suits its doubt, and keep the scaled difference of distance and multiplier."""
    for side in range(2):
        for i in range(len(curved)):
            scale = doubt * (_CURVED_SCALE if curved[i] else 1.0)
            far, dear = old_distance[side, i] / (scale * _DOUBTFUL_DISTANCE), old_z[side, i] / (doubt * _DOUBTFUL_PRICE)
            mu = larger(scale * doubt * _MU / (1 + far * far + dear * dear), _LEAST_MU)
            product = mu / (scale * _DOUBTFUL_DISTANCE * doubt * _DOUBTFUL_PRICE)
            greater = (np.sqrt((far - dear) ** 2 + 4 * product) + abs(far - dear)) / 2
            new = scale * _DOUBTFUL_DISTANCE * (greater if far > dear else product / greater)
            distance[side, i] = new if finite[side, i] else 1.0
            z[side, i], slip[side, i] = finite[side, i] * mu / new, finite[side, i] * (old_distance[side, i] - new)


@inner
def _pull(finite: float, distance: float, z: float, slip: float, least: float) -> float:
    """The multiplier after a step in which the value stays where it is."""
    return finite * (larger(_CENTRING * distance * z, least) - z * slip) / distance


@inner
def _full_step(finite: float, distance: float, z: float, slip: float, least: float, away: float) -> tuple[float, float]:
    """The changes of a distance and of its multiplier, when the value moves `away` from the bound."""
    return finite * away + slip, _pull(finite, distance, z, slip + away, least) - z


@jit
def _linearise(
    finite: Floats, distance: Floats, z: Floats, slip: Floats, least: float, descent: Floats, damping: Floats,
    flat: float, diagonal: Floats, rhs: Floats, dual_residual: Floats,
) -> float:  # fmt: skip
    """Fill the last three arrays, and return the largest dual residual."""
    error = 0.0
    for i in range(len(descent)):
        diagonal[i] = z[0, i] / distance[0, i] + z[1, i] / distance[1, i] + damping[i] + flat
    for i in range(len(descent)):
        up = _pull(finite[0, i], distance[0, i], z[0, i], slip[0, i], least)
        rhs[i] = descent[i] + up - _pull(finite[1, i], distance[1, i], z[1, i], slip[1, i], least)
    for i in range(len(descent)):
        dual_residual[i] = descent[i] + z[0, i] - z[1, i]
        error = larger(error, abs(dual_residual[i]))
    return error


@jit
def _list_passing(
    finite: Floats, distance: Floats, z: Floats, slip: Floats, least: float, dx: Floats, shares: Floats
) -> int:
    """What a full step uses up of each distance or multiplier, where that is more than all of it."""
    count = 0
    for side in range(2):
        for i in range(len(dx)):
            was, price = distance[side, i], z[side, i]
            dd, dz = _full_step(finite[side, i], was, price, slip[side, i], least, (1 - 2 * side) * dx[i])
            if was + dd < 0 or price + dz < 0:
                shares[count], count = max(-dd / was, -dz / price), count + 1
    return count


@jit
def _advance(
    finite: Floats, distance: Floats, z: Floats, slip: Floats, least: float, dx: Floats, length: float, x: Floats
) -> tuple[float, float]:
    """Returns the gap, and what the slips are worth."""
    gap = slipped = 0.0
    for side in range(2):
        for i in range(len(dx)):
            was, price = distance[side, i], z[side, i]
            dd, dz = _full_step(finite[side, i], was, price, slip[side, i], least, (1 - 2 * side) * dx[i])
            new, new_price = _positive(was, length * dd), _positive(price, length * dz)
            lag = (1 - length) * slip[side, i] + (was + length * dd - new)
            distance[side, i], z[side, i], slip[side, i] = new, new_price, lag
            gap, slipped = gap + new * new_price, slipped + abs(lag) * new_price
    for i in range(len(dx)):
        x[i] += length * dx[i]
    return gap, slipped


@inner
def _positive(value: float, change: float) -> float:
    return larger(value + change, (_KEPT if value + change >= 0 else _KEPT_IF_PASSED) * value)
