"""The most that a case's devices could earn, with no network and nothing to pay for."""

import numpy as np

from goc3solve.arrays import Floats, sum_by
from goc3solve.data.case import REACTIVE_RESERVES, REAL_RESERVES, Case


def network_free_bounds(case: Case) -> Floats:
    """By period: every device earns all that it could, and nothing is paid for."""
    devices, blocks = case.devices, case.devices.blocks
    at, value = (blocks.period, blocks.device), -devices.sign[blocks.device] * blocks.price
    below_zero = np.maximum(-devices.p_lb, 0)
    taken = np.clip(devices.p_ub[at] - blocks.start, 0, blocks.width)
    energy = sum_by(blocks.period, np.maximum(value, 0) * taken + np.maximum(-value, 0) * below_zero[at], case.periods)
    paid = np.maximum(-devices.reserve_price, 0)
    reserves = paid[:, REAL_RESERVES].sum(axis=1) * (devices.p_ub + below_zero)
    reserves += paid[:, REACTIVE_RESERVES].sum(axis=1) * abs(devices.q_ub - devices.q_lb)
    return case.hours * (energy + reserves.sum(axis=1) + np.maximum(-devices.on_cost, 0).sum())


def transition_earnings(case: Case) -> float:
    """The most that starts and stops with negative costs can earn."""
    devices, discount = case.devices, np.zeros(len(case.devices))
    np.minimum.at(discount, devices.startup_states.device, devices.startup_states.adjustment)
    each = np.maximum(-devices.startup_cost - discount, 0) + np.maximum(-devices.shutdown_cost, 0)
    return float(each.sum() * ((case.periods + 1) // 2))
