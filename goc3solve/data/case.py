"""A case as frozen arrays. Time series have the period as their first axis and the component as their last."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from goc3solve.arrays import Array, Bools, Floats, Ints, positions

TIME_SLACK = 1e-6  # hours
RESERVE_FIELDS = (
    "p_reg_res_up", "p_reg_res_down", "p_syn_res", "p_nsyn_res", "p_ramp_res_up_online", "p_ramp_res_down_online",
    "p_ramp_res_up_offline", "p_ramp_res_down_offline", "q_res_up", "q_res_down",
)  # fmt: skip
PRODUCTS = len(RESERVE_FIELDS)
RGU, RGD, SCR, NSC, RRU_ON, RRD_ON, RRU_OFF, RRD_OFF, QRU, QRD = range(PRODUCTS)
REAL_RESERVES, REACTIVE_RESERVES = slice(RGU, QRU), slice(QRU, PRODUCTS)
UP_RESERVES, DOWN_RESERVES = [RGU, SCR, RRU_ON], [RGD, RRD_ON]  # of a device that is on
# Fields on which no score depends.
LABELS = (
    "uid", "name", "fuel", "area", "base_kv", "latitude", "longitude", "warnings", "base_mva", "notes", "source",
    "timestamp",
)  # fmt: skip
DIVISION_HOURS = {1: [0.25] * 8 + [0.5] * 8 + [1.0] * 2, 2: [1.0] * 48, 3: [4.0] * 42}


class Frozen:
    """Makes the arrays of a dataclass read-only."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Components(Frozen):
    uid: Array

    def __len__(self) -> int:
        return len(self.uid)


@dataclass(frozen=True, eq=False)
class Buses(Components):
    vm_lb: Floats
    vm_ub: Floats
    name: Array  # this and the rest are `LABELS`: empty or NaN where the case gives none
    area: Array
    base_kv: Floats
    latitude: Floats
    longitude: Floats


@dataclass(frozen=True, eq=False)
class Shunts(Components):
    bus: Ints
    gs: Floats
    bs: Floats
    step_lb: Ints
    step_ub: Ints
    initial_step: Ints


@dataclass(frozen=True, eq=False)
class Branches(Components):
    """AC lines followed by transformers. A line is a transformer whose tap is fixed at 1 and whose shift is 0."""

    line_count: int
    fr: Ints
    to: Ints
    r: Floats
    x: Floats
    b: Floats
    g_fr: Floats
    b_fr: Floats
    g_to: Floats
    b_to: Floats
    rating: Floats
    emergency_rating: Floats
    connection_cost: Floats
    disconnection_cost: Floats
    initially_closed: Bools
    tm_lb: Floats
    tm_ub: Floats
    ta_lb: Floats
    ta_ub: Floats
    initial_tm: Floats
    initial_ta: Floats

    def admittance_at(self, buses: int) -> Floats:
        """By bus, of all its branches."""
        return np.bincount(np.append(self.fr, self.to), np.tile(1 / np.hypot(self.r, self.x), 2), buses).astype(float)


@dataclass(frozen=True, eq=False)
class DcLines(Components):
    fr: Ints
    to: Ints
    p_ub: Floats
    q_fr_lb: Floats
    q_fr_ub: Floats
    q_to_lb: Floats
    q_to_ub: Floats


@dataclass(frozen=True, eq=False)
class DeviceTable(Frozen):
    """Any number of records per device."""

    device: Ints

    def __len__(self) -> int:
        return len(self.device)

    def select(self, records: Array | slice) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[records] for field in fields(self)})

    def renumber(self, position: Ints) -> Self:
        kept = self.select(position[self.device] >= 0)
        return replace(kept, device=position[kept.device])


@dataclass(frozen=True, eq=False)
class Blocks(DeviceTable):
    """Cost blocks by period, then device, then the order in which they fill. `start` is the power below a block."""

    period: Ints
    price: Floats
    width: Floats
    start: Floats

    def during(self, periods: slice) -> Self:
        return self.select(slice(*np.searchsorted(self.period, [periods.start, periods.stop])))


@dataclass(frozen=True, eq=False)
class Windows(DeviceTable):
    begin: Floats
    end: Floats
    limit: Floats


@dataclass(frozen=True, eq=False)
class StartupStates(DeviceTable):
    adjustment: Floats
    longest_down_time: Floats


@dataclass(frozen=True, eq=False)
class Stores(DeviceTable):
    """Each discharges through its `device`, a producer, and charges through a consumer."""

    charger: Ints
    uid: Array
    capacity: Floats
    initial: Floats
    final: Floats  # the least energy at the end
    efficiency: Floats  # of the round trip

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, object), *np.zeros((4, 0)))

    @property
    def one_way(self) -> Floats:
        return np.sqrt(self.efficiency)

    def renumber(self, position: Ints) -> Self:
        kept = self.select((position[self.device] >= 0) & (position[self.charger] >= 0))
        return replace(kept, device=position[kept.device], charger=position[kept.charger])


