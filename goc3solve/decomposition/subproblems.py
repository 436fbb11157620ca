"""The pricing subproblems, one for each device: by dynamic programming, and by a MILP where that misses a rule."""

from dataclasses import dataclass

import numpy as np

from goc3solve import work
from goc3solve.arrays import Array, Bools, Floats, Ints
from goc3solve.data.case import Case
from goc3solve.decomposition.unit.layout import END_BLOCK, FIRST_BLOCK, LIVE, POWER, REACTIVE, RESERVES, lay_out
from goc3solve.decomposition.unit.paths import Schedules, solve_devices
from goc3solve.formulation.builder import Builder, read
from goc3solve.formulation.devices import add_scheduled_devices
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.energy import EnergyLimits
from goc3solve.search.repair import schedulable
from goc3solve.search.workers import Context, Workers
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.solve import solve_linear
from goc3solve.work import Step

_LEAST_CELLS, _MOST_CELLS = 1500, 40_000  # devices times periods in a task: fewer cost time, and more memory


@dataclass(frozen=True)
class Subproblem:
    devices: Ints
    earnings: Floats  # by (device, period, output): what one unit earns
    must: Bools  # by (period, device)
    may: Bools


def by_device(output: Output, live: Array) -> Array:
    """By (device, period, output)."""
    parts = [output.power[:, None], output.q[:, None], output.reserves, live[:, None]]
    return np.concatenate(parts, axis=1).transpose(2, 0, 1)


def by_period(outputs: Floats) -> Output:
    return Output(outputs[..., POWER].T, outputs[..., REACTIVE].T, outputs[..., RESERVES:LIVE].transpose(1, 2, 0))


def batches(case: Case, workers: Workers, devices: Ints) -> list[Ints]:
    """As many for each worker. Like devices tend to be listed together, so they are dealt out in turn."""
    cells = len(devices) * case.periods
    sharing = min(workers.size, cells // _LEAST_CELLS + 1)
    count = sharing * -(-cells // (_MOST_CELLS * sharing))
    return [devices[first::count] for first in range(min(count, len(devices)))]


def solve_subproblem(case: Case, subproblem: Subproblem, compare: bool = False) -> Schedules:
    """Exact but for energy limits, and for the limits on starts of `relaxed` devices. So no value is too high."""
    work.count(Step.SUBPROBLEMS, subproblem.must.size)
    cells, units, records = lay_out(case, subproblem.devices, subproblem.earnings, subproblem.must, subproblem.may)
    most_blocks = int((cells[..., END_BLOCK] - cells[..., FIRST_BLOCK]).max(initial=0))
    solved = solve_devices(cells, units, records, most_blocks, compare)
    free = np.count_nonzero((subproblem.must != subproblem.may) & solved.searched)
    work.count(Step.ARCS, case.periods * free * (1 + compare))
    return solved


def solve_exactly(context: Context, subproblem: Subproblem) -> Schedules:
    """A schedule that keeps the rules it ignored is exact. The other devices each get a MILP."""
    case, solved = context.case, solve_subproblem(context.case, subproblem)
    energy = EnergyLimits.of(case)
    power = np.zeros(case.devices.p_ub.shape)
    power[:, subproblem.devices] = solved.output[..., POWER].T
    broken = energy.select(~energy.shared & (energy.excess(power) > 0))
    missed = np.isin(subproblem.devices, broken.terms.device) | unschedulable(case, subproblem, solved)
    for k in np.flatnonzero(missed & np.isfinite(solved.value)).tolist():
        if context.left > 0:
            solve_by_milp(context, subproblem, k, solved)
    return solved


def unschedulable(case: Case, subproblem: Subproblem, solved: Schedules) -> Bools:
    """The schedules that break a limit on starts."""
    broken = solved.relaxed.copy()
    if broken.any():
        broken[broken] = ~schedulable(case.with_devices(subproblem.devices[broken]), solved.on[broken].T)
    return broken


def solve_by_milp(context: Context, subproblem: Subproblem, k: int, solved: Schedules) -> None:
    """Replace the `k`th schedule. Its value becomes the MILP's proven bound."""
    case, earns = context.case.with_devices(subproblem.devices[k : k + 1]), by_period(subproblem.earnings[k : k + 1])
    model = Builder(case, case.horizon)
    offered = earns.reserves > case.hours[:, None, None] * case.devices.reserve_price
    status, output = add_scheduled_devices(
        model, subproblem.must[:, k, None], subproblem.may[:, k, None], offered=offered
    )
    model.charge(columns := by_device(output, status.live)[0], -subproblem.earnings[k])
    result = solve_linear(model.problem(), Limits(context.until, 1e-9), context.backends)
    solved.value[k] = max(solved.value[k], result.bound)
    if result.x is not None:
        solved.on[k], solved.output[k] = result.x[status.on[:, 0]] > 0.5, read(result.x, columns)
