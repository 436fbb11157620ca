"""Derived quantities, hard constraints and horizon-wide costs of the devices."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Array, Bools, Floats
from goc3solve.data.case import TIME_SLACK, Case, Windows
from goc3solve.data.solution import Solution

PRODUCT_NAMES = ("rgu", "rgd", "scr", "nsc", "rru_on", "rrd_on", "rru_off", "rrd_off", "qru", "qrd")
Excess = tuple[str, Array, Array]  # a key, the excess by (period, component), and the components' uids


@dataclass(frozen=True)
class History:
    """What a commitment implies, by (period, device)."""

    start: Bools
    stop: Bools
    up_for: Floats
    off_for: Floats
    trajectory: Floats
    live: Bools


def trace(case: Case, on: Bools) -> History:
    devices = case.devices
    before = np.vstack([devices.initially_on, on[:-1]])
    start, stop = on & ~before, before & ~on
    up_for, off_for, lead, tail = np.zeros((4, *on.shape))
    up_for[0], off_for[0] = devices.initial_up_time, devices.initial_down_time
    for s in range(case.periods):
        if s:
            up_for[s] = (up_for[s - 1] + case.hours[s - 1]) * on[s - 1]
            off_for[s] = (off_for[s - 1] + case.hours[s - 1]) * ~on[s - 1]
        j = np.flatnonzero(start[s])
        power = devices.p_lb[s, j] - devices.startup_ramp[j] * (case.ends[s] - case.ends[:s, None])
        lead[:s, j] = np.where(power > 0, power, lead[:s, j])
        j = np.flatnonzero(stop[s])
        level = devices.p_lb[s - 1, j] if s else devices.initial_p[j]
        power = level - devices.shutdown_ramp[j] * (case.ends[s:, None] - case.begins[s])
        tail[s:, j] = np.where(power > 0, power, tail[s:, j])
    return History(start, stop, up_for, off_for, lead + tail, on | (lead > 0) | (tail > 0))


def commitment_excess(case: Case, on: Bools, history: History) -> Iterator[Excess]:
    devices, limits = case.devices, case.devices.start_limits
    yield "sd_t_u_on_max", on & ~devices.on_ub, devices.uid
    yield "sd_t_u_on_min", ~on & devices.on_lb, devices.uid
    yield "sd_t_d_up_min", history.stop & (history.up_for < devices.min_up - TIME_SLACK), devices.uid
    yield "sd_t_d_dn_min", history.start & (history.off_for < devices.min_down - TIME_SLACK), devices.uid
    inside = (limits.begin - TIME_SLACK <= case.begins[:, None]) & (case.begins[:, None] < limits.end - TIME_SLACK)
    starts = history.start[:, limits.device] & inside
    yield "sd_max_startup_constr", (starts.cumsum(axis=0) - limits.limit) * starts, devices.uid[limits.device]


def dispatch_excess(case: Case, solution: Solution, history: History) -> Iterator[Excess]:
    devices, on, hours = case.devices, solution.on, case.hours[:, None]
    power = solution.p_on + history.trajectory
    change = np.diff(power, axis=0, prepend=devices.initial_p[None])
    up = np.where(on & ~history.start, devices.ramp_up, devices.startup_ramp)
    yield "sd_t_p_ramp_up_max", change - hours * up, devices.uid
    yield "sd_t_p_ramp_dn_max", -change - hours * np.where(on, devices.ramp_down, devices.shutdown_ramp), devices.uid
    held = dict(zip(PRODUCT_NAMES, solution.reserves.swapaxes(0, 1)))
    for name, amount in held.items():
        yield f"sd_t_{'q' if name[0] == 'q' else 'p'}_{name}_nonneg", -amount, devices.uid
    nested = {"scr": ("rgu",), "rru_on": ("rgu", "scr"), "rrd_on": ("rgd",), "rru_off": ("nsc",)}
    for name, cap in zip(PRODUCT_NAMES, devices.reserve_cap):
        status = ~on if name in ("nsc", "rru_off", "rrd_off") else on
        yield f"sd_t_p_{name}_max", held[name] + sum(held[n] for n in nested.get(name, ())) - cap * status, devices.uid
    for kind, members in (("pr", devices.is_producer), ("cs", ~devices.is_producer)):
        for name, excess in _headroom(case, solution, history, held, kind == "pr").items():
            yield f"{kind}_t_{name}", excess[:, members], devices.uid[members]


def _headroom(
    case: Case, solution: Solution, history: History, held: dict[str, Floats], producer: bool
) -> dict[str, Floats]:
    devices, on, live = case.devices, solution.on, history.live
    power = solution.p_on + history.trajectory
    up = held["rgu"] + held["scr"] + held["rru_on"], held["nsc"] + held["rru_off"], held["qru"]
    down = held["rgd"] + held["rrd_on"], held["rrd_off"], held["qrd"]
    (more, more_off, more_q), (less, less_off, less_q) = (up, down) if producer else (down, up)
    return {
        "p_on_max": solution.p_on + more - devices.p_ub * on,
        "p_on_min": devices.p_lb * on - solution.p_on + less,
        "p_off_max": history.trajectory + more_off - devices.p_ub * ~on,
        "p_off_min": less_off,
        "q_max": solution.q + more_q - devices.q_ub * live,
        "q_min": devices.q_lb * live - solution.q + less_q,
        "q_p_max": (solution.q + more_q - devices.q0_ub * live - devices.beta_ub * power) * devices.q_sloped,
        "q_p_min": (devices.q0_lb * live + devices.beta_lb * power - solution.q + less_q) * devices.q_sloped,
    }


def transition_costs(case: Case, history: History) -> dict[str, Floats]:
    """By (period, device)."""
    devices, states = case.devices, case.devices.startup_states
    earned = history.start[:, states.device] & (
        history.off_for[:, states.device] <= states.longest_down_time + TIME_SLACK
    )
    period, state = np.nonzero(earned)
    adjustment = np.zeros(history.start.shape)
    np.minimum.at(adjustment, (period, states.device[state]), states.adjustment[state])
    return {
        "sum_sd_t_z_su": history.start * devices.startup_cost,
        "sum_sd_t_z_sd": history.stop * devices.shutdown_cost,
        "sum_sd_t_z_sus": adjustment,
    }


def energy_excess(case: Case, power: Floats) -> tuple[Floats, Floats]:
    """Energy above each ceiling, and below each floor."""

    def surplus(windows: Windows) -> Floats:
        middle = (case.begins + case.ends)[:, None] / 2
        inside = (windows.begin + TIME_SLACK < middle) & (middle <= windows.end + TIME_SLACK)
        return case.hours @ (power[:, windows.device] * inside) - windows.limit

    return np.maximum(surplus(case.devices.energy_ceilings), 0), np.maximum(-surplus(case.devices.energy_floors), 0)
