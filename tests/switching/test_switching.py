"""Two lossless buses, whose answers can be worked out by hand. Served load earns 9,000 $/pu/h."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import built, context, market

import goc3solve
from goc3solve.dispatch.ac_window import Effort, measure, solve_window
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.timing import Commitment
from goc3solve.subsolvers.first_solution import blank_solution
from goc3solve.switching.dc_estimate import DcEstimate
from goc3solve.switching.ranking import rank_switches


def congested(**weak):
    """Two equal lines share the flow, so the weak one's 0.2 pu allows 0.4 pu in all. The strong one alone carries 1."""
    builder = market(hours=(1.0, 1.0), buses="ab", load_at="b", s_vio_cost=1e5)
    builder.line("strong", "a", "b")
    builder.line("weak", "a", "b", mva_ub_nom=0.2, **weak)
    return builder


def solve(builder, **options):
    case = built(builder)
    result = goc3solve.solve(case, timeout=60, **{"allow_switching": True} | options)
    assert goc3solve.evaluate(case, result.solution).feasible
    return result, {
        uid: fields["on_status"].tolist()
        for uid, fields in goc3solve.arrays_by_uid(case, result.solution).items()
        if uid in case.branches.uid
    }


def test_opening_a_line_relieves_congestion():
    result, status = solve(congested(disconnection_cost=100.0), gap=1e-9)
    assert status == {"strong": [1, 1], "weak": [0, 0]} and result.z == pytest.approx(18000 - 100, abs=1)
    assert result.switched == 1 and result.switching_gain == pytest.approx(10800 - 100, abs=5)
    assert result.bound is not None and result.gap is None


def test_without_the_flag_nothing_is_switched():
    result, status = solve(congested(), allow_switching=False)
    assert status["weak"] == [1, 1] and result.z == pytest.approx(7200, abs=5)


def test_closing_a_spare_serves_load_that_was_shed():
    builder = market(hours=(1.0, 1.0), buses="ab", load_at="b", s_vio_cost=1e5)
    builder.line("only", "a", "b", mva_ub_nom=0.6)
    builder.transformer("spare", "a", "b", mva_ub_nom=0.6, connection_cost=50.0)["initial_status"]["on_status"] = 0
    result, status = solve(builder)
    assert status == {"only": [1, 1], "spare": [1, 1]} and result.z == pytest.approx(18000 - 50, abs=1)


def test_no_opening_lets_a_listed_contingency_split_the_grid():
    builder = congested(mva_ub_em=5.0)
    builder.contingency("strong")
    result, status = solve(builder)
    assert status == {"strong": [1, 1], "weak": [1, 1]} and result.z == pytest.approx(7200, abs=5)


@pytest.mark.parametrize(("cost", "weak"), [(11000.0, [1, 1]), (8000.0, [0, 0])])
def test_a_switch_must_earn_its_cost_over_the_whole_run_of_periods(cost, weak):
    result, status = solve(congested(disconnection_cost=cost))
    assert status["weak"] == weak and result.z == pytest.approx(max(7200, 18000 - cost), abs=5)


def test_a_closing_is_charged_for_its_own_overload():
    builder = market(buses="ab", load_at="b", s_vio_cost=1e5)
    builder.line("only", "a", "b", mva_ub_nom=0.6)
    for uid, rating in (("tiny", 0.01), ("ample", 1.0)):
        builder.line(uid, "a", "b", mva_ub_nom=rating)["initial_status"]["on_status"] = 0
    case = built(builder)
    start = replace(blank_solution(case), on=np.ones((1, 2), bool))
    window = make_windows(case, start, Commitment.of(case, start.on), [case.horizon], None)[0]
    solved = solve_window(context(case), window, Effort())
    ranked = rank_switches(case, measure(case, window, solved.solution), solved.duals[0], 1.0, np.zeros(3, bool))
    assert case.branches.uid[ranked.branch].tolist() == ["ample", "tiny"]
    # Either would take 0.3 pu off the full line, which is worth 9,000 a unit.
    assert ranked.expected == pytest.approx([2700, 2700 - 0.29e5], rel=0.01)


def test_the_dc_estimate_of_a_switch_is_the_change_in_the_overloads():
    case = built(congested())
    blank = blank_solution(case)
    start = replace(blank, p_on=np.ones_like(blank.p_on), va=np.array([[0.0, -0.5 * case.branches.x[0]]] * 2))
    (window,) = make_windows(case, start, Commitment.of(case, start.on), [slice(0, 1)], None)
    estimate = DcEstimate.of(case, measure(case, window, window.start), 1.0, 0.0, np.zeros(0))
    assert estimate.cost == pytest.approx(0.3e5, rel=0.01) and estimate.switched(1).cost == 0
    assert estimate.switched(0).cost == pytest.approx(0.8e5, rel=0.01)
