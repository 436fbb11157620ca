import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import SHARED, built, market, shared
from hypothesis import given, settings
from hypothesis import strategies as st
from random_case import random_case

from goc3solve.commitment.first_solution import blank_solution
from goc3solve.data.graph import bridges, incidence, islands
from goc3solve.data.read_case import parse_case, read_case
from goc3solve.data.solution_file import read_solution
from goc3solve.scoring import contingencies, outage_tally
from goc3solve.scoring.contingencies import Loading, screen
from goc3solve.scoring.dc_network import dc_network
from goc3solve.scoring.evaluate import evaluate
from goc3solve.switching.ranking import stays_connected


@pytest.mark.parametrize("name", sorted(p.name for p in SHARED.glob("scoring/*")) or ["absent"])
def test_matches_the_official_evaluator(name):
    folder = shared(f"scoring/{name}")
    official = json.loads((folder / "expected.json").read_text())
    case = read_case(folder / official["case"])
    summary = evaluate(case, read_solution(case, folder / "solution.json.gz"), official["allow_switching"]).summary
    assert {key: summary[key] for key in official["expected"]} == pytest.approx(
        official["expected"], rel=1e-9, abs=1e-4
    )


def fresh_outage_excess(case, solution, operation):
    """One dense DC solve per period and outage, straight from the rules."""
    branches, dc, size = case.branches, case.dc_lines, len(case.buses)
    links = incidence(size, branches.fr, branches.to).toarray()
    excess = np.zeros((case.periods, len(case.contingencies)))
    for t, k in np.ndindex(excess.shape):
        kept = np.arange(len(branches)) != case.contingencies.branch[k]
        y = solution.closed[t] * kept * branches.x / (branches.r**2 + branches.x**2)
        transfer = solution.dc_p[t] * (np.arange(len(dc)) != case.contingencies.dc_line[k])
        net = operation.injection[t] - operation.injection[t].mean() - incidence(size, dc.fr, dc.to) @ transfer
        angle = np.linalg.lstsq(links * y @ links.T, net + links @ (y * solution.ta[t]), rcond=None)[0]
        flow = y * (angle @ links - solution.ta[t])
        excess[t, k] = np.maximum(np.hypot(flow, operation.flows.reactive[t]) - branches.emergency_rating, 0) @ kept
    return excess


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_fast_contingency_scores_equal_a_fresh_solve_per_outage(seed):
    case, rng = parse_case(random_case(seed, buses=6)), np.random.default_rng(seed)
    blank = blank_solution(case)
    closed = blank.closed ^ (rng.random(blank.closed.shape) < 0.2)
    closed[[not stays_connected(case, row) for row in closed]] = case.branches.initially_closed
    noise = {
        name: getattr(blank, name) + size * rng.normal(size=getattr(blank, name).shape)
        for name, size in (("p_on", 2), ("va", 0.1), ("ta", 0.1), ("dc_p", 0.3))
    }
    solution = replace(blank, closed=closed, **noise)
    evaluation = evaluate(case, solution)
    assert evaluation.screening.excess == pytest.approx(
        fresh_outage_excess(case, solution, evaluation.operation), abs=1e-9
    )


def test_a_switched_topology_reuses_the_initial_factorisation():
    case = parse_case(random_case(1))
    assert (
        dc_network(case, np.ones(len(case.branches), bool)).factor
        is dc_network(case, case.branches.initially_closed).factor
    )


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(1, 6), st.booleans()), max_size=12))
def test_bridges_are_the_branches_whose_loss_adds_an_island(edges):
    fr, offset, closed = np.array(edges, int).reshape(-1, 3).T
    to, closed = (fr + offset) % 7, closed > 0

    def count(mask):
        return islands(7, fr[mask], to[mask]).max()

    assert bridges(7, fr, to, closed).tolist() == [
        count(closed & (np.arange(len(fr)) != k)) > count(closed) for k in range(len(fr))
    ]


def screened_both_ways(case, many_pairs, monkeypatch):
    """With every pair listed, and with some only counted."""
    solution = replace(blank_solution(case), on=case.devices.on_ub, p_on=np.ones((1, 2)))
    loading = Loading.of(case, solution, evaluate(case, solution).operation)
    exact = screen(case, loading, thin=False)
    monkeypatch.setattr(outage_tally, "_MANY_PAIRS", many_pairs)
    monkeypatch.setattr(contingencies, "thinned", lambda pairs, _: pairs)
    return exact, screen(case, loading)


def test_pairs_that_are_only_counted_keep_their_weight_and_the_worst_outage_whole(monkeypatch):
    builder = market(buses="ab", load_at="b")
    builder.line("full", "a", "b", x=0.01, mva_ub_nom=0.5, mva_ub_em=0.5)
    builder.line("relief", "a", "b", x=0.05)
    for k in range(200):
        builder.line(f"weak{k}", "a", "b", x=100.0 + k)
        builder.contingency(f"weak{k}")
    builder.contingency("relief")
    exact, counted = screened_both_ways(built(builder), 40, monkeypatch)
    assert (counted.excess == exact.excess).all() and len(counted.pairs) < 70 and len(exact.pairs) == 201
    assert counted.pairs.weight.sum() == 201 and counted.pairs.weight[counted.pairs.contingency == 200].tolist() == [1]
    assert counted.pairs.weight @ counted.pairs.excess == pytest.approx(exact.pairs.excess.sum(), rel=1e-3)


def test_the_list_stays_short_where_every_outage_is_felt_by_every_overloaded_branch(monkeypatch):
    builder = market(buses="ab", load_at="b")
    for k in range(320):
        builder.line(f"line{k}", "a", "b", x=1.0 + k / 1000, mva_ub_nom=1e-3, mva_ub_em=1e-3)
        builder.contingency(f"line{k}")
    exact, counted = screened_both_ways(built(builder), 11_000, monkeypatch)
    assert (counted.excess == exact.excess).all() and counted.pairs.weight.sum() == len(exact.pairs) == 320 * 319
    assert len(counted.pairs) < 0.7 * len(exact.pairs)
    assert counted.pairs.weight @ counted.pairs.excess == pytest.approx(exact.pairs.excess.sum(), rel=1e-2)
