import json

import numpy as np
import pytest
from helpers import ROOT, built, market

import goc3solve


def z(case):
    return goc3solve.solve(case, timeout=60).z


@pytest.fixture(scope="module")
def study():
    return goc3solve.convert(ROOT / "cases/study", start="2030-03-04", hours=2).case


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda case: goc3solve.scale_load(case, 2), 18_000),
        (lambda case: goc3solve.change_offers(case, "generator", factor=3), 7000),
        (lambda case: goc3solve.change_offers(case, "generator", price=50), 5000),
        (lambda case: goc3solve.add_generator(case, "new", "a", capacity_mw=40, price=5), 9200),
        (lambda case: goc3solve.take_out(case, "generator"), 0),
        (lambda case: goc3solve.derate(case, "generator", factor=0.1), 4500),
    ],
)
def test_an_edit_counts_in_megawatts_and_dollars(edit, expected):
    case = goc3solve.read_case(market().document)
    source = case.source
    assert z(edit(case)) == pytest.approx(expected, abs=0.1)
    assert case.source == source


def test_taking_a_line_out_drops_the_outages_that_would_split_the_grid(study, caplog):
    case = goc3solve.take_out(study, "L45")
    assert sorted(case.branches.uid[case.contingencies.branch]) == ["L12", "L13", "L23"]
    assert "would split the grid" in caplog.text and "L24" in case.notes[-1]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda case: goc3solve.take_out(case, "L99"), "no branch, shunt or device 'L99'"),
        (lambda case: goc3solve.scale_load(case, [1, 2, 3]), "has 3 values"),
        (lambda case: goc3solve.change_rating(case, "City_gas", factor=2), "no branch 'City_gas'"),
        (lambda case: goc3solve.derate(case, "City_gas", factor=0, hours=(5, 9)), "none of the case's 2 hours"),
        (lambda case: goc3solve.add_storage(case, "new", "City", power_mw=1, energy_mwh=1, efficiency=85), "at most 1"),
        (lambda case: goc3solve.scale_load(case, -1), "at least 0"),
        (lambda case: goc3solve.change_offers(case, fuel="Peat"), "Coal, Gas, Oil, Wind"),
        (lambda case: goc3solve.add_generator(case, "City_gas", "City", capacity_mw=1, price=1), "City_gas"),
        (lambda case: goc3solve.take_out(case, "L24", "L35"), "L24.*L35.*split|split.*L35"),
    ],
)
def test_a_wrong_edit_says_what_is_wrong(study, edit, message):
    with pytest.raises(goc3solve.InputError, match=message):
        edit(study)


def test_taking_a_unit_out_leaves_one_whose_name_begins_alike(study):
    case = goc3solve.add_generator(study, "City_gas_to", np.int64(4), capacity_mw=1, price=1)
    assert set(case.devices.uid) - set(goc3solve.take_out(case, "City_gas").devices.uid) == {"City_gas"}
    assert goc3solve.scale_load(study, 2, buses=np.int64(4)).source == goc3solve.scale_load(study, 2, buses=[4]).source


def test_a_written_case_reads_back(study, tmp_path):
    goc3solve.write_case(study, tmp_path / "case.json")
    assert goc3solve.read_case(json.loads((tmp_path / "case.json").read_text())).source == study.source


def test_a_start_survives_added_and_removed_equipment(study):
    start = goc3solve.solve(study, timeout=60)
    case = goc3solve.add_generator(
        goc3solve.take_out(study, "Harbour_peaker", "L23"), "new", 4, capacity_mw=50, price=1
    )
    assert goc3solve.solve(case, timeout=60, start=start.solution).z == pytest.approx(z(case), rel=1e-3)
    with pytest.raises(goc3solve.InputError):
        goc3solve.solve(built(market()), start=start.solution)


def test_a_rating_changes_before_and_after_outages(study):
    before, after = study.branches, goc3solve.change_rating(study, "L24", "L24", factor=1.5).branches
    for name in ("rating", "emergency_rating"):
        assert getattr(after, name) / getattr(before, name) == pytest.approx(np.where(before.uid == "L24", 1.5, 1))


@pytest.mark.parametrize(("factor", "hours", "most"), [(0, (0, 2), 0), (0, (3, 5), 0), (0.5, (0, 9), 1.1)])
def test_a_unit_is_derated_or_out_for_just_those_hours(factor, hours, most):
    case = goc3solve.convert(ROOT / "cases/study", start="2030-03-04T08:00", hours=14).case
    case = goc3solve.derate(case, "Mill_coal", factor=factor, hours=hours)
    result = goc3solve.solve(case, work_limit=2)
    power = goc3solve.evaluate(case, result.solution).power[:, case.devices.uid == "Mill_coal"]
    assert power[slice(*hours)].max() <= most + 1e-8 < power[-3:].max()


def test_start_costs_follow_the_offers_only_if_asked(study):
    costs = [goc3solve.change_offers(study, "Mill_coal", factor=2, starts=asked) for asked in (False, True)]
    assert [case.devices.startup_cost[case.devices.uid == "Mill_coal"][0] for case in costs] == [4000, 8000]
