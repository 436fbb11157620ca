"""AC solves on grids whose contingencies bind."""

from dataclasses import replace
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from helpers import SEEDS, VALLEY, context, market
from hypothesis import given, settings
from random_case import random_case

import goc3solve
from goc3solve.data.duals import Rows
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.data.read_case import parse_case
from goc3solve.dispatch import ac_window
from goc3solve.dispatch.ac_window import Effort, solve_window
from goc3solve.dispatch.point import measure, secured, tolerances
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.outage_penalties import OutageModel
from goc3solve.formulation.timing import Commitment, status_bounds
from goc3solve.scoring.contingencies import screen
from goc3solve.scoring.dc_network import DcNetwork, dc_network
from goc3solve.search.repair import repair
from goc3solve.security import ptdf
from goc3solve.security.lodf import with_lodfs
from goc3solve.security.pool import LimitPool, has_expensive_overloads
from goc3solve.security.refinement import Refined
from goc3solve.subsolvers.first_solution import blank_solution

PRICES = 500.0, 1e5, 1e6


def tightened(case, factor, price):
    branches = replace(case.branches, emergency_rating=case.branches.emergency_rating * factor)
    return replace(case, branches=branches, overload_price=price)


def window_of(case, periods, pool=None):
    start = repair(case, replace(blank_solution(case), on=status_bounds(case)[1] & case.devices.initially_on))
    return make_windows(case, start, Commitment.of(case, start.on), [periods], None, pool=pool)[0]


def outage_penalty(case, window, solution):
    return np.sum(screen(case, measure(case, window, solution).loading).penalties(case, window.periods))


def score(case, window, solution):
    return measure(case, window, solution).operation.surplus.sum() - outage_penalty(case, window, solution)


def every_pair(case, window, point, *_):
    cells = np.indices((len(window.duals), len(case.branches), len(case.contingencies))).reshape(3, -1)
    pairs = with_lodfs(case, OutagePairs(*cells, *np.zeros((2, cells.shape[1]))), point.loading)
    return Refined(OutageModel.of(case, len(window.duals), pairs), outage_penalty(case, window, point.solution), 0.0)


def count_solves(monkeypatch):
    results, solve = [], ac_window.solve_nonlinear
    monkeypatch.setattr(ac_window, "solve_nonlinear", lambda *given: results.append(solve(*given)) or results[-1])
    return results


@pytest.mark.parametrize("price", PRICES)
@settings(max_examples=15)
@given(seed=SEEDS)
def test_the_pairs_that_a_solve_leaves_out_change_nothing(price, seed):
    case = tightened(parse_case(random_case(seed, buses=7, devices=12)), 0.3, price)
    window = window_of(case, slice(0, 2))
    # An energy floor can pay for burning power, and that has several local optima.
    window = replace(window, energy=window.energy.select(slice(0)))
    lazy = solve_window(context(case), window, Effort())
    slack = tolerances(measure(case, window, lazy.solution), 1e-3).sum()
    assert score(case, window, lazy.solution) == pytest.approx(lazy.value, abs=slack)
    if not has_expensive_overloads(case):  # dear ones have several local optima too, whatever pairs are carried
        with patch.object(ac_window, "secured", every_pair):
            full = solve_window(context(case), replace(window, start=lazy.solution, duals=lazy.duals), Effort())
        assert score(case, window, lazy.solution) >= score(case, window, full.solution) - slack


@pytest.fixture(scope="module", params=PRICES)
def insecure(request):
    """A period that was solved with no regard to its outages, of which many overload a branch."""
    case = tightened(goc3solve.read_case(VALLEY), 0.25, request.param)
    window = window_of(case, slice(17, 18))
    solved = solve_window(context(case), window, ac_window.PUBLISHED)
    return case, replace(window, start=solved.solution, duals=solved.duals)


def test_a_solve_ends_soon_at_a_point_whose_score_its_model_knows(insecure, monkeypatch):
    case, window = insecure
    results = count_solves(monkeypatch)
    solved = solve_window(context(case), window, Effort())
    slack = tolerances(measure(case, window, solved.solution), 1e-3).sum()
    assert score(case, window, solved.solution) == pytest.approx(solved.value, abs=slack)
    assert score(case, window, solved.solution) > score(case, window, window.start) and len(results) <= 6


