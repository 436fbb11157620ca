import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import SHARED, VALLEY, built, market, shared
from hypothesis import given, settings
from hypothesis import strategies as st
from random_case import random_case

from goc3solve.data.graph import bridges, incidence, islands
from goc3solve.data.read_case import parse_case, read_case
from goc3solve.data.solution_file import read_solution
from goc3solve.scoring.contingencies import Loading, screen
from goc3solve.scoring.dc_network import dc_network
from goc3solve.scoring.evaluate import evaluate
from goc3solve.subsolvers.first_solution import blank_solution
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


def test_a_solution_of_our_own_scores_as_in_the_official_evaluator():
    """The figures are from `check_data.py` of GOCompetition/C3DataUtilities."""
    folder, case = Path(__file__).with_name("official"), read_case(VALLEY)
    official = json.loads((folder / "valley_figures.json").read_text())
    summary = evaluate(case, read_solution(case, folder / "valley_solution.json.gz")).summary
    assert {key: summary[key] for key in official} == pytest.approx(official, rel=1e-9, abs=1e-5)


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


def test_the_list_stays_short_and_the_score_exact_where_every_outage_overloads_every_branch():
    builder = market(buses="ab", load_at="b")
    for k in range(320):
        builder.line(f"line{k}", "a", "b", x=1.0 + k / 1000, mva_ub_nom=1e-3, mva_ub_em=1e-3)
        builder.contingency(f"line{k}")
    case = built(builder)
    solution = replace(blank_solution(case), on=case.devices.on_ub, p_on=np.ones((1, 2)))
    loading = Loading.of(case, solution, evaluate(case, solution).operation)
    whole, thinned = screen(case, loading, thin=False), screen(case, loading)
    assert len(whole.pairs) == 320 * 319 > 10 * len(thinned.pairs)
    assert thinned.excess == pytest.approx(whole.excess) and whole.excess == pytest.approx(1 - 319e-3)
