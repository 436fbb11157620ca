"""Follows the central path by Mehrotra's predictor and corrector, with the rows' curvature in the corrector.

On nonconvex problems the factorisation mends the inertia where it goes wrong, and a line search keeps the rows'
violation in proportion to the remaining gap.
"""

import numpy as np

from goc3solve import work
from goc3solve.arrays import Floats
from goc3solve.solvers.interior.iterate import Iterate, Step
from goc3solve.solvers.interior.newton import NewtonSystem
from goc3solve.solvers.interior.restoration import VIOLATION_PRICE, restored, rows_hold
from goc3solve.solvers.interior.settings import InteriorSettings, Manner
from goc3solve.solvers.interior.standard_form import scale_of
from goc3solve.solvers.problem import Limits, Status

_WARM = 2  # jams that a warm start takes to become a cold one

Ending = tuple[Status, Floats, Floats, int]  # with x, the duals and the iterations


def follow_path(system: NewtonSystem, warm: Iterate | None, limits: Limits, settings: InteriorSettings) -> Ending:
    """A run that stalls is repeated cautiously from a cold start. If none converges, the best iterate is returned."""
    runs = [_Path(system, settings, settings.bold, warm)]
    status = runs[0].iterate(limits)
    if status is Status.STALLED:
        runs.append(_Path(system, settings, settings.cautious, None))
        status = runs[1].iterate(limits)
    ended = status in (Status.OPTIMAL, Status.CREEPING, Status.OUTGROWN)
    _, x, y = runs[-1].best if ended else min((run.best for run in runs), key=lambda best: best[0])
    return status, x, y, sum(run.iterations for run in runs)


