"""Outage pairs and shift factors in the solves of a congested grid."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import VALLEY, context

import goc3solve
from goc3solve.commitment.first_solution import blank_solution
from goc3solve.dispatch import ac_window, shift_factors, watch
from goc3solve.dispatch.ac_window import Effort, measure, solve_window
from goc3solve.dispatch.repair import repair
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.outages import outage_cost
from goc3solve.formulation.rows import Rows
from goc3solve.formulation.timing import Commitment, status_bounds
from goc3solve.scoring.contingencies import Loading, screen
from goc3solve.scoring.dc_network import dc_network

PERIOD = slice(17, 18)


def screened(case, window, solution):
    return screen(case, Loading.of(case, solution, measure(case, window, solution).operation), watch=0.0, thin=False)


@pytest.fixture(scope="module")
def insecure():
    """A period that was solved with no regard to its outages, of which many overload a branch."""
    case = goc3solve.read_case(VALLEY)
    case = replace(case, branches=replace(case.branches, emergency_rating=case.branches.emergency_rating / 4))
    start = repair(case, replace(blank_solution(case), on=status_bounds(case)[1] & case.devices.initially_on))
    (window,) = make_windows(case, start, Commitment.of(case, start.on), [PERIOD], None)
    solved = solve_window(context(case), window, Effort())
    pairs = screened(case, window, solved.solution).pairs
    assert (pairs.excess > 0).sum() > 10
    return case, replace(window, start=solved.solution, duals=solved.duals, pairs=pairs)


def watch_solves(monkeypatch):
    results, solve = [], ac_window.solve_nonlinear
    monkeypatch.setattr(ac_window, "solve_nonlinear", lambda *given: results.append(solve(*given)) or results[-1])
    return results


def test_all_pairs_together_cost_what_the_scorer_charges(insecure):
    case, window = insecure
    exact = np.sum(screened(case, window, window.start).penalties(case, PERIOD))
    assert outage_cost(case, PERIOD, window.pairs) == pytest.approx(exact)


def test_a_period_resumes_with_as_many_pairs_as_it_had(insecure, monkeypatch):
    case, window = insecure
    monkeypatch.setattr(watch, "_PAIRS", 2)
    results = watch_solves(monkeypatch)
    first = solve_window(context(case), window, Effort())
    solves, had = len(results), len(first.duals[0][Rows.PAIR_FLOW].keys)
    again = replace(window, start=first.solution, duals=first.duals)
    widened, _ = watch.Watch.nothing(case, again).widened(case, measure(case, again, again.start).readings, again)
    assert solves > 1 and 3 < widened.pairs.sum() <= had


def test_a_solve_that_left_out_broken_pairs_does_not_beat_a_later_one(insecure, monkeypatch):
    case, window = insecure
    monkeypatch.setattr(watch, "_PAIRS", 0)
    results = watch_solves(monkeypatch)
    solved = solve_window(context(case), window, Effort(rounding=1, step_worth=1e-300))
    assert len(results) > 2 and results[0].objective < results[-1].objective  # its own model flatters the first
    assert solved.value == -results[-1].objective


def test_remembered_shift_factors_are_the_networks(monkeypatch):
    case = goc3solve.read_case(VALLEY)
    network, rng = dc_network(case, case.branches.initially_closed), np.random.default_rng(0)
    dense = network.shift_factors(np.arange(len(case.branches)))
    dense -= np.median(dense, axis=1, keepdims=True)
    monkeypatch.setattr(shift_factors, "_MOST_KEPT", 30)
    for count in (0, 2, 3, 7, 5):
        branches = rng.permutation(len(case.branches))[:count]
        found = shift_factors.sparse_shift_factors(network, branches).toarray()
        assert found == pytest.approx(dense[branches], abs=shift_factors.SMALL_FACTOR / 2)


@pytest.mark.parametrize("rounding", [0, 1])
def test_a_cold_solve_has_no_limits_only_if_another_follows(insecure, rounding, monkeypatch):
    case, window = insecure
    watches, add = [], ac_window.add_watched_network
    monkeypatch.setattr(ac_window, "add_watched_network", lambda *given: watches.append(given[3]) or add(*given))
    solve_window(context(case), replace(window, duals=({},)), Effort(rounding=rounding))
    assert watches[0].pairs.any() == (not rounding) and watches[-1].pairs.any()
