"""Follows the central path by Mehrotra's predictor and corrector, with the rows' curvature in the corrector.

On nonconvex problems the factorisation mends the inertia where it goes wrong, and a line search keeps the rows'
violation in proportion to the remaining gap.
"""

import time
from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.solvers.interior.iterate import Iterate, Step
from goc3solve.solvers.interior.newton import NewtonSystem
from goc3solve.solvers.interior.restoration import VIOLATION_PRICE, restored, rows_hold
from goc3solve.solvers.interior.standard_form import scale_of
from goc3solve.solvers.problem import Limits, Status

COLD_MU = 0.03
_JAMMED_STEP, _JAMMED_STEPS = 0.1, 3  # so many short steps in a row loosen a warm start
_WARM = 2  # jams that a warm start takes to become a cold one
_TOO_LATE = 24  # iterations, after which it is no longer the start that jams
_FIRST_SHIFT, _LARGEST_SHIFT = 4e-4, 1e-2  # on the diagonal of voltages, angles and taps, which damps their steps
_STUCK_STEPS, _STUCK_SHARE = 15, 0.25  # so many leave that share of their widest gap
_WIDE_OPEN = 100.0  # tolerances: a run with a narrower gap is not stuck
_END_GAME = 1e-5  # the relative gap below which every step keeps the rows as they are
_CLOSING, _NEAREST = 1e3, 0.999  # near the end, a step leaves so many relative gaps of the way to a bound
_OPENING = 5  # iterations that are no end game, however small a warm start's gap
_NEARLY_FEASIBLE, _STATIONARY = 1e-6, 1e-5
_NEARLY_CLOSED, _CREEPING_STEPS = 10.0, 4  # a gap, in tolerances; and the steps over which a gain is judged
_RESTORABLE = 1e-3  # the largest residual that a few Newton steps remove
_CENTRING_AFTER_FULL_STEP = 0.2  # at most, though the worst of many bounds makes the predictor look poor
_RECENTRINGS, _LONG_ENOUGH = 2, 0.5  # each costs a solve, which a step of that length does not repay
_HOPED_GROWTH, _LEAST_GROWTH = 0.25, 0.03  # of the step lengths, by a re-centring
_HALVINGS, _PLAIN, _DISTRUSTED = 10, 2, 3  # of a step; after so many it loses its corrections, and the next is damped
_DAMPED_CENTRING = 0.3  # a damped step cannot follow a barrier that falls fast
_SHIFT_GROWTH, _SHIFT_DECAY, _NO_SHIFT = 20.0, 4.0, 1e-6

Ending = tuple[Status, Floats, Floats, int]  # with x, the duals and the iterations


@dataclass(frozen=True)
class _Manner:
    cold_mu: float
    boundary_share: float  # of the way to the nearest bound
    step_ratio: float  # the most that the primal and the dual step may differ
    least_centring: float
    lengthens: bool
    iterations: int


_BOLD = _Manner(
    cold_mu=COLD_MU, boundary_share=0.98, step_ratio=2.0, least_centring=0.0, lengthens=True, iterations=150
)
_CAUTIOUS = _Manner(
    cold_mu=10.0, boundary_share=0.9, step_ratio=1.0, least_centring=0.1, lengthens=False, iterations=300
)


def follow_path(system: NewtonSystem, warm: Iterate | None, limits: Limits) -> Ending:
    """A run that stalls is repeated cautiously from a cold start. If none converges, the best iterate is returned."""
    runs = [_Run(system, _BOLD, warm)]
    status = runs[0].iterate(limits)
    if status is Status.STALLED:
        runs.append(_Run(system, _CAUTIOUS, None))
        status = runs[1].iterate(limits)
    ended = status in (Status.OPTIMAL, Status.CREEPING)
    _, x, y = runs[-1].best if ended else min((run.best for run in runs), key=lambda best: best[0])
    return status, x, y, sum(run.iterations for run in runs)


