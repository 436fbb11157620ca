"""A first commitment for a grid on which more limits bind than the decomposition can hold.

AC solves with no least outputs say how much the network can take from each unit. Those that can give about their least
output are then started.
"""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.decomposition.subproblems import Subproblem, solve_subproblem
from goc3solve.decomposition.unit.layout import LIVE, OUTPUTS
from goc3solve.dispatch.ac_window import ROUGH
from goc3solve.dispatch.relaxed_statuses import with_relaxed_statuses
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.timing import Commitment, status_bounds
from goc3solve.search.repair import repair, schedulable

_ENOUGH = 0.8  # of its least output: what a unit adds beyond that may well be an overload
_EFFORT = replace(ROUGH, relaxed=True, rounding=False, secure=False)


def relax_and_round(dispatcher: Dispatcher, base: Solution) -> Solution:
    """Devices for which that gives no schedule keep that of `base`."""
    case, tasks, relaxed = dispatcher.case, dispatcher.tasks, with_relaxed_statuses(dispatcher.case)
    start = replace(base, on=status_bounds(case)[1])
    commitment = Commitment.of(relaxed, start.on)
    windows = make_windows(relaxed, start, commitment, case.single_periods, None, energy_limits=False)
    with tasks.scheduler.stage("relaxed dispatch", periods=case.periods):
        solved = base.patched((t, each.solution) for t, each in dispatcher.solve(None, windows, _EFFORT))
    on = _rounded(case, solved.p_on)
    return repair(case, replace(solved, on=np.where(schedulable(case, on), on, base.on)))


def _rounded(case: Case, power: Floats) -> Bools:
    """Each device's dynamic program keeps its minimum times. Running earns far more, or less, than it costs."""
    devices, earnings = case.devices, np.zeros((len(case.devices), case.periods, OUTPUTS))
    above = np.where(devices.p_lb > 0, np.minimum(power, devices.p_lb) - _ENOUGH * devices.p_lb, power)
    earnings[..., LIVE] = (case.imbalance_price * case.hours[:, None] * above).T
    return solve_subproblem(case, Subproblem(np.arange(len(devices)), earnings, *status_bounds(case))).on.T
