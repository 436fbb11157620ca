"""Upper bounds that keep the devices exact, under coupling rows that hold for every solution."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.bounds.network_cuts import NetworkCut, PenaltyKind
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.coupling import Coupling, Family, add_coupling
from goc3solve.decomposition.coupling_builder import CouplingBuilder
from goc3solve.decomposition.subproblems import Subproblem, batches, by_device, solve_exactly
from goc3solve.decomposition.unit.layout import OUTPUTS
from goc3solve.dispatch.prices import Prices
from goc3solve.formulation.builder import Builder, read
from goc3solve.formulation.devices import add_scheduled_devices
from goc3solve.formulation.timing import status_bounds
from goc3solve.search.workers import Context, Workers
from goc3solve.solvers.problem import Limits, Status
from goc3solve.solvers.solve import solve_linear

_SLIGHT = 1e-5  # of a cut's steepest slope


@dataclass(frozen=True)
class SystemBound:
    bound: float
    complete: bool
    found: Candidate | None = None


def cut_coupling(case: Case, network_free: Coupling, numbered: dict[int, NetworkCut]) -> Coupling:
    """The zones, the energy limits, and each period's two kinds of penalty as auxiliaries that lie above its cuts."""
    builder = CouplingBuilder(case, network_free)
    devices, cuts = case.devices, list(numbered.values())
    period = np.array([cut.period for cut in cuts], int)
    slopes, level = _slopes(case, cuts), np.array([cut.level for cut in cuts])
    steepest = _steepest(slopes)
    sizes = np.maximum(np.abs([devices.p_lb, devices.q_lb]), np.abs([devices.p_ub, devices.q_ub]))[:, period]
    # Reactive prices are mostly next to nothing. Dropping one from the row stays valid if the level falls to match.
    slight, swings = abs(slopes) < _SLIGHT * steepest[:, None], abs(slopes) * sizes
    steepness = np.array([cut.steepness for cut in cuts])
    need = (level - (swings * slight).sum(axis=(0, 2))) / steepest
    rows = builder.rows(Family.CUT, period, np.fromiter(numbered, int), need, steepness * steepest)
    for kind in PenaltyKind:
        covered, most = np.array([kind in cut.penalties for cut in cuts], bool), np.zeros(case.periods)
        np.maximum.at(most, period, covered * steepness * (level + swings.sum(axis=(0, 2))))
        builder.add(rows, builder.auxiliaries(1.0, 0.0, most, where=most > 0)[period], covered / (steepness * steepest))
    builder.add(rows[:, None], builder.injections[:, period], slopes * ~slight / steepest[:, None])
    return builder.coupling()


def prices_of(case: Case, coupling: Coupling, cuts: dict[int, NetworkCut], chosen: dict[int, Duals]) -> Floats:
    """The coupling rows' prices that match a solve of each period: by the number of its cut, its zones' duals."""
    solved, prices = Prices.of(case, list(chosen.values())), np.zeros(len(coupling.need))
    for family, values in (
        (Family.ACTIVE_ZONE, solved.active),
        (Family.REACTIVE_ZONE, solved.reactive),
        (Family.PEAK, solved.peak),
    ):
        rows = coupling.family == family
        prices[rows] = values.reshape(case.periods, values[0].size)[coupling.period[rows], coupling.name[rows]]
    rows = np.flatnonzero((coupling.family == Family.CUT) & np.isin(coupling.name, list(chosen)))
    prices[rows] = coupling.highest[rows] / [cuts[k].steepness for k in coupling.name[rows]]
    return np.clip(prices, coupling.lowest, coupling.highest)


def bound_by_prices(case: Case, workers: Workers, coupling: Coupling, prices: Floats) -> float:
    """With each device's energy limits its own, and not priced. Infinite unless every device answered."""
    prices, (must, may) = prices * (coupling.family != Family.ENERGY), status_bounds(case)
    earnings, parts = coupling.earnings(prices), batches(case, workers, np.arange(must.shape[1]))
    each = earnings[: coupling.outputs].reshape(must.shape[1], case.periods, OUTPUTS)
    tasks = [(Subproblem(part, each[part], must[:, part], may[:, part]),) for part in parts]
    values = [-np.inf if value is None else value for value in workers.map(_least_cost, tasks)]
    return -coupling.dual_value(prices, earnings, np.array(values))


def bound_system(context: Context, coupling: Coupling, on: Bools, tolerance: float) -> SystemBound:
    """One MILP over all devices, to a `tolerance` in dollars. `on` is a known commitment."""
    model = Builder(context.case, context.case.horizon)
    status, output = add_scheduled_devices(model, *status_bounds(context.case), energy_limits=False)
    add_coupling(model, coupling, columns := by_device(output, status.live))
    problem = model.problem()
    present = solve_linear(problem.narrowed(status.on, on, on), Limits(context.until), context.backends)
    if present.x is None:
        return SystemBound(np.inf, False)
    limits = Limits(context.until, 0.0, tolerance, use_start=True, for_bound=True)
    best = solve_linear(replace(problem, start=present.x), limits, context.backends)
    found = None if best.x is None else Candidate(best.x[status.on] > 0.5, read(best.x, columns))
    return SystemBound(-best.bound, best.status is Status.OPTIMAL, found)


def _slopes(case: Case, cuts: list[NetworkCut]) -> Floats:
    """By (p or q, cut, device), how much the penalties fall for a unit of the device's own output."""
    prices = np.array([cut.prices[:, case.devices.bus] for cut in cuts]).reshape(len(cuts), 2, len(case.devices))
    return case.devices.sign * prices.swapaxes(0, 1)


def _steepest(slopes: Floats) -> Floats:
    """By cut: of the real slopes, unless all of them are slight."""
    real, reactive = abs(slopes).max(axis=2, initial=1e-6)
    return np.maximum(real, _SLIGHT**0.5 * reactive)


def _least_cost(context: Context, subproblem: Subproblem) -> float:
    return float(solve_exactly(context, subproblem).value.sum())
