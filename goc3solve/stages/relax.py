"""The paper's first block: each period alone, with fractional statuses, on the cone or on the AC network."""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Array
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.data.solution import Solution
from goc3solve.formulation.ac_network import Controls
from goc3solve.formulation.balance import Balance, add_balance, add_branch_limits
from goc3solve.formulation.builder import Builder, Duals, read
from goc3solve.formulation.cone_network import ConeNetwork, add_cone_network
from goc3solve.formulation.copies import Copies, add_squared_penalty, add_step_penalty
from goc3solve.formulation.devices import add_relaxed_devices
from goc3solve.formulation.dispatch import Output, injections
from goc3solve.runtime.task import Context
from goc3solve.scoring.contingencies import Loading, screen
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.solve import solve_conic, solve_nonlinear
from goc3solve.stages.ac_window import add_watched_network, measure
from goc3solve.stages.watch import NEARLY, Watch, apparent
from goc3solve.stages.windows import Window

_MAX_SOLVES = 8
_LOOSE_GAP = 1e-7


@dataclass(frozen=True)
class Pull:
    """The second block's values for one period, and how hard they pull."""

    copies: Copies
    steps: Array
    rho: float


@dataclass(frozen=True)
class Relaxed:
    """One period of the first block. Arrays keep their period axis."""

    copies: Copies
    steps: Array  # fractional
    withdrawals: Array  # (p or q, period, bus): what branches, shunts and DC lines take
    metered: Array
    duals: Duals
    bound: float = np.inf  # on the period's surplus, where nothing but its true costs was charged
    network: Solution | None = None


def relax_on_cone(
    context: Context, t: int, pull: Pull | None, metered: Array | None, price_transitions: bool
) -> Relaxed | None:
    """Branch limits join as they are broken; `metered` are those that an earlier solve needed."""
    case, relaxed = context.case, None
    metered = np.zeros((1, len(case.branches)), bool) if metered is None else metered
    flows = np.zeros((4, *metered.shape))
    for _ in range(_MAX_SOLVES):
        model = Builder(case, slice(t, t + 1))
        status, output = add_relaxed_devices(model, price_transitions)
        network, copies = add_limited_cone_network(model, output, metered, flows), Copies.of(status, output)
        if pull is not None:
            add_squared_penalty(model, copies, pull.copies, pull.rho)
            add_step_penalty(model, network.stepped, network.squared_vm[:, case.shunts.bus], True, pull.steps, pull.rho)
        result = solve_conic(
            model.problem(), Limits(context.until, _LOOSE_GAP if price_transitions else 1e-8), context.backends
        )
        if result.x is None or result.duals is None:
            break
        x, bound = result.x, min(-result.bound, relaxed.bound if relaxed else np.inf)
        steps = np.where(
            network.stepped >= 0,
            read(x, network.stepped) / x[network.squared_vm[:, case.shunts.bus]],
            case.shunts.step_lb,
        )
        duals = model.duals_by_period(result.duals)[0]
        relaxed = Relaxed(
            copies.values(x), steps, _withdrawals(case, network.balance, output, x), metered, duals, bound
        )
        loading = apparent(network.flows(x))
        if context.left <= 0 or not (loading > case.branches.rating + 1e-6)[~metered].any():
            break
        metered = metered | (loading > NEARLY * case.branches.rating)
    return relaxed


def add_limited_cone_network(model: Builder, output: Output | None, metered: Array, flows: Array) -> ConeNetwork:
    network = add_cone_network(model, add_balance(model, output, None), metered, flows)
    add_branch_limits(model, network.meters)
    return network


def relax_on_ac(context: Context, window: Window, pull: Pull | None) -> Relaxed | None:
    """Algorithm 1's period: only reserves and network penalties are charged. Violated contingencies join as it goes."""
    case, relaxed = context.case, None
    window = replace(window, commitment=replace(window.commitment, trajectory=0 * window.commitment.trajectory))
    watch, point = Watch.nothing(case, 1, window.energy, window.pairs), measure(case, window, window.start)
    for _ in range(_MAX_SOLVES):
        model = Builder(case, window.periods)
        status, output = add_relaxed_devices(model, price_transitions=False, price_operation=False)
        network, copies = (
            add_watched_network(model, output, point, watch, Controls(free_shunts=True)),
            Copies.of(status, output),
        )
        if pull is not None:
            add_squared_penalty(model, copies, pull.copies, pull.rho)
            add_step_penalty(model, network.stepped, network.vm[:, case.shunts.bus], False, pull.steps, pull.rho)
        result = solve_nonlinear(model.problem(), Limits(context.until, _LOOSE_GAP), context.backends)
        if result.x is None:
            break
        values = copies.values(result.x)
        solution = replace(network.settings(case, result.x, point.solution), p_on=values.power, q=values.q)
        withdrawals = _withdrawals(case, network.balance, output, result.x)
        relaxed = Relaxed(values, solution.step, withdrawals, watch.branches, {}, network=solution)
        found = screen(case, Loading.of(case, solution, measure(case, window, solution).operation), watch=1.0).pairs
        new = found.select(~np.isin(found.key, window.pairs.key))
        window = replace(window, pairs=OutagePairs.join([window.pairs, new]))
        watch, point = (
            replace(watch, pairs=np.append(watch.pairs, np.zeros(len(new), bool))),
            measure(case, window, solution),
        )
        watch, broken = watch.widened(case, point.readings, window.commitment, window.energy)
        if context.left <= 0 or not broken:
            break
    return relaxed


def _withdrawals(case: Case, balance: Balance, output: Output, x: Array) -> Array:
    return injections(case, x[output.power], x[output.q]) + x[balance.deficit] - x[balance.surplus]
