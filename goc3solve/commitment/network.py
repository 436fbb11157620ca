"""The network's rows in the market: a loss-weighted balance, the limits that matter, and cuts for all the rest."""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints, pack, sum_by, unpack
from goc3solve.commitment.draft import Draft
from goc3solve.commitment.losses import add_loss_growth
from goc3solve.commitment.market import Family, Market
from goc3solve.commitment.regions import regions
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.data.solution import Solution
from goc3solve.dispatch.prices import Prices
from goc3solve.runtime.best import Plan
from goc3solve.security.linearise import FlowLimits, Point, branch_limits, foremost, nearly_full, outage_limits

_TRIALS_KEPT = 4
_REWEIGHTING = 0.05  # how far the AC prices may correct the loss weights; more than that is not from losses
_SLIGHT = 1e-3  # of a cut's steepest slope: gentler ones are left out
_FLAT = 1.0  # $/pu/h: a cut that is nowhere steeper says nothing
_AMPLE = 10.0  # no dispatch overloads a branch by so many times its flow and its limit


class Network:
    """Remembers the limits that have mattered, and the latest AC solutions other than the best."""

    def __init__(self, case: Case) -> None:
        self.case, self.trials = case, deque[Plan](maxlen=_TRIALS_KEPT)
        self.watched = np.zeros((2, case.periods, len(case.branches)), bool)
        self.point: Point

    def market_at_rest(self, settings: Solution) -> Market:
        return self._draft(Point.at_rest(self.case, settings)).market()

    def estimated_market(self, settings: Solution, power: Floats, price: Floats) -> Market:
        """Around a dispatch that has had no AC solve, and each period's price of power."""
        draft = self._draft(Point.estimated(self.case, settings, power))
        add_loss_growth(draft, power, price)
        return draft.market()

    def market(self, plan: Plan) -> Market:
        """Around an AC solution, with whose prices it agrees."""
        case, point = self.case, Point.measured(self.case, plan)
        trials = [trial for trial in self.trials if (trial.solution.closed == point.closed).all()]
        for known in (point, *(Point.measured(case, trial) for trial in trials)):
            self.watched |= nearly_full(case, known, known.flow)
        parts = [branch_limits(case, point, self.watched), outage_limits(case, plan, _loaded_pairs([plan, *trials]))]
        limits, factors = foremost(case, point.closed, parts, [plan, *trials])
        self.point = point = _reweighted(case, point, plan, limits, factors)
        draft, here = Draft.without_network(case), _unexplained(case, point, plan, limits, factors)
        _add_flows(draft, point, limits, factors)
        add_loss_growth(draft, plan.evaluation.power, np.median(Prices.of(case, plan.duals).p, axis=1))
        draft.cost[draft.injections] -= case.devices.sign * here
        _add_cuts(draft, plan, trials, [_unexplained(case, point, trial, limits, factors) - here for trial in trials])
        return draft.market()

    def watch(self, power: Floats) -> bool:
        """Watch the branches that this dispatch would fill. Returns whether an unwatched one would be overloaded."""
        flow, before = self.point.flows_under(self.case, power), self.watched
        self.watched = before | nearly_full(self.case, self.point, flow)
        new = branch_limits(self.case, replace(self.point, flow=flow), self.watched & ~before)
        return bool((new.direction * new.flow > new.most).any())

    def _draft(self, point: Point) -> Draft:
        case, self.point = self.case, point
        self.watched |= nearly_full(case, point, point.flow)
        draft, limits = Draft.without_network(case), branch_limits(case, point, self.watched)
        _add_flows(draft, point, *foremost(case, point.closed, [limits], []))
        return draft


def _loaded_pairs(plans: list[Plan]) -> OutagePairs:
    """The first plan's weights stand for every contingency already, so the others' pairs stand for themselves."""
    first, *others = (plan.evaluation.screening.pairs for plan in plans)
    pairs = OutagePairs.join([first, *(pairs for pairs in others)])
    return pairs.select(np.unique((pairs.period << 48) + pairs.key, return_index=True)[1])


def _add_flows(draft: Draft, point: Point, limits: FlowLimits, factors: sparse.csr_array) -> None:
    case, t = draft.case, np.arange(draft.case.periods)
    devices, price, delivered = case.devices, case.hours * case.imbalance_price, point.weights * point.injection
    power, worth = draft.injections[0], devices.sign * point.weights[:, devices.bus]
    draft.add(draft.rows(Family.BALANCE, t, 0, delivered.sum(axis=1), price, -price)[:, None], power, worth)
    row, bus = factors.tocoo().coords
    fixed = limits.flow - sum_by(row, factors.data * delivered[limits.period[row], bus], len(limits.flow))
    rows = _add_limits(draft, limits, limits.direction * fixed - limits.most)
    at_buses = sparse.csr_array(
        (np.ones(len(devices)), (devices.bus, np.arange(len(devices)))), (len(case.buses), len(devices))
    )
    by_device = (factors @ at_buses).tocoo()
    row, at = by_device.coords[0], (limits.period[by_device.coords[0]], by_device.coords[1])
    draft.add(rows[row], power[at], -limits.direction[row] * by_device.data * worth[at])


