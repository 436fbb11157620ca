"""The one problem type that every back end takes, and the result that each returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints

UNPLACED = -1


@dataclass(frozen=True)
class Curves:
    """Many copies of one small smooth function, which reads `columns` and adds its outputs to `rows` (-1: none)."""

    convex: ClassVar[bool] = False
    rows: Ints  # (copies, outputs)
    columns: Ints  # (copies, inputs)

    def values(self, inputs: Floats) -> Floats:
        raise NotImplementedError

    def derivatives(self, inputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The Jacobian (copies, outputs, inputs), and the lower triangle by rows of the weighted Hessian."""
        raise NotImplementedError


@dataclass(frozen=True)
class Cones(Curves):
    """scale * (a^2 + b^2) / c with c > 0. Its row holds one linear term, -d, and is at most 0: a rotated cone."""

    convex: ClassVar[bool] = True
    scale: Floats

    def values(self, inputs: Floats) -> Floats:
        a, b, c = inputs.T
        return (self.scale * (a * a + b * b) / c)[:, None]

    def derivatives(self, inputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        a, b, c = inputs.T
        u, v = a / c, b / c
        square, curvature = u * u + v * v, 2 * self.scale * weights[:, 0] / c
        jacobian = self.scale * np.array([2 * u, 2 * v, -square])
        one = np.ones_like(u)
        return jacobian.T[:, None], (curvature * np.array([one, 0 * one, one, -u, -v, square])).T


@dataclass(frozen=True)
class Squares(Curves):
    """scale * a^2."""

    scale: Floats

    def values(self, inputs: Floats) -> Floats:
        return self.scale[:, None] * inputs**2

    def derivatives(self, inputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return (2 * self.scale[:, None] * inputs)[:, None], 2 * self.scale[:, None] * weights


@dataclass(frozen=True)
class Problem:
    """Minimise constant + cost.x + quadratic.(x - center)^2 / 2 within the bounds on x and on matrix @ x + curves(x).

    Places guide the interior-point method: it eliminates columns and rows in order of place, and those that share a
    place together. An unplaced row is folded into its columns, so it must be short. Curves may read `pinned`
    constants, which are numbered after the columns. `reach` bounds abs(x) at every point that matters, for columns
    whose own bounds are infinite. `unit` is the size of a typical marginal cost.
    """

    cost: Floats
    quadratic: Floats
    center: Floats
    lower: Floats
    upper: Floats
    reach: Floats
    integer: Bools
    start: Floats
    column_place: Ints
    matrix: sparse.coo_array
    row_lower: Floats
    row_upper: Floats
    row_place: Ints
    curves: tuple[Curves, ...]
    pinned: Floats
    constant: float = 0.0
    unit: float = 1.0
    start_duals: Floats | None = None

    def objective(self, x: Floats) -> float:
        return float(self.constant + self.cost @ x + self.quadratic @ (x - self.center) ** 2 / 2)

    def narrowed(self, columns: Ints, lower: Floats | Bools, upper: Floats | Bools) -> Self:
        """With tighter bounds on some columns, which never leave their present ones."""
        bounds = self.lower.copy(), self.upper.copy()
        for new, wanted in zip(bounds, (lower, upper)):
            new[columns] = np.clip(wanted, self.lower[columns], self.upper[columns])
        return replace(self, lower=bounds[0], upper=bounds[1])

    def relaxed(self) -> Self:
        return replace(self, integer=np.zeros_like(self.integer))


class Status(Enum):
    OPTIMAL = "optimal"
    CREEPING = "creeping"  # feasible, and gaining only trifles, but not stationary: its duals are rough
    TIME_LIMIT = "time limit"
    OUTGROWN = "outgrown"  # stopped early, to be resumed with more rows
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True)
class SolverResult:
    """`duals` make the Lagrangian objective + duals.rows. `bound` is a MILP's proven lower bound."""

    status: Status
    x: Floats | None = None
    duals: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf
    iterations: int = 0


@dataclass(frozen=True)
class Limits:
    """When to stop: at `until` on the work clock, or within a relative or an absolute gap."""

    until: float = np.inf
    relative_gap: float = 1e-8
    absolute_gap: float = 0.0
    use_start: bool = False  # whether the problem's start is a MILP incumbent, with a value for every column
    nearly_integral: bool = False  # whether plain branching will improve on that start sooner than cuts would
    for_bound: bool = False  # whether a MILP's work should go to branching, and none to primal heuristics
    objective_size: float | None = None  # what our own method's gap is relative to, if not the objective
    # Our own method shows it a few rough iterates, with their gaps. True ends the solve, since the model lacks a row.
    outgrown: Callable[[Floats, float], bool] | None = None

    def through(self, convert: Callable[[Floats], Floats]) -> Self:
        """For another form of the problem, whose points `convert` takes back to this one's."""
        outgrown = self.outgrown
        return self if outgrown is None else replace(self, outgrown=lambda x, gap: outgrown(convert(x), gap))

    @property
    def left(self) -> float:
        return min(max(self.until - work.now(), 0.0), work.MOST)


class LicenceError(RuntimeError):
    """An optional solver refused to work for lack of a licence."""
