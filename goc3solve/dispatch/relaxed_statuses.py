"""A case in which units may run in part, so that an AC solve can choose among all of them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from goc3solve.data.case import Case
from goc3solve.formulation.timing import status_bounds


@lru_cache(maxsize=1)
def with_relaxed_statuses(case: Case) -> Case:
    """A device that may be off has no least output, and its cost of running is spread over its capacity."""
    devices, blocks, optional = case.devices, case.devices.blocks, ~status_bounds(case)[0]
    running = devices.sign * devices.on_cost * optional / np.maximum(devices.p_ub, 1e-3)
    offers = replace(blocks, price=blocks.price + running[blocks.period, blocks.device])
    return replace(case, devices=replace(devices, p_lb=devices.p_lb * ~optional, blocks=offers))
