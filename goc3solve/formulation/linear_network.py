"""The network as a commitment MILP sees it: linear in the devices' injections, one period at a time."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Array
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.dispatch import Output

_SLIGHT = 1e-5


@dataclass(frozen=True)
class Cut:
    """The network's penalties are at least `level` - p.(real injections) - q.(reactive injections), by device."""

    period: int
    level: float
    p: Array
    q: Array


@dataclass(frozen=True)
class LocalModel:
    """One period near an AC solution. Every linear form is in the devices' real injections."""

    weights: Array  # the balance row: what one unit at each device is worth after losses
    demand: float
    loading: Array  # (limits, devices): what each adds to a limit's apparent flow
    room: Array  # what the loading may reach before it is paid for
    contingency: Array  # of each limit; -1 for the base case
    share: Array  # of the overload price that each limit pays, the worst-case term aside
    remainder: Cut  # the part of the AC prices that the rows above do not explain

    def restricted(self, devices: Array, p: Array, q: Array) -> "LocalModel":
        """For a subset of devices, with the others held at the injections `p` and `q`."""
        cut, p, q = self.remainder, p.copy(), q.copy()
        p[devices] = q[devices] = 0.0
        return replace(
            self,
            weights=self.weights[devices],
            demand=self.demand - self.weights @ p,
            loading=self.loading[:, devices],
            room=self.room - self.loading @ p,
            remainder=Cut(cut.period, cut.level - cut.p @ p - cut.q @ q, cut.p[devices], cut.q[devices]),
        )


def add_cuts(model: Builder, output: Output, cuts: list[Cut], least: float) -> Array:
    """Columns by period for the network's penalties, each above its cuts."""
    devices, reach = model.case.devices, np.zeros(model.count)
    most_p, most_q = np.maximum(devices.p_ub, -devices.p_lb), np.maximum(abs(devices.q_ub), abs(devices.q_lb))
    for cut in cuts:
        reach[cut.period] = max(
            reach[cut.period], cut.level + abs(cut.p) @ most_p[cut.period] + abs(cut.q) @ most_q[cut.period]
        )
    penalties = model.variables(np.full(model.count, least), np.inf, cost=model.unit, reach=reach / model.unit)
    for cut in cuts:
        _add_cut(model, output, cut, penalties)
    return penalties


def add_local_model(model: Builder, output: Output, local: LocalModel, penalties: Array) -> None:
    case, t = model.case, local.remainder.period
    hours, power, sign = model.hours[t, 0], output.power[t], case.devices.sign
    total, scale = _add_cut(model, output, local.remainder, penalties)

    def paid(rows: Array, direction: float, price: Array | float) -> Array:
        columns = model.soften(rows, direction, 0.0)
        model.add(total, columns, -hours * price / scale)
        return columns

    balance = model.rows("", np.array([local.demand]), local.demand)
    model.add(balance, power, sign * local.weights)
    for direction in (1.0, -1.0):
        paid(balance, direction, case.imbalance_price)
    limits = model.rows("", -np.inf, local.room)
    model.add(limits[:, None], power, sign * local.loading)
    after_outage = local.contingency >= 0
    excess = paid(limits, -1.0, case.overload_price * local.share)
    outages, outage_of = np.unique(local.contingency[after_outage], return_inverse=True)
    if len(outages):
        worst = model.variables(np.zeros(1), np.inf)
        model.add(total, worst, -hours * case.overload_price / scale)
        model.add(model.rows("", -np.inf, np.zeros(len(outages)), (worst, -1.0))[outage_of], excess[after_outage])


def _add_cut(model: Builder, output: Output, cut: Cut, penalties: Array) -> tuple[Array, float]:
    """The cut's row, and the scale by which it was divided."""
    sign, scale = model.case.devices.sign, max(float(np.median(abs(cut.p))) if len(cut.p) else 0.0, 0.1 * model.unit)
    # Reactive prices are mostly next to nothing. Dropping one from the row stays valid if the level falls to match.
    slight, devices = abs(cut.q) < _SLIGHT * scale, model.case.devices
    level = cut.level - (slight * abs(cut.q)) @ np.maximum(abs(devices.q_lb[cut.period]), abs(devices.q_ub[cut.period]))
    row = model.rows("", np.array([level / scale]), np.inf, (penalties[cut.period], model.unit / scale))
    model.add(row, output.power[cut.period], sign * cut.p / scale)
    model.add(row, output.q[cut.period], sign * cut.q * ~slight / scale)
    return row, scale
