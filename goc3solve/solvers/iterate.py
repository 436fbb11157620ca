"""The interior point: x, row duals, and for each bound its distance and multiplier.

Bound arrays have shape (2, columns), lower then upper. An infinite bound has distance 1, multiplier 0 and `finite` 0.
Distances are carried apart from x, since x - lower has no digits left near convergence.
"""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Array
from goc3solve.compiled import jit
from goc3solve.solvers.standard_form import StandardForm

_OFF_CENTRE = 100.0  # the largest starting product of a distance and its multiplier, in units of mu
_DEEPEST_PUSH = 0.3  # as a share of a column's range


@dataclass(frozen=True)
class Step:
    dx: Array
    dy: Array
    dz: Array
    primal: float  # the longest steps that stay within the bounds; may exceed 1
    dual: float


class Iterate:
    def __init__(self, form: StandardForm, duals: Array, mu: float, warm: bool) -> None:
        """A point near the form's start and the given duals, moved inside until it is roughly central for `mu`."""
        self.form, self.y, core = form, duals.copy(), form.core_count
        self.finite = np.isfinite([form.lower, form.upper]).astype(float)
        self.bounds = max(self.finite.sum(), 1.0)
        self.x = np.clip(form.start, form.lower, form.upper)
        form.functions.differentiate(self.x[:core], self.y)
        pressure = np.maximum(self.reduced_cost() * np.array([[1.0], [-1.0]]), 0)
        margin = np.minimum(mu / (pressure + np.sqrt(mu)), _DEEPEST_PUSH * (form.upper - form.lower))
        if warm:  # rows are steep in the curved columns, so moving those would undo the start
            margin[:, :core] = np.where(form.curved, np.minimum(margin[:, :core], np.sqrt(mu) / 100), margin[:, :core])
        lower, upper = form.lower + margin[0], form.upper - margin[1]
        # A penalty column may absorb its row's residual only as far as it stays near the central path.
        penalties = np.flatnonzero((self.finite[0] > self.finite[1]) & (pressure[0] > 0))
        upper[penalties] = form.lower[penalties] + _OFF_CENTRE * mu / pressure[0, penalties]
        self.x = np.clip(self.x, lower, upper)
        _absorb(form.single_row, form.single_value, lower[core:], upper[core:], form.residual(self.x), self.x[core:])
        self.distance = np.where(self.finite, [self.x - form.lower, form.upper - self.x], 1.0)
        self.z = self.finite * np.clip(pressure, mu / self.distance, _OFF_CENTRE * mu / self.distance)
        self.y[form.cone_rows] = self.z[1, form.cone_slacks]  # a cone has no curvature until its dual is positive

    def reduced_cost(self) -> Array:
        """The gradient of the Lagrangian without the bounds, at the last differentiated point."""
        form = self.form
        gradient = form.cost + form.quadratic * (self.x - form.center) if form.has_squares else form.cost.copy()
        gradient[: form.core_count] += form.functions.transposed @ self.y
        gradient[form.core_count :] += form.single_value * self.y[form.single_row]
        return gradient

    def complementarity(self) -> float:
        return float(np.vdot(self.distance, self.z))

    def barrier_diagonal(self, regularisation: float) -> Array:
        self._inverse = self.finite / self.distance
        return np.einsum("ij,ij->j", self.z, self._inverse) + self.form.quadratic + regularisation

    def pull(self, mu: float, predictor: Step | None = None, weight: float = 1.0) -> Array:
        """The multipliers that a step aims at: mu, less the predictor's second-order term, over the distance."""
        if predictor is None:
            return mu * self._inverse
        pull = np.empty_like(self.z)
        _corrected_pull(self._inverse, predictor.dx, predictor.dz, mu, weight, pull)
        return pull

    def recentred(self, pull: Array, step: Step, primal: float, dual: float, mu: float) -> Array:
        """Gondzio's corrector: also pull back the products that longer steps would leave far from mu."""
        corrected = pull.copy()
        _pull_outliers(
            self.distance, self._inverse, self.z, step.dx, step.dz, primal, dual, mu / 10, 10 * mu, corrected
        )
        return corrected

    def complete(self, dx: Array, dy: Array, pull: Array) -> Step:
        dz = np.empty_like(self.z)
        primal, dual = _bound_steps(self._inverse, self.z, pull, dx, dz)
        return Step(dx, dy, dz, 1 / max(primal, 1e-3), 1 / max(dual, 1e-3))

    def complementarity_after(self, step: Step, primal: float, dual: float) -> float:
        return _products_after(self.distance, self.z, step.dx, step.dz, primal, dual)

    def advance(self, step: Step, primal: float, dual: float) -> None:
        self.x = self.x + primal * step.dx
        self.y = self.y + dual * step.dy
        _advance_bounds(self.finite, self.distance, self.z, step.dx, step.dz, primal, dual)


@jit
def _absorb(row: Array, value: Array, lower: Array, upper: Array, residual: Array, x: Array) -> None:
    for s in range(len(row)):
        moved = min(max(x[s] - residual[row[s]] / value[s], lower[s]), upper[s])
        residual[row[s]] += value[s] * (moved - x[s])
        x[s] = moved


@jit
def _corrected_pull(inverse: Array, dx: Array, dz: Array, mu: float, weight: float, pull: Array) -> None:
    for side in range(2):
        signed = weight * (1 - 2 * side)
        for i in range(len(dx)):
            pull[side, i] = (mu - signed * dx[i] * dz[side, i]) * inverse[side, i]


@jit
def _pull_outliers(
    distance: Array,
    inverse: Array,
    z: Array,
    dx: Array,
    dz: Array,
    primal: float,
    dual: float,
    low: float,
    high: float,
    pull: Array,
) -> None:
    for side in range(2):
        signed = primal * (1 - 2 * side)
        for i in range(len(dx)):
            product = (distance[side, i] + signed * dx[i]) * (z[side, i] + dual * dz[side, i])
            pull[side, i] += max(min(max(product, low), high) - product, -high) * inverse[side, i]


@jit
def _bound_steps(inverse: Array, z: Array, pull: Array, dx: Array, dz: Array) -> tuple[float, float]:
    """Fill `dz`, and return the largest shares of a distance and of a multiplier that a full step uses up."""
    primal, dual = 0.0, 0.0
    for side in range(2):
        sign = 2.0 * side - 1.0
        for i in range(len(dx)):
            share = sign * dx[i] * inverse[side, i]
            dz[side, i] = change = pull[side, i] + z[side, i] * (share - 1)
            if share > primal:
                primal = share
            if -change > dual * z[side, i]:
                dual = -change / z[side, i]
    return primal, dual


@jit
def _products_after(distance: Array, z: Array, dx: Array, dz: Array, primal: float, dual: float) -> float:
    total = 0.0
    for side in range(2):
        signed = primal * (1 - 2 * side)
        for i in range(len(dx)):
            total += (distance[side, i] + signed * dx[i]) * (z[side, i] + dual * dz[side, i])
    return total


@jit
def _advance_bounds(finite: Array, distance: Array, z: Array, dx: Array, dz: Array, primal: float, dual: float) -> None:
    for side in range(2):
        signed = primal * (1 - 2 * side)
        for i in range(len(dx)):
            distance[side, i] += signed * dx[i] * finite[side, i]
            z[side, i] += dual * dz[side, i]