@dataclass(frozen=True, eq=False)
class Devices(Components):
    name: Array
    fuel: Array
    bus: Ints
    is_producer: Bools
    on_cost: Floats
    startup_cost: Floats
    shutdown_cost: Floats
    min_up: Floats
    min_down: Floats
    ramp_up: Floats
    ramp_down: Floats
    startup_ramp: Floats
    shutdown_ramp: Floats
    reserve_cap: Floats  # (real products, devices)
    q_sloped: Bools  # either reactive flag; `q_tied` devices have the same line twice
    q_tied: Bools
    q0_lb: Floats
    q0_ub: Floats
    beta_lb: Floats
    beta_ub: Floats
    initially_on: Bools
    initial_p: Floats
    initial_up_time: Floats
    initial_down_time: Floats
    on_lb: Bools
    on_ub: Bools
    p_lb: Floats
    p_ub: Floats
    q_lb: Floats
    q_ub: Floats
    reserve_price: Floats  # (periods, products, devices)
    blocks: Blocks
    startup_states: StartupStates
    start_limits: Windows
    energy_floors: Windows
    energy_ceilings: Windows
    stores: Stores

    @property
    def sign(self) -> Floats:
        """+1 for a producer and -1 for a consumer."""
        return np.where(self.is_producer, 1.0, -1.0)

    @property
    def in_store(self) -> Bools:
        return np.isin(np.arange(len(self)), [self.stores.device, self.stores.charger])

    @property
    def is_load(self) -> Bools:
        return ~(self.is_producer | self.in_store)

    def subset(self, chosen: Ints) -> Self:
        position = positions(chosen, len(self))
        parts: dict[str, Any] = {
            name: value.renumber(position) if isinstance(value, DeviceTable) else value[..., chosen]
            for name, value in vars(self).items()
        }
        return replace(self, **parts)


@dataclass(frozen=True, eq=False)
class Zones(Components):
    """Reserve zones. Active ones price rgu, rgd, scr, nsc, rru and rrd; reactive ones qru and qrd."""

    member_zone: Ints
    member_bus: Ints
    shortfall_price: Floats  # (products, zones)
    share: Floats  # (4, zones) for rgu, rgd, scr and nsc; empty for reactive zones
    requirement: Floats  # (periods, 2, zones): up and down

    def members(self, device_bus: Ints) -> tuple[Ints, Ints]:
        """(zone, device) for each membership."""
        return _memberships(self, device_bus.astype(np.int64).tobytes())[:2]

    def mentions(self, device_bus: Ints) -> Ints:
        """By membership, how often its bus lists its zone. The official evaluator counts its power so many times."""
        return _memberships(self, device_bus.astype(np.int64).tobytes())[2]


@lru_cache(maxsize=4)
def _memberships(zones: Zones, device_bus: bytes) -> tuple[Ints, Ints, Ints]:
    """Every model asks many times. `member_bus` is sorted."""
    bus = np.frombuffer(device_bus, np.int64)
    first, last = (np.searchsorted(zones.member_bus, bus, side) for side in ("left", "right"))
    count = last - first
    device = np.repeat(np.arange(len(bus)), count)
    zone = zones.member_zone[first[device] + np.arange(len(device)) - np.repeat(np.cumsum(count) - count, count)]
    _, pair, mentions = np.unique(device * len(zones) + zone, return_inverse=True, return_counts=True)
    return zone, device, mentions[pair]


@dataclass(frozen=True, eq=False)
class Contingencies(Components):
    """Each loses either a branch or a DC line; the other index is -1."""

    branch: Ints
    dc_line: Ints


@dataclass(frozen=True, eq=False, repr=False)
class Case(Frozen):
    """A GO Competition Challenge 3 problem."""

    hours: Floats
    imbalance_price: float
    overload_price: float
    energy_price: float
    buses: Buses
    shunts: Shunts
    branches: Branches
    dc_lines: DcLines
    devices: Devices
    active_zones: Zones
    reactive_zones: Zones
    contingencies: Contingencies
    warnings: tuple[str, ...] = ()
    base_mva: float = 100.0  # the MW in one per unit
    notes: tuple[str, ...] = ()  # what edits have dropped
    source: bytes = b""  # its JSON, where a user holds it and may edit or write it
    timestamp: str = ""  # when it begins, if it says

    def __repr__(self) -> str:
        return f"<Case of {len(self.buses)} buses, {len(self.devices)} devices and {self.periods} periods>"

    @property
    def periods(self) -> int:
        return len(self.hours)

    @property
    def horizon(self) -> slice:
        return slice(0, self.periods)

    @property
    def single_periods(self) -> list[slice]:
        return [slice(t, t + 1) for t in range(self.periods)]

    @cached_property
    def ends(self) -> Floats:
        return np.cumsum(self.hours)

    @cached_property
    def begins(self) -> Floats:
        return np.concatenate([[0.0], self.ends[:-1]])

    @property
    def division(self) -> int | None:
        """The division whose intervals these are, if any."""
        matches = (d for d, h in DIVISION_HOURS.items() if len(h) == self.periods and np.allclose(h, self.hours))
        return next(matches, None)

    def with_devices(self, chosen: Ints) -> Self:
        return replace(self, devices=self.devices.subset(chosen))
