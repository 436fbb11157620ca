"""The interior point: x, row duals, and for each bound its distance and multiplier.

Bound arrays have shape (2, columns), lower then upper. An infinite bound has distance 1, multiplier 0 and `finite` 0.
Distances are carried apart from x, since x - lower has no digits left near convergence.
"""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.compiled import jit
from goc3solve.solvers.interior.simd import larger
from goc3solve.solvers.interior.standard_form import StandardForm

_OFF_CENTRE = 100.0  # the largest starting product of a distance and its multiplier, in units of mu
_DEEPEST_PUSH = 0.3  # as a share of a column's range
_REGULARISATION = 1e-8
_SPARED = 3e-3  # of the bounds: so many may not limit a step
_MOST_LENGTHENING, _SHORT_OF_BOUND = 3.0, 0.9
_FAR_PAST, _MOST_DAMPING, _FADING = 1.5, 1e3, 0.4  # in distances to a bound; in barrier curvatures; per iteration
_LONGER, _CENTRAL = 0.05, 10.0  # a corrector aims past twice the step, at products within that factor of mu
_MOST_AIMED = 50.0  # times the mean product of a distance and its multiplier
_CURVED_PUSH = 0.01  # of the usual one
_IN_USE = 1e-3  # of a penalty: one whose price the duals meet so nearly is being paid
_CHEAP = 1.0  # typical prices: a dearer limit will be met, and starting with it broken leads to poor local optima


@dataclass(frozen=True)
class Step:
    dx: Floats
    dy: Floats
    dz: Floats
    primal: float  # the longest steps that stay within the bounds; may exceed 1
    dual: float


@dataclass(frozen=True)
class Prediction:
    """A step that aims at no barrier at all."""

    dx: Floats
    primal: float  # the longest steps, up to 1, that stay within the bounds
    dual: float
    gap: float  # after those steps


