"""The parts of a trial that gained, by region and by run of periods."""

import numpy as np
from scipy import ndimage

from goc3solve.arrays import Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.decomposition.candidate import Candidate
from goc3solve.dispatch.prices import Prices
from goc3solve.scoring.operation import device_costs
from goc3solve.scoring.plan import Plan
from goc3solve.search.incumbent import changed_cells
from goc3solve.security.regions import bus_regions

_ALONG_PERIODS = np.array([[0, 1, 0]] * 3)


def salvage(case: Case, plan: Plan, trial: Plan) -> Candidate | None:
    """The trial where it gained, and the plan elsewhere. None if that is all of the one or the other."""
    region, gain = bus_regions(case)[case.devices.bus], regional_gains(case, plan, trial)
    changed = changed_cells(case, plan.solution.on, trial.solution.on)
    part, count = ndimage.label(sum_by(region, changed, gain.shape[1]) > 0, _ALONG_PERIODS)
    gains = sum_by(part.ravel(), gain.ravel(), count + 1)
    kept = (gains > 0) & (np.arange(count + 1) > 0)
    if not 0 < kept.sum() < count:
        return None
    taken, old, new = kept[part][:, region], Candidate.of(plan), Candidate.of(trial)
    outputs = np.where(taken.T[..., None], new.outputs, old.outputs)
    return Candidate(np.where(taken, new.on, old.on), outputs, float(gains[kept].sum()))


def regional_gains(case: Case, plan: Plan, trial: Plan) -> Floats:
    """By (period, region): what its own costs and penalties fell by, and its further exports at its mean price."""
    region = bus_regions(case)
    (before, exported), (after, exports) = (_accounts(case, each, region) for each in (plan, trial))
    prices = np.mean([Prices.of(case, each.duals).p for each in (plan, trial)], axis=0)
    price = np.column_stack([np.median(prices[:, region == k], axis=1) for k in range(region.max() + 1)])
    return before - after + price * (exports - exported)


def _accounts(case: Case, plan: Plan, region: Ints) -> tuple[Floats, Floats]:
    """By (period, region): the costs and penalties, and the real power that leaves by branches to other regions."""
    score, branches, hours, count = plan.evaluation, case.branches, case.hours[:, None], region.max() + 1
    operation, crossing = score.operation, region[branches.fr] != region[branches.to]
    by_bus = hours * case.imbalance_price * (abs(operation.gap_p) + abs(operation.gap_q)) + _shortfalls(case, plan)
    by_branch = hours * case.overload_price * operation.overload + _after_outages(case, plan)
    costs = sum_by(region[case.devices.bus], device_costs(case, plan.solution, score.power), count)
    costs += sum_by(region, by_bus, count) + sum_by(region[branches.fr], by_branch, count)
    ends = (branches.fr, operation.flows.p_fr), (branches.to, operation.flows.p_to)
    return costs, np.sum([sum_by(region[bus], flow * crossing, count) for bus, flow in ends], axis=0)


def _shortfalls(case: Case, plan: Plan) -> Floats:
    """By (period, bus): each zone's penalties, shared among its buses."""
    shortfalls, by_bus = iter(plan.evaluation.operation.shortfall.values()), np.zeros(plan.solution.vm.shape)
    for zones in (case.active_zones, case.reactive_zones):
        paid = np.sum([price * short for price, short in zip(zones.shortfall_price, shortfalls)], axis=0)
        each = paid / np.maximum(np.bincount(zones.member_zone, minlength=len(zones)), 1)
        by_bus += case.hours[:, None] * sum_by(zones.member_bus, each[:, zones.member_zone], len(case.buses))
    return by_bus


def _after_outages(case: Case, plan: Plan) -> Floats:
    """By (period, branch): the contingencies' penalties, shared by each branch's largest overload."""
    screening, largest = plan.evaluation.screening, np.zeros(plan.solution.closed.shape)
    np.maximum.at(largest, (screening.pairs.period, screening.pairs.branch), screening.pairs.excess)
    paid = np.sum(screening.penalties(case, case.horizon), axis=0)
    return largest * (paid / np.maximum(largest.sum(axis=1), 1e-12))[:, None]
