import json

import pytest
from helpers import built, fleet, market, run_cli

import goc3solve


@pytest.fixture(scope="module")
def congested():
    """The line carries 50 of the 100 MW. The rest costs 20 $/MWh more."""
    case = market(hours=(1.0, 1.0), buses="ab", load_at="b", s_vio_cost=1e5)
    case.line("line", "a", "b", r=0.0, x=0.01, mva_ub_nom=0.5)
    case.device("local", "b", "producer", [[3000.0, 5.0]], p_ub=5.0, q_lb=-5.0, q_ub=5.0)
    return built(case)


def test_no_edit_has_no_effect_though_neither_search_is_finished():
    found = goc3solve.what_if(case := fleet(30, seed=1), case, work_limit=4)
    assert found.effect == pytest.approx(0, abs=0.01) and "includes zero" in found.verdict
    assert found.effect_range[0] <= 0 <= found.effect_range[1]


def test_the_command_proves_a_saving_and_writes_both_plans_and_a_page(congested, tmp_path):
    cases = tmp_path / "<i>case.json", tmp_path / "edited.json"
    for case, path in zip((congested, goc3solve.change_rating(congested, "line", factor=1.5)), cases):
        goc3solve.write_case(case, path)
    done = run_cli("what-if", *cases, "--output-dir", tmp_path / "out", "--work-limit", 8, "--json")
    found, page = json.loads(done.stdout), (tmp_path / "out/what-if.html").read_text()
    assert found["spend"] == pytest.approx([4000, 3000], abs=1) and found["effect"] == pytest.approx(-1000, abs=1)
    assert found["effect_range"][0] <= -1000 + 0.1 and -1000 - 0.1 <= found["effect_range"][1] < 0
    for case, plan, z in zip(cases, ("plan.json", "edited-plan.json"), found["z"]):
        assert goc3solve.evaluate(case, tmp_path / "out" / plan).z == pytest.approx(z)
    assert "saves $" in page and "includes zero" not in page and "&lt;i&gt;case.json" in page and "<i>" not in page


def test_a_short_study_keeps_the_better_plans_of_an_earlier_one(tmp_path):
    edited = goc3solve.scale_load(case := fleet(12, seed=2), 1.1)
    long, short = (goc3solve.what_if(case, edited, output_dir=tmp_path, work_limit=limit) for limit in (8, 2))
    assert long.effect > 0 and all(later >= earlier for earlier, later in zip(long.z, short.z))


def test_cases_of_other_periods_are_refused(congested):
    with pytest.raises(goc3solve.InputError, match="different periods"):
        goc3solve.what_if(congested, built(market()))
