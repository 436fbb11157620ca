"""What devices do within a period: real and reactive power, cost blocks and the ten reserves."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Array, Floats, Ints, sum_by
from goc3solve.data.case import (
    NSC,
    PRODUCTS,
    QRD,
    QRU,
    REACTIVE_RESERVES,
    REAL_RESERVES,
    RGD,
    RGU,
    RRD_OFF,
    RRD_ON,
    RRU_OFF,
    RRU_ON,
    SCR,
    Case,
)
from goc3solve.data.duals import Rows
from goc3solve.formulation.builder import Builder, Values, read
from goc3solve.formulation.status import Statuses, device_place

# Each cap, the products that count towards it, and the next wider cap.
_CAPS = (
    (RGU, (RGU,), SCR), (SCR, (RGU, SCR), RRU_ON), (RRU_ON, (RGU, SCR, RRU_ON), None),
    (RGD, (RGD,), RRD_ON), (RRD_ON, (RGD, RRD_ON), None),
    (NSC, (NSC,), RRU_OFF), (RRU_OFF, (NSC, RRU_OFF), None), (RRD_OFF, (RRD_OFF,), None),
)  # fmt: skip
_OFFLINE = (NSC, RRU_OFF, RRD_OFF)


@dataclass(frozen=True)
class Output:
    """Total real power, reactive power and reserves: as columns, or as values."""

    power: Array
    q: Array
    reserves: Array  # (periods, products, devices)

    def values(self, x: Floats) -> "Output":
        return Output(read(x, self.power), read(x, self.q), read(x, self.reserves))

    def subset(self, devices: Ints) -> "Output":
        return Output(self.power[:, devices], self.q[:, devices], self.reserves[..., devices])


def injections(case: Case, power: Floats, q: Floats) -> Floats:
    """The devices' net injections by (p or q, period, bus)."""
    return sum_by(case.devices.bus, case.devices.sign * np.array([power, q]), len(case.buses))


def add_dispatch(model: Builder, status: Statuses, start: Output | None = None, offered: Values = True) -> Output:
    """`offered` masks the reserves, by (period, product, device), that are worth modelling."""
    devices, periods = model.case.devices, model.periods
    q_lb, q_ub = devices.q_lb[periods], devices.q_ub[periods]
    q_lower = np.where(status.must_run, q_lb, np.minimum(q_lb, 0)) * status.may_live
    q_upper = np.where(status.must_run, q_ub, np.maximum(q_ub, 0)) * status.may_live
    room = _reserve_room(model, status) * offered
    start = start or Output((status.power_lower + status.power_upper) / 2, (q_lower + q_upper) / 2, room / 10)
    real, reactive = device_place(model), device_place(model, reactive=True)
    reserves = model.variables(
        0.0, room, np.stack([reactive if k in (QRU, QRD) else real for k in range(PRODUCTS)], axis=1), where=room > 0,
        cost=model.hours[:, None] * devices.reserve_price[periods], start=start.reserves,
    )  # fmt: skip
    power = model.variables(status.power_lower, status.power_upper, real, start=start.power)
    output = Output(power, model.variables(q_lower, q_upper, reactive, start=start.q), reserves)
    _add_reserve_caps(model, status, reserves)
    _add_real_headroom(model, status, output)
    _add_reactive_headroom(model, status, output)
    return output


def add_energy_costs(model: Builder, status: Statuses, power: Ints, scale_with_status: Values = False) -> None:
    """Cost blocks. For devices that `scale_with_status`, a fractional status gets only that share of each block."""
    devices = model.case.devices
    blocks = devices.blocks.during(model.periods)
    at = blocks.period - model.periods.start, blocks.device
    floor = np.where(np.diff(at[0] * len(devices) + at[1], prepend=-1) != 0, -np.inf, 0.0)
    lower, upper = (
        np.clip(p[at] - blocks.start, floor, blocks.width) for p in (status.power_lower, status.power_upper)
    )
    cost = model.hours[at[0], 0] * devices.sign[blocks.device] * blocks.price
    taken = model.variables(lower, upper, device_place(model)[at], cost=cost)
    model.add(model.rows(Rows.BLOCKS, 0.0, 0.0, (power, 1.0))[at], taken, -1.0)
    scaled = (
        np.broadcast_to(scale_with_status, power.shape)[at]
        & (upper > 0)
        & (blocks.start + upper < devices.p_ub[model.periods][at])
    )
    model.rows(None, -np.inf, 0.0, (taken, 1.0), (status.live[at], -upper), where=scaled)


