"""Adds outage pairs to a model until it says what the score says, to a tolerance in dollars.

Pairs only join, so a solve that goes on for as long as they do cannot cycle.
"""

from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints, pack, rank_within
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import INTACT, OutagePairs
from goc3solve.formulation.outage_penalties import OutageModel
from goc3solve.scoring.contingencies import Loading, overloads
from goc3solve.security.lodf import pair_flows

NEAR = 0.97  # of an emergency rating: from here on a pair is carried, since the next solve may overload it
_SLIGHT = 0.1  # of the tolerance: a pair that is worth less is not carried
_PER_BRANCH = 2  # pairs that join in one round for the average's sake; relieving those tends to relieve the others
_CONTENDERS = 5  # contingencies, besides those that tie for the worst, that get all their pairs in one round
_TIED = 1e-6  # pu


@dataclass(frozen=True)
class Refined:
    model: OutageModel
    penalty: float  # of the contingencies at this point, by the score
    error: float  # how much of that the earlier model got wrong, as far as new pairs can mend it


def refine(
    case: Case, hours: Floats, carried: OutageModel, loading: Loading, outages: Ints, tolerance: Floats
) -> Refined:
    """`tolerance` is in dollars by period. A contingency that is not among `outages` is as the model has it."""
    count, price = len(case.contingencies), hours * case.overload_price
    if not count or not case.overload_price > 0:
        return Refined(carried, 0.0, 0.0)
    carried = replace(carried, pairs=pair_flows(case, carried.pairs, loading)[0])
    said, intact, floor = (
        carried.totals(),
        intact_excess(case, loading),
        np.maximum(_SLIGHT * tolerance / price, _TIED**2),
    )
    model, missed = _with_intact_pairs(case, carried, intact)
    screened, exact = overloads(case, loading, outages, NEAR, floor * count, False), model.totals()
    exact[:, outages], nearness = screened.excess[:, outages], 0 * exact
    near_before = np.maximum(intact + (1 - NEAR) * case.branches.emergency_rating, 0).sum(axis=1, keepdims=True)
    nearness[:, outages] = (screened.near[:, outages] - near_before).round(10)
    for_average, felt = _for_average(case, model, screened.pairs, intact, floor * count)
    contending = _contenders(said, exact, nearness)
    for_worst = overloads(case, loading, np.flatnonzero(contending.any(axis=0)), NEAR, floor, False).pairs
    for_worst = for_worst.select(contending[for_worst.period, for_worst.contingency])
    model = OutageModel.of(case, len(hours), OutagePairs.join([model.pairs, for_average, for_worst]).distinct())
    model = replace(model, remainder=(exact - model.totals()) * contending)
    error = price @ (abs(exact.max(axis=1) - said.max(axis=1)) + missed + felt / count)
    grown = len(model.pairs) > len(carried.pairs)
    return Refined(model, float(price @ (exact.max(axis=1) + exact.mean(axis=1))), float(error) * grown)


def intact_excess(case: Case, loading: Loading) -> Floats:
    """By (period, branch)."""
    apparent = np.hypot(loading.flow[:, : len(case.branches)], loading.reactive)
    return apparent * loading.closed - case.branches.emergency_rating


def _with_intact_pairs(case: Case, model: OutageModel, intact: Floats) -> tuple[OutageModel, Floats]:
    """Also, by period, the overloads before any outage that the model did not see."""
    period, branch = np.nonzero(intact > (NEAR - 1) * case.branches.emergency_rating)
    near = OutagePairs(period, branch, np.full(len(period), INTACT), np.zeros(len(period)), intact[period, branch])
    fresh = near.select(model.intact_of(near) < 0)
    missed = np.bincount(fresh.period, np.maximum(fresh.excess, 0), len(intact)).astype(float)
    return replace(model, pairs=OutagePairs.join([model.pairs, fresh])), missed


def _for_average(
    case: Case, model: OutageModel, listed: OutagePairs, intact: Floats, floor: Floats
) -> tuple[OutagePairs, Floats]:
    """Each branch's new pairs that the model has most wrong; and by period, by how much more than `floor` all are."""
    fresh = listed.select(~np.isin(listed.cell, model.pairs.cell))
    before, margin = intact[fresh.period, fresh.branch], (1 - NEAR) * case.branches.emergency_rating[fresh.branch]
    wrong, nearly = (abs(np.maximum(fresh.excess, least) - np.maximum(before, least)) for least in (0.0, -margin))
    order = np.argsort(-nearly, kind="stable")
    leading = order[rank_within(pack(fresh.period, fresh.branch)[order]) < _PER_BRANCH]
    felt = np.bincount(fresh.period, np.maximum(wrong - floor[fresh.period], 0), len(floor))
    return fresh.select(leading), felt.astype(float)


def _contenders(said: Floats, exact: Floats, nearness: Floats) -> Bools:
    """By (period, contingency): those that tie for the model's worst, and as many more that could take their place."""
    worst = said.max(axis=1, keepdims=True)
    tied = (said > worst - _TIED) & (said > np.median(said, axis=1, keepdims=True) + _TIED)
    contending, room = tied.copy(), _CONTENDERS + tied.sum(axis=1, keepdims=True)
    for totals in (exact, nearness):
        rank = np.argsort(np.argsort(np.where(tied, np.inf, -totals), axis=1), axis=1)
        contending |= (rank < room) & (totals != 0)
    return contending
