"""A batch of devices as the few dense tables that the compiled code reads."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import NSC, RGD, RGU, RRD_OFF, RRD_ON, RRU_OFF, RRU_ON, SCR, Case
from goc3solve.formulation.timing import leads, start_windows, tails, within_reactive_lines

SLACK = 2e-9  # in power: within what `schedulable` allows
# A device's outputs in one period: real power, reactive power, the ten reserves, and 1 if it is on or in a trajectory.
POWER, REACTIVE, RESERVES, LIVE, OUTPUTS = 0, 1, 2, 12, 13
# A row of `cells` holds what each output earns net of its offer price, and then these.
P_LB, P_UB, Q_LB, Q_UB, LOWEST, HIGHEST, ON_COST, FIRST_BLOCK, END_BLOCK = range(13, 22)
# For a start (or stop) in that period: where its trajectory begins (or ends), and where it does if mere rounding error
# counts, which is enough to allow reactive power. Then the last start whose trajectory begins there.
LEAD_BEGIN, TAIL_END, LIVE_BEGIN, LIVE_END, LAST_LED, MUST, MAY = range(22, 29)
# A row of `units` holds the cap of each tier, and then these.
(
    SIGN, STARTUP_COST, SHUTDOWN_COST, MIN_UP, MIN_DOWN, RAMP_UP, RAMP_DOWN, STARTUP_RAMP, SHUTDOWN_RAMP,
    SLOPED, Q0_LB, Q0_UB, BETA_LB, BETA_UB, WAS_ON, INITIAL_P, DOWN_TIME, FIRST_STATE, END_STATE, FIRST_LIMIT,
    END_LIMIT,
) = range(8, 29)  # fmt: skip
# Real reserves in nests, each from its narrowest cap to its widest. A tier can be filled by its own product or a wider.
TIERS = (RGU, SCR, RRU_ON, RGD, RRD_ON, NSC, RRU_OFF, RRD_OFF)
UP, DOWN, OFFLINE_UP, OFFLINE_DOWN = (0, 3), (3, 5), (5, 7), (7, 8)


class Records(NamedTuple):
    """The tables of the whole case into which `cells` and `units` point."""

    clock: Floats  # when each period begins, and when the last one ends
    blocks: Floats  # price, start, width
    states: Floats  # start-up adjustment, longest down time
    limits: Ints  # first period, end period, most starts


def lay_out(case: Case, devices: Ints, earnings: Floats, must: Bools, may: Bools) -> tuple[Floats, Floats, Records]:
    """`earnings` is by (device, period, output); `must` and `may` are by (period, device)."""
    fixed, units, records = _tables(case)
    cells = np.empty((len(devices), case.periods, MAY + 1))
    cells[..., :OUTPUTS], cells[..., OUTPUTS:MUST] = earnings, fixed[devices]
    cells[..., RESERVES:LIVE] -= case.hours[:, None] * case.devices.reserve_price[..., devices].transpose(2, 0, 1)
    cells[..., MUST], cells[..., MAY] = must.T, may.T
    return cells, np.ascontiguousarray(units[devices]), records


@lru_cache(maxsize=1)
def _tables(case: Case) -> tuple[Floats, Floats, Records]:
    devices, blocks = case.devices, case.devices.blocks
    states = devices.startup_states.select(np.argsort(devices.startup_states.device, kind="stable"))
    limited, limits = _start_limits(case)
    caps = devices.reserve_cap[list(TIERS)]
    for first, end in (UP, DOWN, OFFLINE_UP):
        caps[first:end] = np.minimum.accumulate(caps[first:end][::-1])[::-1]
    units = np.column_stack([
        *caps, devices.sign, devices.startup_cost, devices.shutdown_cost, devices.min_up,
        devices.min_down, devices.ramp_up, devices.ramp_down, devices.startup_ramp, devices.shutdown_ramp,
        devices.q_sloped, devices.q0_lb, devices.q0_ub, devices.beta_lb, devices.beta_ub, devices.initially_on,
        devices.initial_p, devices.initial_down_time, *_spans(states.device, len(devices)),
        *_spans(limited, len(devices)),
    ])  # fmt: skip
    records = Records(
        np.append(0.0, case.ends),
        np.column_stack([blocks.price, blocks.start, blocks.width]),
        np.column_stack([states.adjustment, states.longest_down_time]),
        np.ascontiguousarray(limits),
    )
    return _fixed_cells(case), units, records


def _fixed_cells(case: Case) -> Floats:
    devices, shape = case.devices, case.devices.p_ub.shape
    lower, upper = within_reactive_lines(case, devices.p_lb, devices.p_ub, devices.q_sloped)
    first, end = _spans(devices.blocks.period * len(devices) + devices.blocks.device, devices.p_ub.size)
    (lead_begin, tail_end), live = (_trajectory_ends(case, least) for least in (SLACK, 0.0))
    last_led = np.repeat(np.arange(case.periods)[:, None], len(devices), axis=1)
    np.maximum.at(last_led, (lead_begin, np.arange(len(devices))), last_led.copy())
    limits = devices.p_lb, devices.p_ub, devices.q_lb, devices.q_ub, lower, upper
    fields = *limits, np.broadcast_to(devices.on_cost, shape), first, end, lead_begin, tail_end, *live, last_led
    return np.stack([field.reshape(shape).T for field in fields], axis=-1)


def _trajectory_ends(case: Case, least: float) -> tuple[Ints, Ints]:
    """By (period of the event, device): where a start's power first passes `least`, and where a stop's has left it."""
    lead, tail = leads(case), tails(case)
    begin, end = (np.indices(case.devices.p_ub.shape)[0] for _ in range(2))
    np.minimum.at(begin, (lead.event, lead.device), np.where(lead.power > least, lead.period, lead.event))
    np.maximum.at(end, (tail.event, tail.device), np.where(tail.power > least, tail.period + 1, tail.event))
    return begin, end


def _start_limits(case: Case) -> tuple[Ints, Ints]:
    """The owners, in order, of the limits that some schedule could break; and those limits."""
    windows = case.devices.start_limits.select(np.argsort(case.devices.start_limits.device, kind="stable"))
    inside, most = start_windows(case, windows)
    first, length = inside.argmax(axis=0), inside.sum(axis=0)
    breakable = most < (length + 1) // 2
    return windows.device[breakable], np.column_stack([first, first + length, most])[breakable].astype(np.int64)


def _spans(owner: Ints, count: int) -> tuple[Ints, Ints]:
    """Where each owner's records begin and end."""
    edges = np.searchsorted(owner, np.arange(count + 1))
    return edges[:-1], edges[1:]
