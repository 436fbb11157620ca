"""Moves the stores the least that it takes to keep their limits."""

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import DOWN_RESERVES, UP_RESERVES, Case
from goc3solve.scoring.storage import stored_energy


def follow_charge(case: Case, power: Floats) -> Floats:
    """Each keeps its net power as far as its energy allows, and either charges or discharges."""
    if not len(stores := case.devices.stores):
        return power
    hours, way, power = case.hours[:, None], stores.one_way, power.copy()
    drawn = power[:, stores.charger] - power[:, stores.device]
    wanted, most = (
        hours * np.where(drawn > 0, drawn * way, drawn / way),
        hours * way * case.devices.p_ub[:, stores.charger],
    )
    least = np.maximum(stores.final - (most.sum(axis=0) - most.cumsum(axis=0)), 0)  # from which the end can be reached
    energy = np.vstack([stores.initial, wanted])
    for t in range(case.periods):
        energy[t + 1] = np.clip(energy[t] + wanted[t], least[t], stores.capacity)
    gained = np.diff(energy, axis=0) / hours
    kept = abs(hours * gained - wanted) < 1e-12  # or rounding would change every period in every repair
    drawn = np.where(kept, drawn, np.where(gained > 0, gained / way, gained * way))
    power[:, stores.charger], power[:, stores.device] = np.maximum(drawn, 0), np.maximum(-drawn, 0)
    return power


def backed_reserves(case: Case, power: Floats, reserves: Floats) -> Floats:
    """The stores' are scaled down to what their energy, or their room, could sustain."""
    if not len(stores := case.devices.stores):
        return reserves
    energy, reserves = stored_energy(case, power), reserves.copy()
    for products, room in ((UP_RESERVES, energy), (DOWN_RESERVES, stores.capacity - energy)):
        held = reserves[:, products].sum(axis=1)
        needed = case.hours[:, None] * (
            held[:, stores.device] / stores.one_way + held[:, stores.charger] * stores.one_way
        )
        share = np.where(needed > room + 1e-10, np.maximum(room, 0) / np.maximum(needed, 1e-300), 1.0)
        for device in (stores.device, stores.charger):
            reserves[:, np.array(products)[:, None], device] *= share[:, None]
    return reserves
