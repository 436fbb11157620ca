"""Valid cuts on the network's penalties, from the duals of cone solves under a fixed commitment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from goc3solve.arrays import Bools, Floats, largest, rank_within, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import BALANCES, Duals, RowDuals, Rows, keyed_dual
from goc3solve.data.outage_pairs import INTACT, OutagePairs, pair_branch
from goc3solve.dispatch.lazy_constraints import LazyConstraints, Readings, Round, solve_lazily
from goc3solve.dispatch.point import Point, known_outages, measure
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.builder import Answer, Builder, read
from goc3solve.formulation.cone_network import ConeNetwork, add_cone_network
from goc3solve.formulation.currents import add_current_limits, burning, meters_for
from goc3solve.formulation.devices import add_committed_devices
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.outages import ExactOutages, add_outages_exactly
from goc3solve.formulation.voltage_products import Cliques, add_cliques, add_parallel_ties
from goc3solve.runtime.task import Context
from goc3solve.scoring.dc_network import dc_network, outage_ptdfs
from goc3solve.solvers.certificate import lagrangian_bound
from goc3solve.solvers.presolve import presolve
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.solve import solve_conic

_DENSE_ENTRIES = 60_000  # per period: each outage pair is a row over all branches
_FEWEST_PAIRS, _MOST_PAIRS = 4, 32  # per period
_NEAR = 0.02  # of the emergency rating: a pair with more room is left out
_GAP = 1e-9  # a cut's level pays for all that a solve leaves undone
_BINDING = 1e-5  # of the dearest bus price
_STEEPEST = 100.0  # the most that a balance cut is scaled up


@dataclass(frozen=True)
class NetworkCut:
    """For all injections, a period's network penalties are at least level + duals.(injections)."""

    period: int
    level: float
    duals: Duals


@dataclass(frozen=True)
class Limited:
    """What a relaxation holds besides the cones and the ties of parallel branches."""

    metered: Bools  # (period, branch)
    currents: Bools  # (end, period, branch)
    pairs: OutagePairs
    loops: Cliques = ()

    @classmethod
    def by_meters(cls, metered: Bools) -> Self:
        return cls(metered, np.zeros((2, *metered.shape), bool), OutagePairs.join([]))

    def during(self, t: int) -> Self:
        one = slice(t, t + 1)
        return type(self)(self.metered[one], self.currents[:, one], self.pairs.during(one), self.loops)


class RelaxedWindow(NamedTuple):
    answer: Answer
    limited: Limited
    flows: Floats
    burning: Bools  # the current limits that it holds or breaks
    surplus: float


def relax_window(context: Context, window: Window, with_limits: bool, loops: Cliques = ()) -> RelaxedWindow | None:
    """The optimum under the window's commitment. The limits that its duals price are held from the start."""
    case = context.case
    point, count = measure(case, window, window.start), _DENSE_ENTRIES // max(len(case.branches), 1)
    pairs = _dearest_pairs(case, window, point, int(np.clip(count, _FEWEST_PAIRS, _MOST_PAIRS)) * with_limits)
    priced = np.array([shadow_prices(case, duals) > 0 for duals in window.duals])

    def attempt(lazy: LazyConstraints, last: RelaxedWindow | None) -> Round[RelaxedWindow] | None:
        currents = last.burning if last else _held_currents(case, window.duals)
        metered = (lazy.branches | priced | meters_for(case, currents)) & with_limits
        model = Builder(case, window.periods)
        metered[pairs.period, pairs.branch] = True
        limited = Limited(metered, currents, pairs, loops)
        output = add_committed_devices(model, window.commitment, None, lazy.ramps, window.energy.select(lazy.energy))
        network = _add_network(model, output, limited, last.flows if last else np.zeros((4, *metered.shape)))
        problem = model.resumed(last.answer if last else None)
        result = solve_conic(problem, Limits(context.until, _GAP), context.backends)
        if result.x is None or result.duals is None:
            return None
        burnt = burning(case, read(result.x, network.series.loss)) & ~currents & (with_limits and not loops)
        answer, flows = model.answer(result.x, result.duals), network.flows(result.x) * with_limits
        found = RelaxedWindow(answer, limited, flows, currents | burnt, -result.objective)
        return Round(found, Readings(flows, result.x[output.power]), unfinished=bool(burnt.any()))

    lazy, _ = LazyConstraints.nothing(case, window).widened(case, point.readings, window)
    rounds = solve_lazily(context, lazy, window, attempt)
    return rounds[-1] if rounds else None