def _add_limits(draft: Draft, limits: FlowLimits, need: Floats) -> Ints:
    """An overload after an outage is an extra, since it counts in the average and may count in the worst case too."""
    case, outage = draft.case, limits.contingency >= 0
    price, worst_price = case.hours[limits.period] * limits.price, case.hours * case.overload_price
    rows = draft.rows(Family.LIMIT, limits.period, limits.name, need, price * (1 + limits.share))
    ample = _AMPLE * (abs(limits.flow) + limits.most)
    excess = draft.extras(price * limits.share, 0.0, ample, where=outage)
    draft.add(rows, excess)
    cells, cell = np.unique(pack(limits.period[outage], limits.contingency[outage]), return_inverse=True)
    (period, contingency), most = unpack(cells), sum_by(limits.period, ample * outage, case.periods)
    totals = draft.rows(Family.WORST, period, contingency, 0.0, worst_price[period])
    draft.add(totals, draft.extras(worst_price, 0.0, most, where=most > 0)[period])
    draft.add(totals[cell], excess[outage], -limits.price[outage] / max(case.overload_price, 1e-300))
    return rows


def _delivered_prices(case: Case, point: Point, plan: Plan, limits: FlowLimits, factors: sparse.csr_array) -> Floats:
    """By (period, bus), what the balance and the limits make a unit worth after its losses, at a plan's AC prices."""
    branches, lossless, t = case.branches, Prices.of(case, plan.duals).p / point.weights, limits.period
    across = lossless[t, branches.to[limits.branch]] - lossless[t, branches.fr[limits.branch]]
    rent = np.where(limits.physical, np.maximum(across * limits.direction, 0), limits.rents(plan.duals))
    by_period = sparse.csr_array((rent * limits.direction, (t, np.arange(len(t)))), (case.periods, len(t)))
    congestion = (by_period @ factors).toarray()
    return np.median(lossless + congestion, axis=1, keepdims=True) - congestion


def _reweighted(case: Case, point: Point, plan: Plan, limits: FlowLimits, factors: sparse.csr_array) -> Point:
    """The DC network only estimates marginal losses. Left unexplained, its error would not fall with the price."""
    explained = point.weights * _delivered_prices(case, point, plan, limits, factors)
    priced = abs(explained) > _FLAT * case.hours[:, None]
    ratio = np.where(priced, Prices.of(case, plan.duals).p / np.where(priced, explained, 1.0), 1.0)
    return replace(point, weights=point.weights * np.clip(ratio, 1 - _REWEIGHTING, 1 + _REWEIGHTING))


def _unexplained(case: Case, point: Point, plan: Plan, limits: FlowLimits, factors: sparse.csr_array) -> Floats:
    """By (p or q, period, device), the part of a plan's AC prices that the balance and the limits do not give."""
    prices = Prices.of(case, plan.duals)
    real = prices.p - point.weights * _delivered_prices(case, point, plan, limits, factors)
    return np.array([real, prices.q])[..., case.devices.bus]


def _add_cuts(draft: Draft, plan: Plan, trials: list[Plan], changes: list[Floats]) -> None:
    """Between the plan and a trial, each region's prices are taken to change half way, as a quadratic cost's would."""
    case, t = draft.case, np.arange(draft.case.periods)[:, None]
    region, sign, columns = regions(case), case.devices.sign, draft.injections
    count, ranges = region.max(initial=0) + 1, np.array([case.devices.p_ub, case.devices.q_ub - case.devices.q_lb])
    most = np.max(
        [sum_by(region, (abs(change) * ranges).sum(axis=0), count) for change in [0 * ranges, *changes]], axis=0
    )
    dollars = draft.extras(1.0, 0.0, most, where=most > 0)
    for trial, change in zip(trials, changes):
        here, there = (np.array([p.evaluation.power, p.solution.q]) for p in (plan, trial))
        steepest = np.zeros((case.periods, count))
        np.maximum.at(steepest, (t, region), abs(change * (ranges > 0)).max(axis=0))
        slope = sign * change * (abs(change) > _SLIGHT * steepest[:, region]) / np.maximum(steepest, 1e-300)[:, region]
        level, middle = (sum_by(region, (slope * x).sum(axis=0), count) for x in (here, (here + there) / 2))
        convex = (middle < level) & (steepest > _FLAT * case.hours[:, None])
        name = (hash(trial.z) % (1 << 16) << 24) + np.arange(count)  # the same for as long as the trial is kept
        rows = draft.rows(Family.CUT, t, name, middle, steepest, where=convex)
        draft.add(rows, dollars, 1 / np.maximum(steepest, 1e-300))
        draft.add(rows[:, region], columns, slope)