def test_few_pairs_give_the_exact_penalty_where_branches_are_overloaded_before_any_outage(insecure):
    case, window = insecure
    point = measure(case, window, window.start)
    refined = secured(case, window, point, OutageModel.of(case, 1), 1e-4)
    overloaded = (every_pair(case, window, point).model.pairs.excess > 0).sum()
    assert refined.penalty == pytest.approx(outage_penalty(case, window, window.start), rel=1e-6)
    assert overloaded > 10 and len(refined.model.pairs) < overloaded


def test_the_pool_lends_a_solve_the_limits_that_an_earlier_one_revealed(insecure, monkeypatch):
    case, window = insecure
    pool, results = LimitPool(case), count_solves(monkeypatch)
    first = solve_window(context(case), window, Effort())
    pool.learn_prices(window.periods, first.duals)
    limits, solves = pool.during(window.periods), len(results)
    again = solve_window(
        context(case), replace(window, start=first.solution, duals=first.duals, limits=limits), Effort()
    )
    assert len(limits.pairs) and not len(pool.during(slice(0, 17)).pairs) and len(results) - solves < solves
    assert again.value == pytest.approx(first.value, rel=1e-4)


@pytest.mark.parametrize("rounding", [False, True])
def test_a_cold_solve_has_no_pairs_only_if_another_follows(insecure, rounding, monkeypatch):
    case, window = insecure
    models, add = [], ac_window.add_limited_network
    monkeypatch.setattr(ac_window, "add_limited_network", lambda *given: models.append(given[4]) or add(*given))
    solve_window(context(case), replace(window, duals=({},)), Effort(rounding=rounding))
    assert bool(len(models[0].pairs)) == (not rounding) and len(models[-1].pairs)


def test_remembered_ptdfs_are_the_networks(monkeypatch):
    case = goc3solve.read_case(VALLEY)
    network, rng = dc_network(case, case.branches.initially_closed), np.random.default_rng(0)
    dense = network.ptdfs(np.arange(len(case.branches)))
    dense -= np.median(dense, axis=1, keepdims=True)
    monkeypatch.setattr(ptdf, "_MOST_KEPT", 30)
    for count in (0, 2, 3, 7, 5):
        branches = rng.permutation(len(case.branches))[:count]
        found = ptdf.sparse_ptdfs(network, branches).toarray()
        assert found == pytest.approx(dense[branches], abs=ptdf.SMALL_FACTOR / 2)


def test_a_ptdf_has_the_same_bits_whatever_was_asked_with_it():
    """Workers remember rows, and which of them gets a task differs from run to run."""
    buses, rng = ["a", *(f"bus{k}" for k in range(60))], np.random.default_rng(0)
    mesh = market(buses=buses, load_at=buses[0])
    for k, (fr, to) in enumerate(
        [*pairwise(buses), *(rng.choice(buses, 2, replace=False).tolist() for _ in range(90))]
    ):
        mesh.line(f"line{k}", fr, to, x=rng.uniform(0.01, 0.3))
    case = parse_case(mesh.document)
    branches, closed = np.arange(len(case.branches)), case.branches.initially_closed
    together, apart = DcNetwork(case, closed), DcNetwork(case, closed)
    for branch in branches:
        ptdf.sparse_ptdfs(apart, branch[None])
    assert (ptdf.sparse_ptdfs(together, branches) != ptdf.sparse_ptdfs(apart, branches)).nnz == 0


def test_a_rough_solve_does_without_the_dc_network_only_where_overloads_are_cheap(insecure):
    case, window = insecure
    case = replace(case, overload_price=case.overload_price / 5)
    exact, rough = (solve_window(context(case), window, effort) for effort in (Effort(), ac_window.ROUGH))
    assert Rows.DC_BALANCE in exact.duals[0] and Rows.PAIR_FLOW in rough.duals[0]
    assert (Rows.DC_BALANCE in rough.duals[0]) == (case.overload_price > PRICES[0])
    slack = tolerances(measure(case, window, exact.solution), ac_window.PASSING.tolerance).sum()
    assert score(case, window, rough.solution) > score(case, window, exact.solution) - slack


def test_solves_that_screen_only_the_outages_that_have_mattered_end_as_well(monkeypatch):
    case = goc3solve.read_case(VALLEY)
    every = goc3solve.solve(case, work_limit=3)
    monkeypatch.setattr("goc3solve.security.pool._QUICK_SCREENING", 0)
    monkeypatch.setattr("goc3solve.security.pool._EXPENSIVE", np.inf)
    assert not len(LimitPool(case).during(case.horizon).outages)
    assert goc3solve.solve(case, work_limit=3).z >= every.z - 1e-3 * every.spend