class Iterate:
    def __init__(self, form: StandardForm, x: Floats, duals: Floats, mu: float, warm: bool) -> None:
        """A point near `x` and `duals`, moved inside until it is roughly central for `mu`."""
        self.form, self.y, core = form, duals.copy(), form.core_count
        self.finite, self.bounds = form.finite, form.bounds
        self.x = np.clip(x, form.lower, form.upper)
        form.functions.differentiate(self.x[:core], self.y)
        self.descent = form.descent(self.x, self.y)
        pressure = self.pressure()
        margin = np.minimum(mu / (pressure + np.sqrt(mu)), _DEEPEST_PUSH * (form.upper - form.lower))
        if warm:  # rows are steep in the curved columns, so moving those would undo the start
            margin = np.where(form.curved, np.minimum(margin, np.sqrt(mu) * _CURVED_PUSH), margin)
        lower, upper = form.lower + margin[0], form.upper - margin[1]
        # A penalty column may absorb its row's residual only as far as it stays near the central path.
        unpaid = (form.cost > 0) & (pressure[0] > _IN_USE * (form.cost + _IN_USE))
        penalties = np.flatnonzero((self.finite[0] > self.finite[1]) & unpaid)
        central = form.lower[penalties] + _OFF_CENTRE * mu / pressure[0, penalties]
        stays_broken = warm & (form.cost[penalties] < _CHEAP)
        upper[penalties] = np.maximum(central, np.where(stays_broken, self.x[penalties], -np.inf))
        self.x = np.clip(self.x, lower, upper)
        _absorb(form.single_row, form.single_value, lower[core:], upper[core:], form.residual(self.x), self.x[core:])
        self.distance = np.where(self.finite, [self.x - form.lower, form.upper - self.x], 1.0)
        self.z = self.finite * np.clip(pressure, mu / self.distance, _OFF_CENTRE * mu / self.distance)
        self._price_cones()
        self._inverse, self.diagonal = np.empty_like(self.z), np.empty_like(self.x)
        self._damping, self._blockers = np.zeros_like(self.x), (np.empty(self.z.size, np.int64), np.empty(self.z.size))

    def pressure(self) -> Floats:
        """How hard the Lagrangian pushes each column towards its lower and its upper bound."""
        return np.maximum(self.descent * np.array([[-1.0], [1.0]]), 0)

    def measure(self) -> None:
        """Differentiate here. `descent` is minus the Lagrangian's gradient, and `diagonal` the barrier's Hessian."""
        form = self.form
        self.hessian = form.functions.differentiate(self.x[: form.core_count], self.y)
        self.descent = form.descent(self.x, self.y)
        self.gap = _invert(self.finite.ravel(), self.distance.ravel(), self.z.ravel(), self._inverse.ravel())
        self.dual_error = _measure(
            self._inverse, self.z, self.descent, form.quadratic, form.leverage, self._damping, self.diagonal
        )

    def predict(self, dx: Floats) -> tuple[Prediction, float]:
        """Also what the dual residual costs along the step."""
        most, least, first, second, owed = _shares(self._inverse, self.distance, self.z, self.descent, dx)
        primal, dual = 1 / max(most, 1.0), 1 / (1 - least)
        gap = (1 - dual) * self.gap + (dual - primal + primal * dual) * first - primal * dual * second
        return Prediction(dx, primal, dual, max(gap, 0.0)), abs(owed)

    def pull(self, mu: float, predictor: Prediction, weight: float) -> Floats:
        """The multipliers that a step aims at: mu, less the predictor's second-order term, over the distance.

        That term is capped, or one bound that the predictor has far wrong can multiply the whole gap.
        """
        pull, most = np.empty_like(self.z), max(_MOST_AIMED * self.gap / self.bounds, mu)
        _corrected_pull(self._inverse, self.z, predictor.dx, mu, weight, most, pull)
        return pull

    def recentred(self, pull: Floats, step: Step, mu: float) -> Floats:
        """Gondzio's corrector: it also aims at the products that a longer step would take far from mu."""
        pull, (primal, dual) = pull.copy(), (min(2 * length + _LONGER, 1.0) for length in (step.primal, step.dual))
        _recentre(self._inverse, self.distance, self.z, step.dx, step.dz, primal, dual, float(mu), pull)
        return pull

    def column_rhs(self, pull: Floats) -> Floats:
        rhs = np.empty_like(self.x)
        _add_pulls(self.descent, pull, rhs)
        return rhs

    def complete(self, dx: Floats, dy: Floats, pull: Floats) -> Step:
        dz = np.empty_like(self.z)
        return Step(dx, dy, dz, *_bound_steps(self._inverse, self.z, pull, dx, dz))

    def lengthened(self, step: Step, curved: Floats) -> Step:
        """The step, changed in place so that the few values that would pass their bounds stop short on their own.

        Otherwise the worst of all bounds sets the length, and steps get shorter as a grid gets larger.
        """
        spared, (at, shares) = max(int(_SPARED * self.bounds), 1), self._blockers
        primal, dual = step.primal, step.dual
        if primal < 1:
            found, firm = _primal_blockers(self._inverse, step.dx, curved, at, shares)
            primal = _stop_short(step.dx, primal, at[:found], shares[:found], spared, firm)
        if dual < 1:
            found = _dual_blockers(self.z.ravel(), step.dz.ravel(), at, shares)
            dual = _stop_short(step.dz.ravel(), dual, at[:found], shares[:found], spared, 1.0)
        return Step(step.dx, step.dy, step.dz, primal, dual)

    def damp(self, step: Step) -> None:
        """Values that the step takes far past their bounds are held back in the next few.

        Near a bus with the wrong curvature they otherwise go on doing so, and the whole grid waits for them.
        """
        if step.primal * _FAR_PAST < 1:
            _damp(self._inverse, step.dx, self.diagonal, self._damping)

    def moved(self, dx: Floats, length: float) -> Floats:
        x = length * dx
        x += self.x
        return x

    def advance(self, x: Floats, step: Step, primal: float, dual: float) -> None:
        """`x` is the point moved by that step."""
        self.x, self.y = x, self.y + dual * step.dy
        _advance_bounds(self.finite, self.distance, self.z, step.dx, step.dz, primal, dual)
        self._price_cones()

    def _price_cones(self) -> None:
        """A cone has no curvature unless its dual is positive, which damped and lengthened steps do not ensure."""
        self.y[self.form.cone_rows] = self.z[1, self.form.cone_slacks]


def _stop_short(change: Floats, length: float, at: Ints, shares: Floats, spared: int, firm: float) -> float:
    """`shares` are what a full step uses up of the room of the values `at`, where that is more than all of it."""
    blocking = np.partition(shares, -spared)[-spared] if len(at) >= spared else 1.0
    longer = min(1 / max(blocking, firm), _MOST_LENGTHENING * length)
    _shorten(change, at, shares, longer)
    return longer


@jit
def _shorten(change: Floats, at: Ints, shares: Floats, length: float) -> None:
    for k in range(len(at)):
        if shares[k] * length > 1 + 1e-9:
            change[at[k]] *= _SHORT_OF_BOUND / (shares[k] * length)


@jit
def _primal_blockers(inverse: Floats, dx: Floats, curved: Floats, at: Ints, shares: Floats) -> tuple[int, float]:
    """Also the largest share of a curved column, whose rows are too steep for it to stop on its own."""
    count, firm = 0, 1.0
    for i in range(len(dx)):
        share = larger(-dx[i] * inverse[0, i], dx[i] * inverse[1, i])
        if share > 1:
            at[count], shares[count], count, firm = i, share, count + 1, max(firm, share * curved[i])
    return count, firm


@jit
def _dual_blockers(z: Floats, dz: Floats, at: Ints, shares: Floats) -> int:
    count = 0
    for i in range(len(z)):
        if z[i] + dz[i] < 0:
            at[count], shares[count], count = i, -dz[i] / z[i], count + 1
    return count


