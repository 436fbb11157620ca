"""Which shunts a solve leaves free, by what their steps are worth at its prices."""

from collections.abc import Sequence

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.data.solution import Solution
from goc3solve.dispatch.prices import Prices


def step_gains(case: Case, solution: Solution, duals: Sequence[Duals]) -> Floats:
    """By (period, shunt), what its better step would gain if prices stayed. They give way, so that is the most."""
    shunts, prices = case.shunts, Prices.of(case, duals)
    worth = prices.q[:, shunts.bus] * shunts.bs - prices.p[:, shunts.bus] * shunts.gs
    upward = worth * solution.vm[:, shunts.bus] ** 2
    return abs(upward) * np.where(upward > 0, solution.step < shunts.step_ub, solution.step > shunts.step_lb)
