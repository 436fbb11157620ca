"""The names of the families of rows, under which a solve keeps its duals for warm starts and prices."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Floats, Ints


class Rows(Enum):
    # Devices
    BLOCKS = auto()
    P_MAX = auto()
    P_MIN = auto()
    P_OFFLINE = auto()
    Q_MAX = auto()
    Q_MIN = auto()
    Q_LINE_MAX = auto()
    Q_LINE_MIN = auto()
    RESERVE_CAP = auto()
    LEAD_POWER = auto()
    TAIL_POWER = auto()
    LIVE = auto()
    LIVE_ON_LEAD = auto()
    LIVE_ON_TAIL = auto()
    RAMP = auto()
    ENERGY = auto()
    # Reserve zones
    ACTIVE_ZONES = auto()
    REACTIVE_ZONES = auto()
    PEAK = auto()
    # The network
    P_BALANCE = auto()
    Q_BALANCE = auto()
    TAP_MIN = auto()
    TAP_MAX = auto()
    STEP_MIN = auto()
    STEP_MAX = auto()
    STEP_COPY = auto()
    VOLTAGE_DROP = auto()
    LOSS = auto()
    # What tightens the cone relaxation
    PARALLEL = auto()
    CYCLE = auto()
    CURRENT = auto()
    JUNCTION = auto()
    # Metered branches: the flows at their ends, and the limits on those
    P_FROM = auto()
    Q_FROM = auto()
    P_TO = auto()
    Q_TO = auto()
    LIMIT_FROM = auto()
    LIMIT_TO = auto()
    # Contingencies
    PAIR_FLOW = auto()
    PAIR_REACTIVE = auto()
    PAIR_LIMIT = auto()
    WORST_CASE = auto()
    WORST_OF_OTHERS = auto()
    INTACT_TOTAL = auto()
    LOST_FLOW = auto()
    DC_BALANCE = auto()


BALANCES = Rows.P_BALANCE, Rows.Q_BALANCE
METERS = Rows.P_FROM, Rows.Q_FROM, Rows.P_TO, Rows.Q_TO
LIMITS = Rows.LIMIT_FROM, Rows.LIMIT_TO
Name = Rows | tuple[Rows, int]  # numbered where one kind of row comes in several families


class RowDuals(NamedTuple):
    keys: Ints | None  # None for a family of a fixed shape
    values: Floats


Duals = dict[Name, RowDuals]  # of one period


def keyed_dual(duals: Duals, name: Name, keys: Ints) -> Floats:
    """The duals of a keyed family at `keys`, with 0 for rows that the solve did not hold."""
    known, values = duals.get(name, (None, keys))
    if known is None or not len(known):
        return np.zeros(len(keys))
    order = np.argsort(known)
    at = order[np.minimum(np.searchsorted(known, keys, sorter=order), len(known) - 1)]
    return np.where(known[at] == keys, values[at], 0.0)


def scaled(duals: Duals, factor: float) -> Duals:
    """For a period that is so many times as long, or for another unit of money."""
    return {name: RowDuals(keys, factor * values) for name, (keys, values) in duals.items()}
