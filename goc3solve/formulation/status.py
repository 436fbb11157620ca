"""The on/off status of devices as variables: fixed, or relaxed period by period."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.duals import Rows
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.timing import Commitment, leads, previous, status_bounds, tails


@dataclass(frozen=True)
class Statuses:
    """Columns by (period, device), and the bounds that they put on everything else."""

    on: Ints
    live: Ints
    lead: Ints
    tail: Ints
    must_run: Bools
    may_run: Bools
    may_live: Bools
    power_lower: Floats
    power_upper: Floats


def device_place(model: Builder, reactive: bool = False) -> Ints:
    return model.place(Tier.DEVICE, 2 * np.arange(len(model.case.devices)) + (not reactive))


def add_fixed_status(model: Builder, commitment: Commitment) -> Statuses:
    on, live, trajectory = commitment.on, commitment.live, commitment.trajectory
    on_column = model.variables(on, on, cost=model.hours * model.case.devices.on_cost)
    lead = model.variables(trajectory, trajectory, where=trajectory > 0)
    live_column = np.where(live == on, on_column, model.variables(1.0, 1.0, where=live != on))
    upper = np.maximum(commitment.lower, commitment.upper)
    return Statuses(on_column, live_column, lead, np.full(on.shape, -1), on, on, live, commitment.lower, upper)


def add_relaxed_status(model: Builder, price_transitions: bool, price_operation: bool) -> Statuses:
    """The paper's single-period relaxation: one aggregate of the starts, and one of the stops, that give power."""
    case, periods, place = model.case, model.periods, device_place(model)
    devices, (must, may) = case.devices, status_bounds(case)
    on = model.variables(
        must[periods], may[periods], place, cost=model.hours * devices.on_cost * price_operation, start=0.7
    )
    possible = may & ~previous(case, must), ~must & previous(case, may)
    shares, powers, most_power = [], [], np.zeros(on.shape)
    for name, curve, events, lag, event_cost in (
        (Rows.LEAD_POWER, leads(case), possible[0], 0, devices.startup_cost),
        (Rows.TAIL_POWER, tails(case), possible[1], 1, devices.shutdown_cost),
    ):
        most = curve.largest(must.shape, events[curve.event, curve.device])[periods] * ~must[periods]
        running = np.full(must.shape, -np.inf)
        hours = case.hours[np.maximum(curve.event - lag, 0)]
        np.maximum.at(running, (curve.period, curve.device), hours * devices.on_cost[curve.device])
        cost = running[periods] + event_cost if price_transitions else 0.0
        share = model.variables(0.0, 1.0, place, where=most > 0, cost=cost)
        power = model.variables(0.0, most, place, where=most > 0)
        model.rows(name, -np.inf, 0.0, (power, 1.0), (share, -most), where=most > 0)
        shares.append(share)
        powers.append(power)
        most_power += most
    live = add_live(model, on, shares[0], shares[1])
    return status_within(model, on, live, (powers[0], powers[1]), must[periods], may[periods], most_power)


def add_live(model: Builder, on: Ints, leading: Ints, tailing: Ints) -> Ints:
    """1 when the device is on, or on either trajectory, or on both."""
    covered, both = (leading >= 0) | (tailing >= 0), (leading >= 0) & (tailing >= 0)
    live = model.variables(0.0, 1.0, device_place(model), where=covered, start=0.8)
    parts = (live, 1.0), (on, -1.0)
    model.rows(Rows.LIVE, np.where(both, -np.inf, 0.0), 0.0, *parts, (leading, -1.0), (tailing, -1.0), where=covered)
    model.rows(Rows.LIVE_ON_LEAD, 0.0, np.inf, *parts, (leading, -1.0), where=both)
    model.rows(Rows.LIVE_ON_TAIL, 0.0, np.inf, *parts, (tailing, -1.0), where=both)
    return np.where(covered, live, on)


def status_within(
    model: Builder, on: Ints, live: Ints, trajectory: tuple[Ints, Ints], must: Bools, may: Bools, most_off: Floats
) -> Statuses:
    """A status that is only known to lie between `must` and `may`, with at most `most_off` power while off."""
    p_lb, p_ub = model.case.devices.p_lb[model.periods], model.case.devices.p_ub[model.periods]
    lower, upper = np.where(must, p_lb, np.minimum(p_lb, 0)), np.where(may, p_ub, np.minimum(most_off, p_ub))
    return Statuses(on, live, *trajectory, must, may, may | (most_off > 0), lower, upper)
