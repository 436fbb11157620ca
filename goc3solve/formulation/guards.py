"""Branch limits as rows on the voltages and angles themselves.

A guard adds one column, the overload, so thousands cost little. A meter has flows of its own, which contingencies
need, and costs about three times as much.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.compiled import jit
from goc3solve.data.duals import LIMITS, METERS, Duals, RowDuals, keyed_dual
from goc3solve.formulation.branch_flows import BranchFlows, fill_derivatives, fill_values
from goc3solve.formulation.builder import Builder, Keys, Tier

_CONE_SLOPE = 2.0  # of a meter's limit, in its apparent flow
_SLACK = 0.6  # of a rating: a guard with less flow has no price worth keeping


@dataclass(frozen=True)
class GuardedFlows(BranchFlows):
    """Two more outputs: the apparent flow at each end. Below the `rating` it is a parabola, so it is smooth at 0."""

    rating: Floats

    def values(self, inputs: Floats) -> Floats:
        values = np.empty((len(inputs), 6))
        fill_values(self.constants, inputs, values)
        _fill_apparent(self.rating, values)
        return values

    def derivatives(self, inputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        flows, jacobian, hessian = self.values(inputs), np.empty((len(inputs), 6, 5)), np.empty((len(inputs), 15))
        fill_derivatives(self.constants, inputs, _chained(self.rating, flows, weights.copy()), jacobian, hessian)
        _add_apparent_derivatives(self.rating, flows, weights, jacobian, hessian)
        return jacobian, hessian


@dataclass(frozen=True)
class Guards:
    """Their duals are kept as a meter's would be, so that nothing else need know which a solve used."""

    keys: Keys
    flows: GuardedFlows

    def recall(self, duals: Sequence[Duals], start_duals: Floats) -> None:
        for t, known in enumerate(duals):
            at = self.keys.period == t
            for rows, name in zip(self.flows.rows[at, 4:].T, LIMITS):
                start_duals[rows] = _CONE_SLOPE * keyed_dual(known, name, self.keys.key[at])

    def joined(self, by_period: Sequence[Duals], x: Floats, duals: Floats) -> tuple[Duals, ...]:
        """A solve's duals `by_period`, with those of the guards."""
        flows, rating = self.flows.values(x[self.flows.columns]), self.flows.rating
        weights = np.hstack([0 * flows[:, :4], duals[self.flows.rows[:, 4:]]])
        own = _chained(rating, flows, weights) / np.repeat([1.0, _CONE_SLOPE], [4, 2])
        loaded = np.hypot(flows[:, :4:2], flows[:, 1:4:2]).max(axis=1) > _SLACK * rating

        def of_period(t: int, known: Duals) -> Duals:
            at = loaded & (self.keys.period == t)
            return known | {
                name: RowDuals(*map(np.append, known[name], (self.keys.key[at], values)))  # type: ignore[arg-type]
                for name, values in zip((*METERS, *LIMITS), own[at].T)
            }

        return tuple(of_period(t, known) for t, known in enumerate(by_period))


def add_guards(model: Builder, keys: Keys, balances: Ints, inputs: Ints, constants: Floats, start: Floats) -> Guards:
    """With the flows of those branches, as `BranchFlows` would add them to the rows of the `balances`.

    `start` holds their four flows.
    """
    rating, price = np.maximum(model.case.branches.rating[keys.key], 1e-6), model.case.overload_price
    overload = model.variables(
        0.0, np.inf, model.place(Tier.BRANCH, keys.key, keys.period), cost=price * model.hours[keys.period, 0],
        start=np.maximum(np.hypot(start[::2], start[1::2]).max(axis=0) - rating, 0),
    )  # fmt: skip
    rows = model.rows(None, -np.inf, rating, (np.tile(overload, (2, 1)), -1.0))  # the fuller end alone is paid for
    model.curves.append(flows := GuardedFlows(np.hstack([balances, rows.T]), inputs, constants, rating))
    return Guards(keys, flows)


@jit
def _fill_apparent(rating: Floats, values: Floats) -> None:
    for n in range(len(rating)):
        for end in range(2):
            squared = values[n, 2 * end] ** 2 + values[n, 2 * end + 1] ** 2
            size = max(np.sqrt(squared), rating[n])
            values[n, 4 + end] = (squared / size + size) / 2


@jit
def _chained(rating: Floats, flows: Floats, weights: Floats) -> Floats:
    """Adds to the four flows' weights what they have through the apparent ones."""
    for n in range(len(rating)):
        for k in range(4):
            weights[n, k] += weights[n, 4 + k // 2] * flows[n, k] / max(flows[n, 4 + k // 2], rating[n])
    return weights


@jit
def _add_apparent_derivatives(rating: Floats, flows: Floats, weights: Floats, slopes: Floats, hessian: Floats) -> None:
    for n in range(len(rating)):
        for end in range(2):
            p, q, apparent = 2 * end, 2 * end + 1, 4 + end
            size, straight = max(flows[n, apparent], rating[n]), 1.0 * (flows[n, apparent] > rating[n])
            weight, k = max(weights[n, apparent], 0.0) / size, 0  # only a passing iterate has a negative one
            for i in range(5):
                along = (flows[n, p] * slopes[n, p, i] + flows[n, q] * slopes[n, q, i]) / size
                slopes[n, apparent, i] = along
                for j in range(i + 1):
                    both = slopes[n, p, i] * slopes[n, p, j] + slopes[n, q, i] * slopes[n, q, j]
                    hessian[n, k] += weight * (both - straight * along * slopes[n, apparent, j])
                    k += 1
