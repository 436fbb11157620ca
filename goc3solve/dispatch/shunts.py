"""Which shunts a solve leaves free, by what their steps are worth at its prices."""

from collections.abc import Sequence

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.data.solution import Solution
from goc3solve.dispatch.prices import Prices

_WHOLE = 0.01  # steps: rounding so little changes nothing


def step_gains(case: Case, solution: Solution, duals: Sequence[Duals]) -> Floats:
    """By (period, shunt), what its better step would gain if prices stayed. They give way, so that is the most."""
    shunts, prices = case.shunts, Prices.of(case, duals)
    upward = (prices.q[:, shunts.bus] * shunts.bs - prices.p[:, shunts.bus] * shunts.gs) * solution.vm[
        :, shunts.bus
    ] ** 2
    return abs(upward) * np.where(upward > 0, solution.step < shunts.step_ub, solution.step > shunts.step_lb)


def undecided(step: Floats, free: Bools) -> Bools:
    """The half of the fractional shunts that are furthest from a whole step stay free for one more solve."""
    distance = abs(step - np.round(step))
    fractional = free & (distance > _WHOLE)
    return fractional & (distance > np.median(distance[fractional])) if fractional.any() else fractional