def _reserve_room(model: Builder, status: Statuses) -> Floats:
    """An upper bound on each reserve, which is 0 where the device cannot hold it."""
    devices, periods = model.case.devices, model.periods
    p_ub, cap = devices.p_ub[periods], devices.reserve_cap.copy()
    for product, _, wider in reversed(_CAPS):
        if wider is not None:
            cap[product] = np.minimum(cap[product], cap[wider])
    room = np.zeros((model.count, PRODUCTS, len(devices)))
    room[:, REAL_RESERVES] = np.minimum(cap, ((p_ub - devices.p_lb[periods]) * status.may_run)[:, None])
    for product in _OFFLINE:
        eligible = ~devices.is_producer if product == RRD_OFF else devices.is_producer
        room[:, product] = np.minimum(cap[product], p_ub) * (eligible & ~status.must_run)
    room[:, REACTIVE_RESERVES] = (
        (devices.q_ub[periods] - devices.q_lb[periods]) * (status.may_live & ~devices.q_tied)
    )[:, None]
    return room


def _add_reserve_caps(model: Builder, status: Statuses, reserves: Ints) -> None:
    devices, periods = model.case.devices, model.periods
    for product, counted, wider in _CAPS:
        cap, offline = devices.reserve_cap[product], product in _OFFLINE
        headroom = devices.p_ub[periods] - (0 if offline else devices.p_lb[periods])
        needed = (cap < headroom) & (reserves[:, counted] >= 0).any(axis=1)
        if wider is not None:
            needed &= cap < devices.reserve_cap[wider]
        terms = [(reserves[:, k], 1.0) for k in counted]
        model.rows(
            (Rows.RESERVE_CAP, product),
            -np.inf,
            cap * offline,
            *terms,
            (status.on, cap if offline else -cap),
            where=needed,
        )


def _directed(model: Builder, reserves: Ints, up: tuple[int, ...], down: tuple[int, ...]) -> tuple[list, list]:
    """Terms for the reserves that would raise a device's own power, and (negated) for those that would lower it."""
    producer = 1.0 * model.case.devices.is_producer
    shares = [(k, producer) for k in up] + [(k, 1 - producer) for k in down]
    return [(reserves[:, k], share) for k, share in shares], [(reserves[:, k], share - 1) for k, share in shares]


def _add_real_headroom(model: Builder, status: Statuses, output: Output) -> None:
    p_lb, p_ub = model.case.devices.p_lb[model.periods], model.case.devices.p_ub[model.periods]
    more, less = _directed(model, output.reserves, (RGU, SCR, RRU_ON), (RGD, RRD_ON))
    online = (output.power, 1.0), (status.lead, -1.0), (status.tail, -1.0)
    rigid = (p_ub <= p_lb) | ~status.may_run
    model.rows(Rows.P_MAX, np.where(rigid, 0.0, -np.inf), 0.0, *online, *more, (status.on, -p_ub))
    model.rows(Rows.P_MIN, 0.0, np.inf, *online, *less, (status.on, -p_lb), where=~rigid)
    offline = [(status.lead, 1.0), (status.tail, 1.0), *((output.reserves[:, k], 1.0) for k in _OFFLINE)]
    model.rows(Rows.P_OFFLINE, -np.inf, p_ub, *offline, (status.on, p_ub), where=~status.must_run)


def _add_reactive_headroom(model: Builder, status: Statuses, output: Output) -> None:
    devices, q = model.case.devices, (output.q, 1.0)
    q_lb, q_ub = devices.q_lb[model.periods], devices.q_ub[model.periods]
    more, less = _directed(model, output.reserves, (QRU,), (QRD,))
    rigid, alive = q_ub == q_lb, status.may_live
    model.rows(Rows.Q_MAX, np.where(rigid, 0.0, -np.inf), 0.0, q, *more, (status.live, -q_ub), where=alive)
    model.rows(Rows.Q_MIN, 0.0, np.inf, q, *less, (status.live, -q_lb), where=alive & ~rigid)
    if devices.q_sloped.any():
        sloped = devices.q_sloped & alive
        above = (status.live, -devices.q0_ub), (output.power, -devices.beta_ub)
        below = (status.live, -devices.q0_lb), (output.power, -devices.beta_lb)
        model.rows(Rows.Q_LINE_MAX, np.where(devices.q_tied, 0.0, -np.inf), 0.0, q, *more, *above, where=sloped)
        model.rows(Rows.Q_LINE_MIN, 0.0, np.inf, q, *less, *below, where=sloped & ~devices.q_tied)
