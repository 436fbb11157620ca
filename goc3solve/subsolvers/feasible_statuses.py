"""A feasible schedule for every device: by simple patterns where they work, and by a MILP where they do not."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from goc3solve.arrays import Bools
from goc3solve.data.case import Case, Devices
from goc3solve.data.errors import InputError
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.dispatch import add_dispatch
from goc3solve.formulation.schedule import add_schedule, add_scheduled_ramps
from goc3solve.formulation.timing import status_bounds
from goc3solve.runtime.deadline import Stopped
from goc3solve.search.repair import schedulable
from goc3solve.search.workers import Context, Workers
from goc3solve.solvers.problem import Limits, Status
from goc3solve.solvers.solve import solve_linear


def feasible_commitment(case: Case, workers: Workers, wanted: Bools) -> Bools:
    """A commitment near `wanted`. Raises `InputError` for the devices that have none."""
    on = wanted.copy()
    pending = np.arange(len(case.devices))
    for pattern in _patterns(case, wanted):
        sound = schedulable(case.with_devices(pending), pattern[:, pending])
        on[:, pending[sound]], pending = pattern[:, pending[sound]], pending[~sound]
        if not len(pending):
            return on
    schedules = workers.map(_schedule_device, [(j, wanted[:, j]) for j in pending])
    clashes = [schedule for schedule in schedules if isinstance(schedule, str)]
    if clashes:
        raise InputError(*clashes)
    if any(schedule is None for schedule in schedules):
        raise Stopped("the workers found no schedule for some devices")
    on[:, pending] = np.array(schedules).T
    return on


def _patterns(case: Case, wanted: Bools) -> Iterator[Bools]:
    """`wanted` itself; then the initial status kept for longer and longer; then the opposite status in the same way."""
    must, may = status_bounds(case)
    for goal in (wanted, ~np.broadcast_to(case.devices.initially_on, wanted.shape)):
        for delay in range(case.periods + 1):
            yield (np.where(np.arange(case.periods)[:, None] < delay, case.devices.initially_on, goal) | must) & may


def _schedule_device(context: Context, device: int, wanted: Bools) -> Bools | str | None:
    """The nearest feasible statuses, or a message that says why there are none."""
    case = context.case.with_devices(np.array([device]))
    status, on = _nearest(context, case, wanted)
    if on is not None and schedulable(case, on).all():
        return on[:, 0]
    if status is not Status.INFEASIBLE:
        return None
    limits = _relaxations(case.devices)
    for name in list(limits):  # drop every limit that the clash does not need
        relaxed = replace(case, devices=replace(case.devices, **limits[name]))
        if _nearest(context, relaxed, wanted)[0] is Status.INFEASIBLE:
            case = relaxed
            del limits[name]
    place = f"network.simple_dispatchable_device '{case.devices.uid[0]}'"
    return f"{place}: has no feasible schedule from its initial_status; these limits clash: {', '.join(limits)}"


def _nearest(context: Context, case: Case, wanted: Bools) -> tuple[Status, Bools | None]:
    model = Builder(case, case.horizon)
    schedule = add_schedule(model, *status_bounds(case))
    add_scheduled_ramps(model, schedule, add_dispatch(model, schedule.status, offered=False).power)
    problem = model.problem()
    cost = np.zeros_like(problem.cost)
    cost[schedule.status.on[:, 0]] = np.where(wanted, -1.0, 1.0)
    result = solve_linear(replace(problem, cost=cost), Limits(context.until), context.backends)
    return result.status, None if result.x is None else result.x[schedule.status.on] > 0.5


def _relaxations(devices: Devices) -> dict[str, dict]:
    """For each limit, the fields that lift it."""
    huge, zero = np.array([1e6]), np.zeros(1)
    return {
        "startups_ub": {"start_limits": devices.start_limits.select(slice(0))},
        "sloped reactive limits": {"q_sloped": zero > 0, "q_tied": zero > 0},
        "q_lb": {"q_lb": devices.q_lb - huge},
        "q_ub": {"q_ub": devices.q_ub + huge},
        "in_service_time_lb": {"min_up": zero},
        "down_time_lb": {"min_down": zero},
        "p_ramp_up_ub": {"ramp_up": huge},
        "p_ramp_down_ub": {"ramp_down": huge},
        "p_startup_ramp_ub": {"startup_ramp": huge},
        "p_shutdown_ramp_ub": {"shutdown_ramp": huge},
        "on_status_lb": {"on_lb": devices.on_lb & False},
        "on_status_ub": {"on_ub": devices.on_ub | True},
        "p_lb": {"p_lb": 0 * devices.p_lb},
        "p_ub": {"p_ub": devices.p_ub + huge},
    }
