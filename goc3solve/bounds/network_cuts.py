"""Valid cuts on the network's penalties, from the duals of cone solves under a fixed commitment."""

from dataclasses import dataclass, replace
from enum import Flag, auto

import numpy as np

from goc3solve.arrays import Bools, Floats, largest, rank_within
from goc3solve.bounds.cone_window import Tightening, add_tightened_network, relax_window, semidefinite_window
from goc3solve.bounds.outage_cuts import OutageCut, PricedPairs
from goc3solve.data.case import Case
from goc3solve.data.duals import BALANCES, Duals, Rows
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.semidefinite import products
from goc3solve.search.workers import Context
from goc3solve.solvers.certificate import lagrangian_bound
from goc3solve.solvers.presolve import presolve

_STEEPNESSES = 100.0, 30.0, 10.0, 3.0, 1.5  # the factors on a solve's prices that are tried
_STEEP = 3.0
_PROPORTIONAL = 1e-6  # of a cut's level: what it may lose by being steeper
_LONE_BRANCHES = 6  # of a period and a solve, whose pairs get cuts of their own
_STEEPEST_OUTAGES = 1e3
_ZONES = Rows.ACTIVE_ZONES, Rows.REACTIVE_ZONES, Rows.PEAK


class PenaltyKind(Flag):
    INTACT = auto()  # imbalance and overloads before any outage
    OUTAGES = auto()


@dataclass(frozen=True)
class NetworkCut:
    """For all injections, these penalties of a period are at least `steepness` * (level - prices.injections)."""

    period: int
    penalties: PenaltyKind
    level: float
    prices: Floats  # by (p or q, bus)
    steepness: float


@dataclass(frozen=True)
class PeriodCuts:
    whole: NetworkCut  # at the solve's own prices
    parts: list[NetworkCut]  # with which the master can price the balance and each limit apart
    zone_duals: Duals

    @property
    def prices_balance(self) -> bool:
        """A binding limit caps a cut's steepness, and with it the price that the master can put on power."""
        cuts = self.whole, *self.parts
        return any(PenaltyKind.INTACT in cut.penalties and cut.steepness >= _STEEP for cut in cuts)


def cuts_at(context: Context, window: Window, with_balance: bool, tight: float = np.inf) -> list[PeriodCuts]:
    """By period. `with_balance`, a congested window also gets the cuts of a solve that has no limits.

    They come from the semidefinite relaxation if the cones allow a surplus above `tight`.
    """
    cuts = _cuts_of_solve(context, window, True, tight)
    if not with_balance or all(period.prices_balance for period in cuts):
        return cuts
    free = _cuts_of_solve(context, window, with_limits=False)
    return [replace(own, parts=[*own.parts, other.whole]) for own, other in zip(cuts, free)] or cuts


def _cuts_of_solve(context: Context, window: Window, with_limits: bool, tight: float = np.inf) -> list[PeriodCuts]:
    if (solved := relax_window(context, window, with_limits)) is None:
        return []
    tighter = semidefinite_window(context, solved) if solved.surplus > tight else None
    (duals, tightening), first = tighter or (solved.answer.duals, solved.tightening), window.periods.start
    return [_period_cuts(context.case, first + k, own, tightening.during(k)) for k, own in enumerate(duals)]


def cuts_from_duals(context: Context, t: int, duals: Duals, metered: Bools) -> PeriodCuts:
    return _period_cuts(context.case, t, duals, Tightening(metered))


def _period_cuts(case: Case, t: int, duals: Duals, tightening: Tightening) -> PeriodCuts:
    pairs = PricedPairs.of(case, t, duals)
    kept: Duals = {name: duals[name] for name in duals if name in _ZONES}
    intact = _intact_cut(case, t, duals, tightening)
    if not pairs.weight.any():
        return PeriodCuts(intact, [], kept)
    pairs = pairs.scaled(min(pairs.headroom(case, t), 1.0))
    whole = _intact_cut(case, t, duals, tightening, pairs.cut(case), pairs.headroom(case, t))
    real = pairs.select(pairs.real != 0).without_reactive()
    order = largest(real.weight, len(real.weight))
    leading = order[rank_within(real.branch[order]) == 0][:_LONE_BRANCHES]
    sums = [real, *(real.select(real.branch == branch) for branch in real.branch[leading])]
    return PeriodCuts(whole, [intact, *(_outage_cut(case, t, each) for each in sums if len(each.real))], kept)


def _intact_cut(
    case: Case, t: int, duals: Duals, tightening: Tightening, outages: OutageCut | None = None, most: float = np.inf
) -> NetworkCut:
    """The level is the exact minimum of the network's own Lagrangian, so any duals give a valid cut.

    With `outages`, which may be `most` times as steep, it covers those too: the network pays for what they depend on.
    """
    model = Builder(case, slice(t, t + 1), has_cycles=tightening.around is not None)
    prices = -np.array([duals[name].values for name in BALANCES])
    network = add_tightened_network(model, None, tightening, np.zeros((4, *tightening.metered.shape)))
    own_cost = model.problem().cost
    if tightening.weights is not None and tightening.around is not None:
        model.charge(np.arange(len(own_cost)), -tightening.weights[0] @ products(model, network, tightening.around, 0))
    if outages is not None:
        model.constant, prices[0] = model.constant + outages.level, prices[0] - outages.by_bus
        model.charge(network.stepped, -outages.by_bus[case.shunts.bus] * case.shunts.gs * network.steps)
        model.charge(network.balance.dc[0], outages.by_dc)
        model.charge(network.meters.columns[1::2], outages.by_reactive[:, network.meters.keys.key])
    charged, charged_level = model.problem([duals]), outages.level if outages else 0.0

    def level(steepness: float) -> float:
        cost = own_cost + steepness * (charged.cost - own_cost)
        # Presolve made bounds of some rows in the solve, so they have no duals and must be bounds here too.
        presolved = presolve(replace(charged, cost=cost, constant=charged.constant + (steepness - 1) * charged_level))
        assert presolved is not None and presolved.problem.start_duals is not None
        return lagrangian_bound(presolved.problem, steepness * presolved.problem.start_duals) / steepness

    plain, penalties = level(1.0), PenaltyKind.INTACT | PenaltyKind.OUTAGES if outages else PenaltyKind.INTACT
    for steepness in (steepness for steepness in _STEEPNESSES if steepness <= most):
        if (steep := level(steepness)) >= plain - _PROPORTIONAL * abs(plain):
            return NetworkCut(t, penalties, steep, prices, steepness)
    return NetworkCut(t, penalties, plain, prices, 1.0)


def _outage_cut(case: Case, t: int, pairs: PricedPairs) -> NetworkCut:
    """Of pairs with no reactive part. Shunts and DC lines do what helps them most."""
    cut, shunts, buses = pairs.cut(case), case.shunts, case.buses
    steps = (
        np.array([shunts.step_lb, shunts.step_ub])[:, None] * np.array([buses.vm_lb, buses.vm_ub])[:, shunts.bus] ** 2
    )
    drawn = (cut.by_bus[shunts.bus] * shunts.gs * steps).max(axis=(0, 1)).sum()
    level, prices = cut.level - drawn - abs(cut.by_dc) @ case.dc_lines.p_ub, np.array([-cut.by_bus, 0 * cut.by_bus])
    return NetworkCut(t, PenaltyKind.OUTAGES, float(level), prices, min(pairs.headroom(case, t), _STEEPEST_OUTAGES))
