"""The paper's second block: whole-number schedules close to the first block's values, bus by bus."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.alternation.crowded_bus import statuses_by_prices
from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import REACTIVE_RESERVES, REAL_RESERVES, Case
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.copies import Copies, add_absolute_penalty, add_fixed_flow_balance
from goc3solve.formulation.devices import add_scheduled_devices
from goc3solve.formulation.dispatch import injections
from goc3solve.formulation.energy import EnergyLimits
from goc3solve.formulation.timing import Commitment, leads, status_bounds, tails
from goc3solve.search.repair import follow_ramps, schedulable
from goc3solve.search.workers import Context, Workers
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.separable import solve_separable
from goc3solve.work import Budget

_SAME = 1e-5
_CELLS_PER_BATCH = 400  # devices times periods
CROWD = 30  # devices with a choice of status; HiGHS takes minutes over a bus with many more
_LARGEST_COST = 1e6


@dataclass(frozen=True)
class Committed:
    copies: Copies
    counts: dict[str, int]  # devices by how they were solved


def commit_buses(
    case: Case,
    workers: Workers,
    target: Copies,
    withdrawals: Floats | None,
    rho: float,
    last: Copies,
    settled_before: bool,
    budget: Budget,
) -> Committed:
    """With no `withdrawals` there is no balance term and each device stands alone, as in Algorithm 1.

    A device whose MILP fails keeps its `last` schedule. If those were optimal (`settled_before`) and the target has
    come to equal them, the triangle inequality says that they still are.
    """
    group = np.arange(len(case.devices)) if withdrawals is None else case.devices.bus
    balanced = np.ones(len(group), bool) if withdrawals is None else _balanced(case, target, withdrawals)
    settled = _whole_groups(
        group, balanced & settled_before & (abs(target.stacked - last.stacked) < _SAME).all(axis=(0, 1))
    )
    copied, certain = _copy_target(case, target, rho, withdrawals is not None)
    direct = _whole_groups(group, balanced & certain) & ~settled
    values = np.where(direct, copied.stacked, last.stacked)
    batches = _device_batches(case, workers, np.flatnonzero(~settled & ~direct), group)
    tasks = [
        (batch, target.select(devices=batch), None if withdrawals is None else withdrawals[..., group[batch]], rho)
        for batch in batches
    ]
    failed = 0
    for batch, result in zip(batches, workers.map(_commit_batch, tasks, budget)):
        sound = np.zeros(len(batch), bool) if result is None else result[1]
        failed += int((~sound).sum())
        if result is not None:
            values[..., batch[sound]] = result[0].stacked[..., sound]
    counts = {"settled": settled.sum(), "direct": direct.sum(), "batched": sum(map(len, batches)), "failed": failed}
    return Committed(Copies(*values), {name: int(count) for name, count in counts.items()})


def _device_batches(case: Case, workers: Workers, devices: Ints, group: Ints) -> list[Ints]:
    """Batches that keep each group whole."""
    devices = devices[np.argsort(group[devices], kind="stable")]
    size = max(min(_CELLS_PER_BATCH // case.periods, len(devices) // (2 * workers.size)), 1)
    batch = np.searchsorted(group[devices], group[devices]) // size
    return np.split(devices, 1 + np.flatnonzero(np.diff(batch))) if len(devices) else []


def _commit_batch(
    context: Context, devices: Ints, target: Copies, withdrawals: Floats | None, rho: float
) -> tuple[Copies, Bools] | None:
    case = context.case.with_devices(devices)
    if withdrawals is None:  # Algorithm 1 leaves reserve costs to the first block
        case = replace(case, devices=replace(case.devices, reserve_price=0 * case.devices.reserve_price))
    model = Builder(case, case.horizon)
    offered = case.devices.reserve_price < 0  # a real reserve earns nothing else here
    offered[:, REACTIVE_RESERVES] = True
    status, output = add_scheduled_devices(
        model, *_statuses(replace(context, case=case), target, withdrawals, rho), offered
    )
    copies = Copies.of(status, output)
    add_absolute_penalty(model, copies, target, rho)
    if withdrawals is not None:
        add_fixed_flow_balance(model, output, withdrawals)
    problem = model.problem()
    scaled = replace(problem, cost=problem.cost * min(1.0, _LARGEST_COST / rho))
    result = solve_separable(scaled, Limits(context.until, relative_gap=1e-6), context.backends)
    if result.x is None:
        return None
    values = copies.values(result.x)
    whole = (abs(values.on - values.on.round()) < 1e-4).all(axis=0)
    return replace(values, on=values.on.round()), whole & schedulable(case, values.on > 0.5)


def _statuses(context: Context, target: Copies, withdrawals: Floats | None, rho: float) -> tuple[Bools, Bools]:
    """Where each device must and may run. A crowded bus has its statuses chosen by prices."""
    case, (must, may) = context.case, status_bounds(context.case)
    for bus in np.flatnonzero(np.bincount(case.devices.bus, (must != may).any(axis=0)) > CROWD):
        crowd = np.flatnonzero(case.devices.bus == bus)
        alone = replace(context, case=case.with_devices(crowd))
        on = (
            None
            if withdrawals is None
            else statuses_by_prices(alone, target.select(devices=crowd), withdrawals[..., crowd], rho)
        )
        if on is not None:
            must[:, crowd] = may[:, crowd] = on
    return must, may


def _whole_groups(group: Ints, holds: Bools) -> Bools:
    return ~np.isin(group, group[~holds])


def _balanced(case: Case, target: Copies, withdrawals: Floats) -> Bools:
    return (abs(injections(case, target.power, target.q) - withdrawals) < _SAME).min(axis=(0, 1))[case.devices.bus]


def _copy_target(case: Case, target: Copies, rho: float, with_balance: bool) -> tuple[Copies, Bools]:
    """Each device keeps its initial status and copies its target; and where that is certain to be optimal.

    It is, if the target can be followed, if straying costs more per unit than any block is worth, and if in no period
    the other status could save more than it is charged.
    """
    devices, hours, (must, may) = case.devices, case.hours[:, None], status_bounds(case)
    on = np.broadcast_to(devices.initially_on, must.shape)
    commitment = Commitment.of(case, on)
    power = follow_ramps(case, commitment, target.power)
    q = np.clip(target.q, devices.q_lb * on, devices.q_ub * on)
    prices = hours[:, None] * devices.reserve_price[:, REACTIVE_RESERVES] * with_balance
    q_up, q_down = (wanted * on * (prices[:, k] < rho) for k, wanted in enumerate((target.q_up, target.q_down)))
    above, below = (np.where(devices.is_producer, a, b) for a, b in ((q_up, q_down), (q_down, q_up)))
    fits = (
        (q + above <= devices.q_ub * on + _SAME)
        & (q - below >= devices.q_lb * on - _SAME)
        & (prices > -rho).all(axis=1)
    )
    follows = fits & (abs(power - target.power) + abs(q - target.q) + target.lead + target.tail < _SAME)
    dearest = np.zeros(len(devices))
    np.maximum.at(dearest, devices.blocks.device, abs(devices.blocks.price))
    alone = np.bincount(devices.bus)[devices.bus] == 1
    margin = rho + hours * (case.imbalance_price * (alone & with_balance) - dearest)
    trajectory = leads(case).largest(on.shape) + tails(case).largest(on.shape)
    staying_on = margin * np.maximum(power - trajectory, 0) + rho * (2 * target.on - 1) - hours * devices.on_cost
    staying_off = rho * (1 - 2 * target.on - target.q_up - target.q_down) + hours * devices.on_cost
    stays = (must == may) | (np.where(on, staying_on, staying_off) >= 0)
    plain = (
        ~devices.q_sloped
        & (devices.shutdown_cost >= 0)
        & (devices.startup_cost >= 0)
        & (devices.reserve_price[:, REAL_RESERVES] >= 0).all(axis=(0, 1))
    )
    plain[EnergyLimits.of(case).terms.device] = False
    plain[
        devices.startup_states.device[
            devices.startup_states.adjustment < -devices.startup_cost[devices.startup_states.device]
        ]
    ] = False
    certain = plain & (follows & stays & (margin >= 0)).all(axis=0) & schedulable(case, on)
    return Copies(1.0 * on, power, 0 * power, 0 * power, q, q_up, q_down), certain
