"""Where reserves that cost nothing are plentiful, an AC solve leaves them out, and they are filled in afterwards."""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import QRD, QRU, REAL_RESERVES, RRD_OFF, RRD_ON, RRU_OFF, RRU_ON, Case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.windows import Window
from goc3solve.scoring.operation import zonal_reserves
from goc3solve.search.repair import fitted_reserves

_LAST_OF_KIND = [RRU_ON, RRD_ON, RRU_OFF, RRD_OFF, QRU, QRD]  # these can take all the room that others leave


def with_free_reserves(case: Case, window: Window, solution: Solution, chosen: Bools | bool = False) -> Solution:
    """By (period, product, device), those that no solve has `chosen` stay as at the start, as far as they are free."""
    wanted = window.start.reserves.copy()
    wanted[:, _LAST_OF_KIND] = np.inf
    wanted[case.devices.reserve_price[window.periods] > 0] = 0.0
    wanted[:, REAL_RESERVES, case.devices.in_store] = 0.0  # theirs take up energy
    free = fitted_reserves(case, window.periods, window.commitment, solution.p_on, solution.q, wanted)
    return replace(solution, reserves=np.where(chosen, solution.reserves, free))


def reserve_cover(case: Case, window: Window, solution: Solution) -> Floats:
    """By (period, zone), active zones first: the least ratio of a reserve to its requirement."""
    need, held = zonal_reserves(case, window.periods, solution, solution.p_on + window.commitment.trajectory)
    ratios = [np.where(need[name] > 0, held[name] / np.maximum(need[name], 1e-12), np.inf) for name in need]
    return np.hstack([np.min(ratios[:-2], axis=0), np.min(ratios[-2:], axis=0)])
