"""The one key that the official format lacks: stores, each a producer and a consumer that share their energy."""

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.data.case import Devices, Stores
from goc3solve.data.document import STORAGE
from goc3solve.data.table import Table

UNOFFICIAL = f"network, field '{STORAGE}': is not in the official format, so the official checker refuses this case"


def read_stores(network: Table, devices: Devices, hours: Floats) -> Stores:
    if STORAGE not in network.items[0]:
        return Stores.none()
    table, index = network.listed(STORAGE), {uid: j for j, uid in enumerate(devices.uid)}
    producer, consumer = (table.references(key, index, "device") for key in ("producer", "consumer"))
    capacity, efficiency, initial = map(table.number, ("energy_ub", "efficiency", "initial_energy"))
    given = np.array(["final_energy_lb" in item for item in table.items], bool)
    final = np.where(given, table.number("final_energy_lb", where=given), initial)
    table.require((efficiency > 0) & (efficiency <= 1), "efficiency", "must lie above 0, and be at most 1")
    for key, energy in (("initial_energy", initial), ("final_energy_lb", final)):
        table.require((energy >= 0) & (energy <= capacity), key, "must lie between 0 and energy_ub")
    if len(devices):
        both = np.append(producer, consumer)
        for key, device in (("producer", producer), ("consumer", consumer)):
            table.require(devices.is_producer[device] == (key == "producer"), key, f"is not a {key}")
            table.require(np.bincount(both)[device] == 1 if len(both) else given, key, "belongs to another store too")
            _require_free(table, key, devices, device, hours)
        table.require(devices.bus[producer] == devices.bus[consumer], "consumer", "is not at its producer's bus")
        reached = initial + np.sqrt(abs(efficiency)) * (hours @ devices.p_ub[:, consumer])
        table.require(final <= reached, "final_energy_lb", "cannot be reached by charging throughout")
    return Stores(producer, consumer, np.array(table.labels, object), capacity, initial, final, efficiency)


def _require_free(table: Table, key: str, devices: Devices, device: Ints, hours: Floats) -> None:
    """Then any plan can be made to keep the store's limits by lowering its power, or by charging."""
    size = np.maximum(devices.p_ub[:, device].max(axis=0), devices.initial_p[device])
    ramp = np.minimum(devices.ramp_up, devices.ramp_down)[device] * hours.min()
    free = devices.initially_on[device] & devices.on_lb[:, device].all(axis=0) & ~devices.q_sloped[device]
    cause = "must always be on, with a p_lb of 0, no sloped reactive limits, and ramps that never bind"
    table.require(free & (devices.p_lb[:, device] == 0).all(axis=0) & (ramp >= size), key, cause)
