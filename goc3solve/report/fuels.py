"""Production by fuel, and what free power went unused."""

import numpy as np

from goc3solve.arrays import Floats, sum_by
from goc3solve.data.case import Case
from goc3solve.data.labels import is_renewable

UNNAMED = "no fuel given"


def by_fuel(case: Case, power: Floats) -> dict[str, Floats]:
    """MW by period, for the fuels that produce."""
    devices = case.devices
    fuels, index = np.unique(np.where(devices.fuel != "", devices.fuel, UNNAMED), return_inverse=True)
    produced = case.base_mva * sum_by(index, power * devices.is_producer, len(fuels))
    return {fuel: series for fuel, series in zip(fuels, produced.T) if series.max(initial=0) > 1e-6}


def curtailed(case: Case, power: Floats) -> Floats:
    """By (period, device): the unused power of the producers that are free or renewable, and need no commitment."""
    devices, blocks = case.devices, case.devices.blocks
    free = sum_by(blocks.device, 1.0 * (blocks.price > 0), len(devices)) == 0
    renewable = np.array(list(map(is_renewable, devices.fuel)), bool)
    counted = (
        devices.is_producer
        & ~devices.in_store
        & (free | renewable)
        & (devices.on_cost <= 0)
        & (devices.startup_cost <= 0)
    )
    return np.maximum(devices.p_ub * devices.on_ub - power, 0) * counted
