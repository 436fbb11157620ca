"""The first feasible solution: from a merit order, or from the user's own start."""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Array, Bools, Floats, sum_by
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.formulation.flat_start import flat_voltages
from goc3solve.formulation.timing import Commitment, status_bounds
from goc3solve.search.repair import repair
from goc3solve.search.workers import Workers
from goc3solve.subsolvers.feasible_statuses import feasible_commitment

_CAPACITY_MARGIN = 1.1  # of the peak load, which leaves room for losses and reserves
_LOSSES = 0.02  # of the load, as on a typical grid


def blank_solution(case: Case) -> Solution:
    """The network at rest, with every device off."""

    def steady(values: Array) -> Array:
        return np.tile(values, (case.periods, 1))

    branches, idle, no_dc = case.branches, steady(np.zeros(len(case.devices))), steady(np.zeros(len(case.dc_lines)))
    vm, va = map(steady, flat_voltages(case))
    return Solution(
        vm=vm,
        va=va,
        step=steady(case.shunts.initial_step),
        on=idle > 0,
        p_on=idle,
        q=idle,
        reserves=np.zeros_like(case.devices.reserve_price),
        closed=steady(branches.initially_closed),
        tm=steady(branches.initial_tm),
        ta=steady(branches.initial_ta),
        dc_p=no_dc,
        dc_q_fr=no_dc,
        dc_q_to=no_dc,
    )


def mended_start(case: Case, workers: Workers, start: Solution, broken: set[str]) -> Solution:
    """`broken` holds the keys of the hard constraints that `start` breaks."""
    if any(key.startswith(("viol_t_connected", "viol_acl_t_u", "viol_xfr_t_u")) for key in broken):
        start = replace(start, closed=np.tile(case.branches.initially_closed, (case.periods, 1)))
    return repair(case, replace(start, on=feasible_commitment(case, workers, start.on)))


def merit_order_solution(case: Case, workers: Workers) -> Solution:
    commitment = Commitment.of(case, feasible_commitment(case, workers, _enough_capacity(case)))
    power = np.array([_clear_market(case, commitment, t) for t in range(case.periods)])
    return repair(case, replace(blank_solution(case), on=commitment.on, p_on=power - commitment.trajectory), commitment)


def _enough_capacity(case: Case) -> Bools:
    """Every consumer, the producers that run already, and the cheapest others until the peak load is covered."""
    devices, blocks, (must, may) = case.devices, case.devices.blocks, status_bounds(case)
    wanted = ~devices.is_producer | devices.initially_on | must.all(axis=0)
    capacity = devices.p_ub * may * ~devices.in_store
    short = capacity @ np.where(devices.is_producer, -1.0 * wanted, _CAPACITY_MARGIN)
    filled = np.clip(capacity[blocks.period, blocks.device] - blocks.start, 0, blocks.width)
    cost = sum_by(blocks.device, case.hours[blocks.period] * blocks.price * filled, len(devices))
    unit_cost = (cost + devices.on_cost * case.ends[-1] + devices.startup_cost) / np.maximum(
        case.hours @ capacity, 1e-9
    )
    spare = np.flatnonzero(~wanted)
    spare = spare[np.argsort(unit_cost[spare])]
    before = np.cumsum(capacity[:, spare], axis=1) - capacity[:, spare]
    wanted[spare] = (before < short[:, None]).any(axis=0)
    return np.tile(wanted, (case.periods, 1))


def _clear_market(case: Case, commitment: Commitment, t: int) -> Floats:
    """Total power at which supply meets demand and typical losses, with no network."""
    devices, blocks = case.devices, case.devices.blocks.during(slice(t, t + 1))
    climb, drop = commitment.rise[: t + 1].sum(axis=0), commitment.fall[: t + 1].sum(axis=0)
    lower, upper = (
        np.clip(p, commitment.lower[t], commitment.upper[t])
        for p in (devices.initial_p - drop, devices.initial_p + climb)
    )
    upper = upper * ~devices.in_store
    order = np.argsort(blocks.price, kind="stable")
    device, start, width = blocks.device[order], blocks.start[order], blocks.width[order]
    room = np.clip(upper[device] - start, 0, width) - np.clip(lower[device] - start, 0, width)
    # From the least supply and the most demand, each block in order of price adds supply or drops demand.
    weight, power = np.where(devices.is_producer, 1.0, 1 + _LOSSES), np.where(devices.is_producer, lower, upper)
    deficit, relief = -(devices.sign * weight) @ power, room * weight[device]
    used = np.clip(deficit - (np.cumsum(relief) - relief), 0, relief) / weight[device]
    return power + devices.sign * sum_by(device, used, len(devices))
