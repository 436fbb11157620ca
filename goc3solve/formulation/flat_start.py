"""A cold start for the AC network."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.graph import incidence

_ANCHOR = 10.0  # how firmly a bus holds to the middle of its voltage range, as an admittance


def flat_voltages(case: Case) -> tuple[Floats, Floats]:
    """Magnitudes and angles that drive the least power round the grid at the initial taps and phase shifts.

    Equal voltages would drive thousands of per-unit through a strong transformer that is off its nominal ratio.
    """
    branches, buses = case.branches, case.buses
    links = incidence(len(buses), branches.fr, branches.to)
    weighted = links @ sparse.diags_array(branches.initially_closed / np.hypot(branches.r, branches.x))

    def settle(difference: Floats, anchor: float, target: Floats) -> Floats:
        matrix = (weighted @ links.T + anchor * sparse.eye_array(len(buses))).tocsc()
        factor = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        return factor.solve(weighted @ difference + anchor * target)

    middle = np.log(buses.vm_lb + buses.vm_ub) - np.log(2)
    magnitude = np.exp(settle(np.log(branches.initial_tm), _ANCHOR, middle))
    return np.clip(magnitude, buses.vm_lb, buses.vm_ub), settle(branches.initial_ta, 1e-6, 0 * middle)