class _Run:
    def __init__(self, system: NewtonSystem, manner: _Manner, warm: Iterate | None) -> None:
        form = system.form
        self.form, self.system, self.manner = form, system, manner
        self.point = warm or self._cold_point()
        self.residual = form.residual(self.point.x)
        self.shift, self.last_step, self.iterations, self.lingering = 0.0, 0.0, 0, 0
        self.warmth, self.jams = 0 if warm is None else _WARM, 0
        self._nearly_closed = list[float]()  # the Lagrangian in those iterations
        self._gaps = list[float]()  # since the last start
        self.best = np.inf, self.point.x, self.point.y

    def iterate(self, limits: Limits) -> Status:
        while self.iterations < self.manner.iterations:
            if self.warmth and self.jams >= _JAMMED_STEPS and self.iterations < _TOO_LATE:
                self._loosen()
            self._measure(limits)
            if not np.isfinite(self.merit + self.gap + self.dual_error) or self._stuck():
                break
            self.lingering += self.gap <= self.tolerance
            if (x := self._final_point(limits)) is not None:
                self.best = self.merit, x, self.point.y
                return Status.OPTIMAL if self._stationary(limits) or self._acceptable() else Status.CREEPING
            if time.monotonic() > limits.until:
                return Status.TIME_LIMIT
            self.iterations += 1
            self.shift = self.shift / _SHIFT_DECAY if self.shift > _NO_SHIFT else 0.0
            self._factorise(min(self.shift, _LARGEST_SHIFT))
            pull, row_rhs, mu = self._aim()
            self._search(*self._correct(pull, row_rhs, mu), row_rhs)
        return Status.STALLED

    def _measure(self, limits: Limits) -> None:
        form, point = self.form, self.point
        point.measure()
        self.gap, self.dual_error, self.objective = point.gap, point.dual_error, form.objective(point.x)
        sizes, self.relative_gap = abs(self.residual), self.gap / scale_of(self.objective)
        self.violation, self.worst_residual = sizes.sum(), sizes.max(initial=0)
        self.owed = 0.0 if form.convex else float(abs(point.y) @ sizes)
        self.tolerance = limits.relative_gap * scale_of(self.objective)
        self._gaps.append(self.gap)
        if self.gap <= _NEARLY_CLOSED * self.tolerance:
            self._nearly_closed.append(self.objective + float(point.y @ self.residual))
        self.merit = self.objective + VIOLATION_PRICE * self.violation
        if self.merit < self.best[0]:
            self.best = self.merit, point.x, point.y

    @property
    def _lengthening(self) -> bool:
        return self.manner.lengthens and (self.iterations < _OPENING or self.relative_gap > _END_GAME)

    def _final_point(self, limits: Limits) -> Floats | None:
        point, convex = self.point, self.form.convex
        if self._stationary(limits) or self._creeping():
            # Of a convex problem only the duals and rough values are used, never the exact point.
            if self.worst_residual < _NEARLY_FEASIBLE if convex else rows_hold(self.residual, self.tolerance):
                return point.x
            if not convex and self.worst_residual < _RESTORABLE:
                stale = not (self.iterations and self.worst_residual < _NEARLY_FEASIBLE)
                if (x := restored(self.system, point.x, point.distance, point.z, self.tolerance, stale)) is not None:
                    return x
                point.measure()
        return point.x if self._acceptable() else None

    def _stationary(self, limits: Limits) -> bool:
        return self.gap <= self.tolerance and self.dual_error < max(_STATIONARY, 100 * limits.relative_gap)

    def _creeping(self) -> bool:
        """Near a saddle the gap stays nearly closed, and each step gains a trifle. The longer, the more is a trifle."""
        values = self._nearly_closed
        if self.form.convex or len(values) <= _CREEPING_STEPS:
            return False
        return values[-1 - _CREEPING_STEPS] - values[-1] < len(values) * self.tolerance

    def _stuck(self) -> bool:
        """Where dear limits must be broken, a small barrier can take hundreds of short steps, and a large one fifty."""
        gaps = self._gaps
        if self.manner is _CAUTIOUS or self.form.convex or len(gaps) <= _STUCK_STEPS:
            return False
        return gaps[-1] > max(_STUCK_SHARE * max(gaps[-1 - _STUCK_STEPS :]), _WIDE_OPEN * self.tolerance)

    def _acceptable(self) -> bool:
        """The gap closed some time ago, and only what the regularisation leaves behind remains."""
        patience, residual = (5, 100 * _NEARLY_FEASIBLE) if self.form.convex else (12, _NEARLY_FEASIBLE)
        if self.lingering <= patience or not self.worst_residual < residual:
            return False
        return bool(self.dual_error < _STATIONARY * max(100.0, abs(self.point.y).max(initial=0)))

    def _factorise(self, shift: float) -> None:
        point = self.point
        self.system.factorise(point.hessian, point.diagonal + shift * self.form.curved if shift else point.diagonal)

    def _aim(self) -> tuple[Floats, Floats, float]:
        """From the predictor: the multipliers to aim at, the rows' right-hand side, and the next mu."""
        point, mu = self.point, self.gap / self.point.bounds
        predictor, owed = point.predict(self.system.solve(point.descent, -self.residual)[0])
        primal, dual = predictor.primal, predictor.dual
        centring = min(predictor.gap / max(self.gap, 1e-300), 1) ** 3
        centring = min(centring, _CENTRING_AFTER_FULL_STEP + 1 - self.last_step)
        centring = max(centring, _DAMPED_CENTRING if self.shift > _FIRST_SHIFT else self.manner.least_centring)
        # The gap must not close faster than the residuals, or the iterate sticks to its bounds.
        target = max(
            centring * mu, 0.1 * self.tolerance / point.bounds, min(2 * mu, 0.1 * (owed + self.owed) / point.bounds)
        )
        if self.gap <= self.tolerance and target > mu / 2:  # the barrier stays, so the predictor would only mislead
            return point.pull(target, predictor, 0.0), -self.residual, target
        curvature = self.form.residual(point.moved(predictor.dx, primal)) - (1 - primal) * self.residual
        boldness = 10 if self.warmth == _WARM else 2
        trust = min(1.0, boldness * np.sqrt(primal * dual))  # in the predictor's second-order term
        return point.pull(target, predictor, trust), -self.residual - curvature / primal, target

    def _correct(self, pull: Floats, row_rhs: Floats, mu: float) -> tuple[Step, Floats]:
        """The corrector, re-centred up to twice while its steps are short; and the multipliers it ends up aiming at."""
        point, accuracy = self.point, max(1e-10, 1e-3 * min(self.worst_residual, 1e-3))
        step = point.complete(*self.system.solve_refined(point.column_rhs(pull), row_rhs, accuracy), pull)
        for _ in range(_RECENTRINGS):
            primal, dual = self._lengths(step)
            if min(primal, dual) > _LONG_ENOUGH:
                break
            wider = point.recentred(pull, step, min(primal + _HOPED_GROWTH, 1.0), min(dual + _HOPED_GROWTH, 1.0), mu)
            longer = self._step(wider, row_rhs)
            if sum(self._lengths(longer)) < primal + dual + _LEAST_GROWTH:
                break
            step, pull = longer, wider
        return step, pull

    def _step(self, pull: Floats, row_rhs: Floats) -> Step:
        return self.point.complete(*self.system.solve(self.point.column_rhs(pull), row_rhs), pull)

    def _search(self, step: Step, pull: Floats, row_rhs: Floats) -> None:
        """Take the step. If the rows bend too far, try a second-order correction and then shorter steps."""
        self.point.damp(step)
        if self._lengthening:
            step = self.point.lengthened(step, self.form.curved)
        point, (primal, dual) = self.point, self._lengths(step)
        for trial in range(_HALVINGS):
            x = point.moved(step.dx, primal)
            residual = self.form.residual(x)
            if self.form.convex or trial == _HALVINGS - 1 or self._affordable(x, residual):
                break
            if trial == 0:
                bent = (residual - (1 - primal) * self.residual) / primal
                corrected = self._step(pull, row_rhs - bent)
                if self._lengths(corrected)[0] > primal / 2:
                    step, (primal, dual) = corrected, self._lengths(corrected)
                    continue
            primal, dual = primal / 2, min(dual, primal)
            if trial == _PLAIN:  # what was added for a long step can keep a short one from lowering the violation
                step = self._step(pull, -self.residual)
                primal, dual = np.minimum((primal, dual), self._lengths(step))
        if trial >= _DISTRUSTED:
            self.shift = min(max(_SHIFT_GROWTH * self.shift, _FIRST_SHIFT), _SHIFT_GROWTH * _LARGEST_SHIFT)
        point.advance(x, step, primal, dual)
        self.residual, self.last_step = residual, min(primal, dual)
        self.jams = self.jams + 1 if max(primal, dual) < _JAMMED_STEP else 0

    def _loosen(self) -> None:
        """A warm start that lay too close to the wrong bounds moves further inside. If that fails, its duals go."""
        mu, self.warmth = min(10 * self.gap / self.point.bounds, self.manner.cold_mu), self.warmth - 1
        self.point = Iterate(self.form, self.point.x, self.point.y, mu, True) if self.warmth else self._cold_point()
        self.residual, self.jams = self.form.residual(self.point.x), 0
        self._gaps.clear()

    def _cold_point(self) -> Iterate:
        return Iterate(self.form, self.form.start, np.zeros(len(self.form.target)), self.manner.cold_mu, warm=False)

    def _affordable(self, x: Floats, residual: Floats) -> bool:
        violation = self.form.unsafe_violation(residual)
        allowed = max(self.form.unsafe_violation(self.residual), 10 * self.gap, 10 * self.tolerance)
        return violation <= allowed or violation <= 10 * (self.objective - self.form.objective(x))

    def _lengths(self, step: Step) -> tuple[float, float]:
        share = self.manner.boundary_share
        if self.manner.lengthens:
            share = min(max(share, 1 - _CLOSING * self.relative_gap), _NEAREST)
        primal, dual = min(share * step.primal, 1.0), min(share * step.dual, 1.0)
        return min(primal, self.manner.step_ratio * dual), min(dual, self.manner.step_ratio * primal)