class _Path:
    def __init__(self, system: NewtonSystem, settings: InteriorSettings, manner: Manner, warm: Iterate | None) -> None:
        form = system.form
        self.form, self.system, self.settings, self.manner = form, system, settings, manner
        self.point = warm or self._cold_point()
        self.residual = form.residual(self.point.x)
        self.shift, self.last_step, self.iterations, self.lingering = 0.0, 0.0, 0, 0
        self.warmth, self.jams = 0 if warm is None else _WARM, 0
        self._nearly_closed = list[float]()  # the Lagrangian in those iterations
        self._gaps = list[float]()  # since the last start
        self._next_look, self._restore_from = settings.first_look, 0
        self.best = np.inf, self.point.x, self.point.y

    def iterate(self, limits: Limits) -> Status:
        while self.iterations < self.manner.iterations:
            if self.warmth and self.jams >= self.settings.jammed_steps and self.iterations < self.settings.last_jam:
                self._loosen()
            self._measure(limits)
            if not np.isfinite(self.merit + self.gap + self.dual_error) or self._stuck():
                break
            self.lingering += self.gap <= self.tolerance
            if (x := self._final_point(limits)) is not None:
                self.best = self.merit, x, self.point.y
                return Status.OPTIMAL if self._stationary(limits) or self._acceptable() else Status.CREEPING
            if self._outgrown(limits):
                self.best = self.merit, self.point.x, self.point.y
                return Status.OUTGROWN
            if not limits.left:
                return Status.TIME_LIMIT
            self.iterations += 1
            work.count(work.Step.ITERATION, len(self.point.x) + len(self.residual))
            self.shift = self.shift / self.settings.shift_decay if self.shift > 1e-6 else 0.0
            self._factorise(min(self.shift, self.settings.largest_shift))
            mu, pull, row_rhs = self._aim()
            self._search(*self._correct(mu, pull, row_rhs), row_rhs)
        return Status.STALLED

    def _measure(self, limits: Limits) -> None:
        form, point = self.form, self.point
        point.measure()
        self.gap, self.dual_error, self.objective = point.gap, point.dual_error, form.objective(point.x)
        scale = scale_of(self.objective if limits.objective_size is None else limits.objective_size / form.unit)
        sizes, self.relative_gap = abs(self.residual), self.gap / scale
        self.violation, self.worst_residual = sizes.sum(), sizes.max(initial=0)
        self.owed = 0.0 if form.convex else float(abs(point.y) @ sizes)
        self.tolerance = limits.relative_gap * scale
        self._gaps.append(self.gap)
        if self.gap <= 10 * self.tolerance:
            self._nearly_closed.append(self.objective + float(point.y @ self.residual))
        self.merit = self.objective + VIOLATION_PRICE * self.violation
        if self.merit < self.best[0]:
            self.best = self.merit, point.x, point.y

    @property
    def _lengthening(self) -> bool:
        return self.manner.lengthens and (
            self.iterations < self.settings.opening or self.relative_gap > self.settings.end_game
        )

    def _final_point(self, limits: Limits) -> Floats | None:
        point, convex = self.point, self.form.convex
        if self._stationary(limits) or self._creeping():
            # Of a convex problem only the duals and rough values are used, never the exact point.
            if self.worst_residual < self.settings.feasible if convex else rows_hold(self.residual, self.tolerance):
                return point.x
            if not convex and self.worst_residual < self.settings.restorable and self.iterations >= self._restore_from:
                stale = not (self.iterations and self.worst_residual < self.settings.feasible)
                if (x := restored(self.system, point.x, point.distance, point.z, self.tolerance, stale)) is not None:
                    return x
                point.measure()
                self._restore_from = self.iterations + self.settings.restoring_pause
        return point.x if self._acceptable() else None

    def _outgrown(self, limits: Limits) -> bool:
        """The last iterations are wasted on a model that lacks a limit, and leave a poorer start for the next."""
        far = self.gap > self.settings.last_look * self.tolerance and self.iterations >= self.settings.opening
        if not (limits.outgrown and far and self.gap < self._next_look * self.tolerance):
            return False
        self._next_look = self.gap / self.tolerance / self.settings.look_step
        return limits.outgrown(self.point.x, self.gap * self.form.unit)

    def _stationary(self, limits: Limits) -> bool:
        most = max(self.settings.stationary, self.settings.stationary_gaps * limits.relative_gap)
        return self.gap <= self.tolerance and self.dual_error < most

    def _creeping(self) -> bool:
        """Near a saddle the gap stays nearly closed, and each step gains a trifle. The longer, the more is a trifle."""
        values = self._nearly_closed
        if self.form.convex or len(values) <= self.settings.creeping_steps:
            return False
        return values[-1 - self.settings.creeping_steps] - values[-1] < len(values) * self.tolerance

    def _stuck(self) -> bool:
        """Where dear limits must be broken, a small barrier can take hundreds of short steps, and a large one fifty."""
        gaps = self._gaps
        if self.manner is self.settings.cautious or self.form.convex or len(gaps) <= self.settings.stuck_steps:
            return False
        return gaps[-1] > max(0.25 * max(gaps[-1 - self.settings.stuck_steps :]), 100 * self.tolerance)

    def _acceptable(self) -> bool:
        """The gap closed some time ago, and only what the regularisation leaves behind remains."""
        patience, residual = (5, 100 * self.settings.feasible) if self.form.convex else (12, self.settings.feasible)
        if self.lingering <= patience or not self.worst_residual < residual:
            return False
        return bool(self.dual_error < self.settings.stationary * max(100.0, abs(self.point.y).max(initial=0)))

    def _factorise(self, shift: float) -> None:
        point = self.point
        self.system.factorise(point.hessian, point.diagonal + shift * self.form.curved if shift else point.diagonal)

    def _aim(self) -> tuple[float, Floats, Floats]:
        """From the predictor: the barrier and the multipliers to aim at, and the rows' right-hand side."""
        point, mu = self.point, self.gap / self.point.bounds
        predictor, owed = point.predict(self.system.solve(point.descent, -self.residual)[0])
        primal, dual = predictor.primal, predictor.dual
        centring = min(predictor.gap / max(self.gap, 1e-300), 1) ** 3
        centring = min(centring, self.settings.centring_after_full_step + 1 - self.last_step)
        centring = max(
            centring,
            self.settings.shifted_centring if self.shift > self.settings.first_shift else self.manner.least_centring,
        )
        # The gap must not close faster than the residuals, or the iterate sticks to its bounds.
        target = max(
            centring * mu, 0.1 * self.tolerance / point.bounds, min(2 * mu, 0.1 * (owed + self.owed) / point.bounds)
        )
        if self.gap <= self.tolerance and target > mu / 2:  # the barrier stays, so the predictor would only mislead
            return target, point.pull(target, predictor, 0.0), -self.residual
        curvature = self.form.residual(point.moved(predictor.dx, primal)) - (1 - primal) * self.residual
        boldness = 10 if self.warmth == _WARM else 2
        trust = min(1.0, boldness * np.sqrt(primal * dual))  # in the predictor's second-order term
        return target, point.pull(target, predictor, trust), -self.residual - curvature / primal

    def _correct(self, mu: float, pull: Floats, row_rhs: Floats) -> tuple[Step, Floats]:
        """The step, with the multipliers that it aims at. A short one gets a second corrector."""
        point, accuracy = self.point, max(1e-10, 1e-3 * min(self.worst_residual, 1e-3))

        def towards(aim: Floats) -> tuple[Step, Floats]:
            return point.complete(*self.system.solve_refined(point.column_rhs(aim), row_rhs, accuracy), aim), aim

        steps = [towards(pull)]
        if not self.form.convex and min(steps[0][0].primal, steps[0][0].dual) < self.settings.short_step:
            steps.append(towards(point.recentred(pull, steps[0][0], mu)))
        return max(steps, key=lambda each: each[0].primal * each[0].dual)

    def _step(self, pull: Floats, row_rhs: Floats) -> Step:
        return self.point.complete(*self.system.solve(self.point.column_rhs(pull), row_rhs), pull)

    def _search(self, step: Step, pull: Floats, row_rhs: Floats) -> None:
        """Take the step. If the rows bend too far, try a second-order correction and then shorter steps."""
        if self.settings.damps_overshoot:
            self.point.damp(step)
        if self._lengthening:
            step = self.point.lengthened(step, self.form.curved)
        point, (primal, dual) = self.point, self._lengths(step)
        for trial in range(self.settings.halvings):
            x = point.moved(step.dx, primal)
            residual = self.form.residual(x)
            if self.form.convex or trial == self.settings.halvings - 1 or self._affordable(x, residual):
                break
            if trial == 0:
                bent = (residual - (1 - primal) * self.residual) / primal
                corrected = self._step(pull, row_rhs - bent)
                if self._lengths(corrected)[0] > primal / 2:
                    step, (primal, dual) = corrected, self._lengths(corrected)
                    continue
            primal, dual = primal / 2, min(dual, primal)
            if (
                trial == self.settings.plain_after
            ):  # what was added for a long step can keep a short one from lowering the violation
                step = self._step(pull, -self.residual)
                primal, dual = np.minimum((primal, dual), self._lengths(step))
        if trial >= self.settings.shift_after:
            self.shift = min(
                max(self.settings.shift_growth * self.shift, self.settings.first_shift),
                self.settings.shift_growth * self.settings.largest_shift,
            )
        point.advance(x, step, primal, dual)
        self.residual, self.last_step = residual, min(primal, dual)
        self.jams = self.jams + 1 if max(primal, dual) < self.settings.jammed_step else 0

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
            share = min(max(share, 1 - self.settings.closing * self.relative_gap), self.settings.nearest)
        primal, dual = min(share * step.primal, 1.0), min(share * step.dual, 1.0)
        return min(primal, self.manner.step_ratio * dual), min(dual, self.manner.step_ratio * primal)
