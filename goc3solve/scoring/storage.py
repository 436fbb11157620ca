"""The stores' energy, and their hard constraints."""

from collections.abc import Iterator

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import DOWN_RESERVES, UP_RESERVES, Case
from goc3solve.data.solution import Solution
from goc3solve.scoring.devices import Excess


def stored_energy(case: Case, power: Floats) -> Floats:
    """By (period, store), at the period's end."""
    stores = case.devices.stores
    gained = stores.one_way * power[:, stores.charger] - power[:, stores.device] / stores.one_way
    return stores.initial + np.cumsum(case.hours[:, None] * gained, axis=0)


def storage_excess(case: Case, solution: Solution) -> Iterator[Excess]:
    """A store's limits must hold even if its reserves are called on for the whole of any one period."""
    if not len(stores := case.devices.stores):
        return
    energy, hours = stored_energy(case, solution.p_on), case.hours[:, None]
    up, down = (solution.reserves[:, products].sum(axis=1) for products in (UP_RESERVES, DOWN_RESERVES))
    lost, gained = (
        hours * (held[:, stores.device] / stores.one_way + held[:, stores.charger] * stores.one_way)
        for held in (up, down)
    )
    yield "storage_t_e_max", energy + gained - stores.capacity, stores.uid
    yield "storage_t_e_min", lost - energy, stores.uid
    yield (
        "storage_e_final",
        (stores.final - energy) * (np.arange(case.periods) == case.periods - 1)[:, None],
        stores.uid,
    )
    yield "storage_t_p_both", np.minimum(solution.p_on[:, stores.device], solution.p_on[:, stores.charger]), stores.uid