def _dearest_pairs(case: Case, window: Window, point: Point, count: int) -> OutagePairs:
    """Of the pool's in each period, those on which the window's duals put the highest price, and then the fullest."""
    pairs = known_outages(case, window, point).pairs
    pairs = pairs.select(
        (pairs.contingency != INTACT) & (pairs.excess > -_NEAR * case.branches.emergency_rating[pairs.branch])
    )
    priority = 1e-2 * pairs.excess
    for t, known in enumerate(window.duals):
        priority[pairs.period == t] += abs(keyed_dual(known, Rows.PAIR_FLOW, pairs.key[pairs.period == t]))
    order = largest(priority, len(priority))
    return pairs.select(order[rank_within(pairs.period[order]) < count])


def cuts_at(
    context: Context, window: Window, with_limits: bool, loops: Cliques = ()
) -> list[tuple[NetworkCut, NetworkCut | None]] | None:
    """By period: the cut at the solve's prices and, where no limit binds, a steeper one that acts as a balance."""
    solved = relax_window(context, window, with_limits, loops)
    if solved is None:
        return None
    return [
        _period_cuts(context.case, window.periods.start + k, duals, solved.limited.during(k))
        for k, duals in enumerate(solved.answer.duals)
    ]


def cut_from_duals(context: Context, t: int, duals: Duals, metered: Bools) -> NetworkCut:
    return _period_cuts(context.case, t, duals, Limited.by_meters(metered))[0]


def shadow_prices(case: Case, duals: Duals) -> Floats:
    """By branch, the price of its limits before and after outages, or 0 where none binds."""
    shadow_price = np.zeros(len(case.branches))
    for name in (Rows.LIMIT_FROM, Rows.LIMIT_TO, Rows.PAIR_LIMIT):
        keys, values = duals.get(name, (None, shadow_price))
        if keys is not None:
            shadow_price += sum_by(
                pair_branch(keys) if name is Rows.PAIR_LIMIT else keys, abs(values), len(shadow_price)
            )
    return shadow_price * (shadow_price > _BINDING * _dearest(duals))


def _held_currents(case: Case, solves: Sequence[Duals]) -> Bools:
    none = RowDuals(None, np.zeros(len(case.branches)))
    return np.array([[duals.get((Rows.CURRENT, end), none).values != 0 for duals in solves] for end in (0, 1)])


def _dearest(duals: Duals) -> float:
    return max((abs(duals[name].values).max() for name in BALANCES if name in duals), default=0.0)


def _period_cuts(case: Case, t: int, duals: Duals, limited: Limited) -> tuple[NetworkCut, NetworkCut | None]:
    """The level is the exact minimum of the network's own Lagrangian, so any duals give a valid cut."""
    model = Builder(case, slice(t, t + 1))
    _add_network(model, None, limited, np.zeros((4, *limited.metered.shape)))
    # Presolve made bounds of some rows in the solve, so they have no duals and must be bounds here too.
    presolved = presolve(model.problem([duals]))
    assert presolved is not None and presolved.problem.start_duals is not None
    problem, prices = presolved.problem, presolved.problem.start_duals
    cut = NetworkCut(t, lagrangian_bound(problem, prices), duals)
    scale = min(0.99 * case.hours[t] * case.imbalance_price / max(_dearest(duals), 1e-300), _STEEPEST)
    if shadow_prices(case, duals).any() or scale <= 1:
        return cut, None
    scaled: Duals = {name: RowDuals(None, scale * duals[name].values) for name in BALANCES}
    return cut, NetworkCut(t, lagrangian_bound(problem, scale * prices), scaled)


def _add_network(model: Builder, output: Output | None, limited: Limited, flows: Floats) -> ConeNetwork:
    network = add_cone_network(model, output, limited.metered, flows)
    add_parallel_ties(model, network)
    add_current_limits(model, network, limited.currents)
    if len(limited.pairs):
        add_outages_exactly(model, network, _exact_outages(model.case, limited.pairs))
    if limited.loops:
        add_cliques(model, network, limited.loops)
    return network


def _exact_outages(case: Case, pairs: OutagePairs) -> ExactOutages:
    network, row = dc_network(case, case.branches.initially_closed), np.arange(len(pairs))
    lost, lost_dc = case.contingencies.branch[pairs.contingency], case.contingencies.dc_line[pairs.contingency]
    by_bus = outage_ptdfs(network, pairs)
    by_shift = by_bus[:, network.fr] - by_bus[:, network.to]
    by_shift[row, pairs.branch] -= 1
    by_shift[row, lost] -= pairs.factor * (lost >= 0)
    by_dc = pairs.factor[:, None] * (lost_dc[:, None] == np.arange(len(case.dc_lines)))
    return ExactOutages(pairs, by_bus, by_shift * network.admittance, by_dc)
