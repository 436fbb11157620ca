"""Move a solution the least it takes to meet every hard constraint, for a commitment that allows it."""

from dataclasses import replace

import numpy as np

from goc3solve import work
from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import NSC, QRD, QRU, RGD, RGU, RRD_OFF, RRD_ON, RRU_OFF, RRU_ON, SCR, Case
from goc3solve.data.solution import Solution
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.devices import commitment_excess, trace
from goc3solve.search.repair_storage import backed_reserves, follow_charge
from goc3solve.work import Step

_SLACK = 4e-9  # within the evaluator's 1e-8


def reachable(commitment: Commitment) -> tuple[Floats, Floats]:
    """The range of total power in each period from which the rest of the horizon can be met."""
    lower, upper = commitment.lower.copy(), commitment.upper.copy()
    for t in range(len(lower) - 1, 0, -1):
        lower[t - 1] = np.maximum(lower[t - 1], lower[t] - commitment.rise[t])
        upper[t - 1] = np.minimum(upper[t - 1], upper[t] + commitment.fall[t])
    return lower, upper


def schedulable(case: Case, on: Bools) -> Bools:
    """Which devices have a dispatch that meets their hard constraints under `on`."""
    devices, commitment = case.devices, Commitment.of(case, on)
    lower, upper = reachable(commitment)
    sound = (lower <= upper + _SLACK).all(axis=0) & (commitment.trajectory <= devices.p_ub * ~on + _SLACK).all(axis=0)
    sound &= (lower[0] <= devices.initial_p + commitment.rise[0] + _SLACK) & (
        upper[0] >= devices.initial_p - commitment.fall[0] - _SLACK
    )
    q_lower, q_upper = reactive_range(case, case.horizon, commitment.live, (commitment.lower + commitment.upper) / 2)
    sound &= (q_lower <= q_upper + _SLACK).all(axis=0)
    for _, excess, uids in commitment_excess(case, on, trace(case, on)):
        broken = set(uids[(excess > 0).any(axis=0)])
        if broken:
            sound &= np.array([uid not in broken for uid in devices.uid])
    return sound


def output_of(commitment: Commitment, solution: Solution) -> Output:
    return Output(solution.p_on + commitment.trajectory, solution.q, solution.reserves)


def with_output(solution: Solution, commitment: Commitment, output: Output) -> Solution:
    p_on = (output.power - commitment.trajectory) * commitment.on
    return replace(solution, on=commitment.on, p_on=p_on, q=output.q, reserves=output.reserves)


def repair(case: Case, solution: Solution, commitment: Commitment | None = None) -> Solution:
    commitment = commitment or Commitment.of(case, solution.on)
    power = follow_charge(case, follow_ramps(case, commitment, solution.p_on + commitment.trajectory))
    p_on = (power - commitment.trajectory) * commitment.on
    q = np.clip(solution.q, *reactive_range(case, case.horizon, commitment.live, p_on + commitment.trajectory))
    reserves = backed_reserves(case, p_on, fitted_reserves(case, case.horizon, commitment, p_on, q, solution.reserves))
    return replace(within_network_limits(case, solution), p_on=p_on, q=q, reserves=reserves)


def follow_ramps(case: Case, commitment: Commitment, wanted: Floats) -> Floats:
    lower, upper = reachable(commitment)
    power, before = np.empty_like(wanted), case.devices.initial_p
    for t in range(case.periods):
        ramped = np.clip(wanted[t], before - commitment.fall[t], before + commitment.rise[t])
        power[t] = before = np.clip(np.clip(ramped, lower[t], upper[t]), commitment.lower[t], commitment.upper[t])
    return power


def within_network_limits(case: Case, solution: Solution) -> Solution:
    branches, dc = case.branches, case.dc_lines
    return replace(
        solution,
        vm=np.clip(solution.vm, case.buses.vm_lb, case.buses.vm_ub),
        step=np.clip(np.floor(solution.step + 0.5), case.shunts.step_lb, case.shunts.step_ub).astype(int),
        tm=np.clip(solution.tm, branches.tm_lb, branches.tm_ub),
        ta=np.clip(solution.ta, branches.ta_lb, branches.ta_ub),
        dc_p=np.clip(solution.dc_p, -dc.p_ub, dc.p_ub),
        dc_q_fr=np.clip(solution.dc_q_fr, dc.q_fr_lb, dc.q_fr_ub),
        dc_q_to=np.clip(solution.dc_q_to, dc.q_to_lb, dc.q_to_ub),
    )


def reactive_range(case: Case, periods: slice, live: Bools, power: Floats) -> tuple[Floats, Floats]:
    devices = case.devices
    below = np.where(devices.q_sloped, devices.q0_lb * live + devices.beta_lb * power, -np.inf)
    above = np.where(devices.q_sloped, devices.q0_ub * live + devices.beta_ub * power, np.inf)
    return np.maximum(devices.q_lb[periods] * live, below), np.minimum(devices.q_ub[periods] * live, above)


def fitted_reserves(
    case: Case, periods: slice, commitment: Commitment, p_on: Floats, q: Floats, wanted: Floats
) -> Floats:
    """Fill each nest of products from the best one down, within the room that every wider cap leaves."""
    devices, on, producer = case.devices, commitment.on, case.devices.is_producer
    above, below = (devices.p_ub[periods] - p_on) * on, (p_on - devices.p_lb[periods]) * on
    offline = (devices.p_ub[periods] - commitment.trajectory) * ~on
    q_lower, q_upper = reactive_range(case, periods, commitment.live, p_on + commitment.trajectory)
    q_above, q_below = q_upper - q, q - q_lower
    caps = np.vstack([devices.reserve_cap, np.full((2, len(devices)), np.inf)])
    reserves = np.zeros_like(wanted)
    work.count(Step.SCHEDULES, 2 * p_on.size)
    for nest, room in (
        ([RGU, SCR, RRU_ON], np.where(producer, above, below)),
        ([RGD, RRD_ON], np.where(producer, below, above)),
        ([NSC, RRU_OFF], offline * producer),
        ([RRD_OFF], offline * ~producer),
        ([QRU], np.where(producer, q_above, q_below)),
        ([QRD], np.where(producer, q_below, q_above)),
    ):
        used = np.zeros_like(room)
        for k, product in enumerate(nest):
            reserves[:, product] = np.maximum(
                np.minimum(wanted[:, product], np.minimum(room, caps[nest[k:]].min(axis=0)) - used), 0
            )
            used += reserves[:, product]
    return reserves