@jit
def _absorb(row: Ints, value: Floats, lower: Floats, upper: Floats, residual: Floats, x: Floats) -> None:
    for s in range(len(row)):
        moved = min(max(x[s] - residual[row[s]] / value[s], lower[s]), upper[s])
        residual[row[s]] += value[s] * (moved - x[s])
        x[s] = moved


@jit
def _invert(finite: Floats, distance: Floats, z: Floats, inverse: Floats) -> float:
    """Returns the gap."""
    gap = 0.0
    for i in range(len(inverse)):
        inverse[i] = finite[i] / distance[i]
        gap += distance[i] * z[i]
    return gap


@jit
def _measure(
    inverse: Floats,
    z: Floats,
    descent: Floats,
    quadratic: Floats,
    leverage: Floats,
    damping: Floats,
    diagonal: Floats,
) -> float:
    """Fill `diagonal`, and return the largest dual residual."""
    error = 0.0
    for i in range(len(descent)):
        damping[i] *= _FADING
        diagonal[i] = z[0, i] * inverse[0, i] + z[1, i] * inverse[1, i] + quadratic[i] + damping[i] + _REGULARISATION
        error = larger(error, leverage[i] * abs(descent[i] + z[0, i] - z[1, i]))
    return error


@jit
def _damp(inverse: Floats, dx: Floats, diagonal: Floats, damping: Floats) -> None:
    for i in range(len(dx)):
        beyond = larger(-dx[i] * inverse[0, i], dx[i] * inverse[1, i]) - _FAR_PAST
        damping[i] = larger(damping[i], (diagonal[i] - damping[i]) * min(beyond, _MOST_DAMPING) / _FADING)


@jit
def _shares(inverse: Floats, distance: Floats, z: Floats, descent: Floats, dx: Floats) -> tuple[float, ...]:
    """A predictor that uses up a share s of a distance uses up 1 - s of its multiplier, so these describe it fully.

    They are the largest and the least s, the sums of s and of s^2 weighted by the gaps, and the dual residual's cost.
    """
    most = away = first = second = owed = 0.0
    for i in range(len(dx)):
        low, up = -dx[i] * inverse[0, i], dx[i] * inverse[1, i]
        most, away = larger(most, larger(low, up)), larger(away, larger(-low, -up))
        gap_low, gap_up = low * distance[0, i] * z[0, i], up * distance[1, i] * z[1, i]
        first += gap_low + gap_up
        second += gap_low * low + gap_up * up
        owed += (descent[i] + z[0, i] - z[1, i]) * dx[i]
    return most, -away, first, second, owed


@jit
def _corrected_pull(
    inverse: Floats, z: Floats, dx: Floats, mu: float, weight: float, most: float, pull: Floats
) -> None:
    for side in range(2):
        for i in range(len(dx)):
            share = (2 * side - 1) * dx[i] * inverse[side, i]
            aim = mu * inverse[side, i] + weight * share * (share - 1) * z[side, i]
            pull[side, i] = -larger(-aim, -most * inverse[side, i])


@jit
def _recentre(
    inverse: Floats, distance: Floats, z: Floats, dx: Floats, dz: Floats, primal: float, dual: float, mu: float,
    pull: Floats,
) -> None:  # fmt: skip
    for side in range(2):
        for i in range(len(dx)):
            product = (distance[side, i] + primal * (1 - 2 * side) * dx[i]) * (z[side, i] + dual * dz[side, i])
            change = min(max(product, mu / _CENTRAL), _CENTRAL * mu) - product
            pull[side, i] += max(change, -_CENTRAL * mu) * inverse[side, i]


@jit
def _add_pulls(descent: Floats, pull: Floats, rhs: Floats) -> None:
    for i in range(len(rhs)):
        rhs[i] = descent[i] + pull[0, i] - pull[1, i]


@jit
def _bound_steps(inverse: Floats, z: Floats, pull: Floats, dx: Floats, dz: Floats) -> tuple[float, float]:
    """Fill `dz`, and return the longest steps that keep the distances, and the multipliers, positive."""
    primal = dual = 1e-3
    for side in range(2):
        for i in range(len(dx)):
            share = (2 * side - 1) * dx[i] * inverse[side, i]
            dz[side, i] = change = pull[side, i] + z[side, i] * (share - 1)
            primal, dual = larger(primal, share), larger(dual, -change / (z[side, i] + 1e-300))
    return 1 / primal, 1 / dual


@jit
def _advance_bounds(
    finite: Floats, distance: Floats, z: Floats, dx: Floats, dz: Floats, primal: float, dual: float
) -> None:
    for side in range(2):
        signed = primal * (1 - 2 * side)
        for i in range(len(dx)):
            distance[side, i] += signed * dx[i] * finite[side, i]
            z[side, i] += dual * dz[side, i]
