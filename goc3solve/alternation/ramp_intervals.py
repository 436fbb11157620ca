"""The paper's ramp intervals: ranges around a dispatch within which every choice obeys the ramp limits."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.dispatch.windows import ramp_slack
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.timing import Commitment
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.workers import Context
from goc3solve.solvers.problem import Curves, Limits
from goc3solve.solvers.solve import solve_linear, solve_nonlinear
from goc3solve.work import Budget

_DEVICES_PER_LP = 500


@dataclass(frozen=True)
class _NegatedLogs(Curves):
    convex: ClassVar[bool] = True

    def values(self, inputs: Floats) -> Floats:
        return -np.log(inputs)

    def derivatives(self, inputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return -1 / inputs[:, None], weights / inputs**2


def ramp_intervals(
    case: Case, scheduler: Scheduler, commitment: Commitment, power: Floats, method: str, budget: Budget
) -> Commitment:
    """`commitment` with its power range narrowed to the intervals. A batch whose LP fails keeps the half-slack ones."""
    with scheduler.stage("ramp intervals", method=method) as entry:
        rise, fall = ramp_slack(case, commitment, power)
        up, down = half_slack(rise, fall) if method != "zero" else (0 * rise, 0 * fall)
        if method not in ("half-slack", "zero"):
            batches = np.array_split(np.arange(power.shape[1]), power.shape[1] // _DEVICES_PER_LP + 1)
            tasks = [(rise[:, batch], fall[:, batch], method) for batch in batches]
            for batch, widths in zip(batches, scheduler.map(widest_intervals, tasks, budget)):
                if widths is not None:
                    up[:, batch], down[:, batch] = widths
        width = up + down
        entry |= {
            "empty": int((width <= 1e-8).sum()),
            "length": float(width.sum()),
            "volume": float(np.log1p(width).sum()),
        }
        lower = np.clip(power - down, commitment.lower, power)
        return replace(commitment, lower=lower, upper=np.clip(power + up, power, commitment.upper))


def half_slack(rise: Floats, fall: Floats) -> tuple[Floats, Floats]:
    """Widths above and below when each slack is split evenly. The last period has no successor to share with."""
    unlimited = np.full((1, rise.shape[1]), np.inf)
    next_rise, next_fall = (np.vstack([slack[1:], unlimited]) for slack in (rise, fall))
    return np.minimum(rise, next_fall) / 2, np.minimum(fall, next_rise) / 2


def widest_intervals(context: Context, rise: Floats, fall: Floats, method: str) -> tuple[Floats, Floats] | None:
    model = Builder(context.case, context.case.horizon)
    place = model.place(Tier.DEVICE, np.arange(rise.shape[1]))
    least = half_slack(rise, fall) if method == "lp-with-cuts" else (0.0, 0.0)
    cost = 0.0 if method == "volume" else -1.0
    up, down = (model.variables(floor, slack, place, cost=cost) for floor, slack in zip(least, (rise, fall)))
    model.rows(None, -np.inf, rise[1:], (up[1:], 1.0), (down[:-1], 1.0))
    model.rows(None, -np.inf, fall[1:], (down[1:], 1.0), (up[:-1], 1.0))
    if method == "volume":
        size, volume = model.variables(1.0, np.inf, place), model.variables(-np.inf, np.inf, place, cost=-1.0)
        model.rows(None, 1.0, 1.0, (size, 1.0), (up, -1.0), (down, -1.0))
        model.curves.append(
            _NegatedLogs(model.rows(None, -np.inf, 0.0, (volume, 1.0)).reshape(-1, 1), size.reshape(-1, 1))
        )
    solve = solve_nonlinear if method == "volume" else solve_linear
    result = solve(replace(model.problem(), unit=1.0), Limits(context.until), context.backends)
    return (
        None
        if result.x is None
        else _exactly_safe(np.clip(result.x[up], 0, rise), np.clip(result.x[down], 0, fall), rise, fall)
    )


def _exactly_safe(up: Floats, down: Floats, rise: Floats, fall: Floats) -> tuple[Floats, Floats]:
    """Take a solver's tolerance out of the widths."""
    down[:-1], up[:-1] = np.minimum(down[:-1], rise[1:] - up[1:]), np.minimum(up[:-1], fall[1:] - down[1:])
    return up, down
