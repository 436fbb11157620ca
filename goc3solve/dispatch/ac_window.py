"""The AC solve of one window under a fixed commitment, as a worker runs it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.free_reserves import reserve_cover, with_free_reserves
from goc3solve.dispatch.lazy_constraints import LazyConstraints, Round, solve_lazily
from goc3solve.dispatch.point import (
    LOADED,
    Point,
    add_limited_network,
    balancing_angles,
    dc_angles,
    gap_limits,
    known_outages,
    measure,
    secured,
    tolerances,
)
from goc3solve.dispatch.relaxed_statuses import with_relaxed_statuses
from goc3solve.dispatch.shunts import step_gains
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.ac_network import Controls
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.devices import add_committed_devices
from goc3solve.formulation.dispatch import injections
from goc3solve.formulation.outage_penalties import OutageModel
from goc3solve.formulation.outages import ScreenedOutages, add_outages_by_injections
from goc3solve.formulation.zones import needed_reserves
from goc3solve.search.proposal import Solved
from goc3solve.search.repair import output_of, with_output, within_network_limits
from goc3solve.search.workers import Context
from goc3solve.security.refinement import Refined
from goc3solve.solvers.problem import Status
from goc3solve.solvers.solve import solve_nonlinear

_WIDEST_ANGLE = 1.0  # radians across a branch: beyond, DC flows say nothing of AC ones
_MOST_IMBALANCE = 10.0  # times the start's: DC angles ignore a branch with x = 0, and can drive any flow through it
# A window's work for each of its buses and devices in each period: the most, and that past which only contingencies
# call for another solve.
_MOST_WORK, _AMPLE_WORK = 1e-2, 3e-4
_LEAST_SIZE = 7000


@dataclass(frozen=True)
class Effort:
    rounding: bool = False  # whether one solve may have fractional shunts, which the next holds at whole steps
    step_worth: float = 0.0  # with duals, they are freed only once their prices promise this share
    gap: float = 1e-8  # relative, of the interior-point method
    accuracy: float = 0.0  # the same as a share of the stake, if that is more
    hold_steps: bool = False  # whether the start's own steps must stay, even if it is warm started from another period
    patience: float = 1.0  # times the usual work
    tolerance: float = 1e-4  # of the stake: limits that a solve has broken by less do not call for another
    proximal: float = 0.0  # in typical prices: a warm start's quadratic cost on moving a voltage or a tap
    relaxed: bool = False  # whether the units that may be off have no least output
    secure: bool = True  # whether it sees the contingencies


# Steps must promise this share of the size. A tenth of that comes true, and repays two more solves.
USUAL = Effort(rounding=True, step_worth=2e-4)
PASSING = replace(USUAL, accuracy=3e-4, tolerance=3e-3)  # for a solution that re-solves will follow
ROUGH = replace(USUAL, accuracy=5e-3, tolerance=1e-2, proximal=30.0)  # for a large grid's first
PUBLISHED = Effort(secure=False)  # as in the paper, which treats contingencies apart


@dataclass(frozen=True)
class _Attempt:
    solved: Solved  # with whole steps
    worth: float  # by the score, whether the solve carried a limit or not
    whole: bool  # whether the solve itself had whole steps
    linked: bool  # whether it keeps the ramps and energy limits that it did not carry
    point: Point  # where the next one starts
    outages: OutageModel  # what the next one carries
    free: Bools  # the shunts that it may move
    rounded: bool  # whether this solve or an earlier one had free shunts


def solve_window(
    context: Context, window: Window, effort: Effort, screened: ScreenedOutages | None = None
) -> Solved | None:
    """Solve, add the limits that turn out to matter, round shunts, and solve again from where that left off."""
    size = effort.patience * max(window.start.vm.size + window.start.on.size, _LEAST_SIZE)
    context = context.within(_MOST_WORK * size)
    context = replace(context, case=with_relaxed_statuses(context.case)) if effort.relaxed else context
    case, first = context.case, measure(context.case, window, window.start)
    turned: Point | None = first
    if cold := not (all(window.duals) or effort.hold_steps):
        turned = _turned(case, window, first, dc_angles(case, first))
    elif not effort.hold_steps and first.operation.imbalance.sum() > tolerances(first, effort.tolerance).sum():
        turned = _turned(case, window, first, balancing_angles(case, first))
    first = turned or first
    movable = np.broadcast_to((case.shunts.step_lb < case.shunts.step_ub) & effort.rounding, window.start.step.shape)
    at_once = not (effort.step_worth and all(window.duals))
    if not effort.secure:
        window = replace(window, limits=replace(window.limits, outages=np.zeros(0, int)))
    cover = reserve_cover(case, window, with_free_reserves(case, window, first.solution))
    lazy, _ = LazyConstraints.nothing(case, window).widened(case, replace(first.readings, cover=cover), window)
    outages = OutageModel.of(case, len(window.duals))
    if turned is None:  # the grid cannot carry the start, which shows no flows: any limit may bind
        lazy = replace(lazy, branches=np.ones_like(lazy.branches))
    if effort.secure and not (cold and movable.any()):  # then a second solve follows anyway, and pairs slow a cold one
        loaded = first.operation.flows.apparent > LOADED * case.branches.rating
        lazy = replace(lazy, branches=lazy.branches | (window.limits.branches.any(axis=0) & loaded))
        outages = secured(case, window, first, known_outages(case, window, first), effort.tolerance).model

    def attempt(lazy: LazyConstraints, last: _Attempt | None) -> Round[_Attempt] | None:
        point, carried, free = (last.point, last.outages, last.free) if last else (first, outages, movable & at_once)
        resumed = replace(window, duals=last.solved.duals) if last else window
        loosened = replace(effort, accuracy=max(effort.accuracy, PASSING.accuracy)) if free.any() else effort
        look = partial(_lacks_limits, case, window, lazy, carried, effort) if context.left > max(spare, ample) else None
        controls = Controls(free_shunts=free)
        point = replace(point, stake=np.minimum(point.stake, first.stake))  # new overloads must not loosen its gap
        solved = _solve_once(context, resumed, point, lazy, carried, controls, loosened, screened, look)
        if solved is None:
            return None
        whole = measure(case, window, within_network_limits(case, solved.solution))
        point = measure(case, window, solved.solution) if free.any() else whole
        rounded, surplus = bool(free.any() or (last and last.rounded)), whole.operation.surplus.sum()
        promising = step_gains(case, whole.solution, solved.duals).sum() > effort.step_worth * whole.size
        freed = free if solved.outgrown else movable & (promising and not rounded)
        refined = secured(case, window, point, carried, effort.tolerance) if effort.secure else Refined(carried, 0, 0)
        found = _Attempt(
            replace(solved, solution=whole.solution), surplus - refined.penalty, not free.any(),
            not lazy.with_links(case, window, whole.readings)[1],
            point if solved.outgrown else replace(point, solution=replace(point.solution, step=whole.solution.step)),
            refined.model, freed, rounded,
        )  # fmt: skip
        dollars = tolerances(point, effort.tolerance).sum()
        overload = (effort.secure or effort.relaxed) * _as_overload(case, window, dollars)
        cover = reserve_cover(case, window, point.solution)
        readings = replace(point.readings, cover=cover, tolerance=overload, outgrown=solved.outgrown)
        return Round(found, readings, bool(free.any() or freed.any() or solved.outgrown), refined.error > dollars)

    spare = context.left / 2  # half of a task's work is others' to use
    ample = context.left - _AMPLE_WORK * size
    return _best(solve_lazily(context, lazy, window, attempt, spare, ample), effort)


def _as_overload(case: Case, window: Window, dollars: float) -> float:
    return dollars / max(case.overload_price * case.hours[window.periods].max(), 1e-300)


def _lacks_limits(
    case: Case, window: Window, lazy: LazyConstraints, outages: OutageModel, effort: Effort, rough: Solution, gap: float
) -> bool:
    """Whether an iterate pays more at the limits outside the model than the solve has still to gain."""
    point = measure(case, window, rough)
    dollars = max(gap, tolerances(point, effort.tolerance).sum())
    if (
        case.overload_price * case.hours[window.periods] @ (point.operation.overload * ~lazy.branches).sum(axis=1)
        > dollars
    ):
        return True
    return effort.secure and secured(case, window, point, outages, effort.tolerance).error > dollars


def _turned(case: Case, window: Window, start: Point, va: Floats) -> Point | None:
    """Angles that suit the dispatch show which limits a solve needs. One that joins later costs nearly a solve more."""
    solution = start.solution
    across = va[:, case.branches.fr] - va[:, case.branches.to] - solution.ta
    turned = measure(case, window, replace(solution, va=va))
    sound = turned.operation.imbalance.sum() <= _MOST_IMBALANCE * start.operation.imbalance.sum()
    return turned if sound and (abs(across) * solution.closed < _WIDEST_ANGLE).all() else None


def _best(attempts: list[_Attempt], effort: Effort) -> Solved | None:
    """The last carries most limits and so has the truest prices. An earlier one wins only if it is clearly better."""
    sound = [attempt for attempt in attempts if attempt.solved.converged and attempt.whole] or attempts
    if not (sound := [attempt for attempt in sound if attempt.linked] or sound):
        return None
    best = max(sound, key=lambda attempt: attempt.worth)
    least = best.worth - tolerances(best.point, effort.tolerance).sum()
    return [each for each in sound if each.rounded == best.rounded and not each.worth < least][-1].solved


def _solve_once(
    context: Context, window: Window, point: Point, lazy: LazyConstraints, outages: OutageModel, controls: Controls,
    effort: Effort, screened: ScreenedOutages | None, look: Callable[[Solution, float], bool] | None,
) -> Solved | None:  # fmt: skip
    case, commitment, warm = context.case, window.commitment, all(window.duals)
    commitment = replace(commitment, upper=np.where(lazy.idle, commitment.lower, commitment.upper))
    model = Builder(case, window.periods)
    start = output_of(commitment, point.solution) if warm else None
    output = add_committed_devices(model, commitment, start, lazy.ramps, window.energy.select(lazy.energy), lazy.zones)
    metered = np.zeros_like(lazy.branches)
    metered[:, [] if screened is None else screened.pairs.branch] = True
    network = add_limited_network(model, output, point, metered, outages, controls, effort.tolerance, lazy.branches)
    if screened is not None:
        injection = injections(case, point.readings.power, point.solution.q)[0, 0]
        add_outages_by_injections(model, network, output, screened, point.solution, injection)
    if warm and effort.proximal:
        network.hold_near(model, point.solution, effort.proximal * model.unit)

    def read(x: Floats) -> Solution:
        return with_output(network.settings(case, x, point.solution), commitment, output.values(x))

    limits = gap_limits(point, context.until, effort.accuracy, effort.gap)
    limits = replace(limits, outgrown=lambda x, gap: look(read(x), gap)) if look else limits
    problem = model.problem(window.duals if warm else None)
    if problem.start_duals is not None:
        network.guards.recall(window.duals, problem.start_duals)
    result = solve_nonlinear(problem, limits, context.backends)
    if result.x is None or result.duals is None:
        return None
    solution = with_free_reserves(case, window, read(result.x), needed_reserves(model, lazy.zones))
    stalled = result.status is Status.CREEPING
    duals = network.guards.joined(model.duals_by_period(result.duals), result.x, result.duals)
    converged, outgrown = stalled or result.status is Status.OPTIMAL, result.status is Status.OUTGROWN
    return Solved(solution, duals, converged, -result.objective, stalled, outgrown)
