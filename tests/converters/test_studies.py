"""Small folders and edits whose right cost is known, from ../shared/faults/studies."""

import pytest
from helpers import shared

import goc3solve
from goc3solve import InputError

DAY = "2031-05-05"


def converted(name, **options):
    return goc3solve.convert(shared(f"faults/studies/{name}"), **options).case


def solved(case):
    return goc3solve.solve(case, timeout=120, workers=1, cost_gap=1e-5)


@pytest.mark.parametrize(
    ("name", "start", "hours", "spend"),
    [
        ("54_derated_coal", DAY, 4, 19_800), ("55_hot_heat_only", DAY, 2, 8000), ("55_no_warm_heat", DAY, 2, 8000),
        ("57_first_hour_stop", DAY, 4, 28_000), ("60_two_time_zones", f"{DAY}T10:00-05:00", 4, 2400),
        ("61_autumn_offsets", "2031-11-02", 4, 13_800), ("61_long_day", "2031-11-01", 6, 18_000),
        ("62_two_hour_periods", DAY, 6, 21_600), ("64_share_above_one", DAY, 2, 15_300),
        ("65_two_column_reserves", DAY, 2, 4800), ("66_nobody_may_hold", DAY, 2, 2400),
        ("66_who_may_hold", DAY, 2, 3600), ("68_minimum_flow", DAY, 2, 300), ("71_blank_maximum", DAY, 2, 4800),
    ],
)  # fmt: skip
def test_a_folder_costs_what_its_files_say(name, start, hours, spend):
    assert solved(converted(name, start=start, hours=hours)).spend == pytest.approx(spend, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("60_two_time_zones", f"{DAY}T10:00", r"offsets -5 h and \+0 h"),
        ("61_long_day", "2031-11-02", "2031-11-02 has a period 25"),
        ("67_json_pointers", DAY, "timeseries_pointers.json: is in Sienna's layout"),
        ("67_no_day_ahead_series", DAY, "'roof_pv' has a real-time series, but no day-ahead one"),
        ("72_sienna_pointers", DAY, "Sienna's layout"),
    ],
)
def test_a_folder_that_is_ambiguous_is_refused(name, start, message):
    with pytest.raises(InputError, match=message):
        converted(name, start=start, hours=2)


def test_a_day_begins_at_its_own_hour_of_the_look_ahead():
    first = converted("56_look_ahead", start=f"{DAY}T22:00", hours=4)
    second = converted("56_look_ahead", start="2031-05-06", hours=2, after=(first, solved(first).solution))
    assert solved(second).spend == pytest.approx(9000, rel=1e-4)


def test_a_unit_that_ends_a_day_too_hot_to_stop_runs_on():
    first = converted("57_fleet_after/day1.json")
    second = converted("57_fleet_after/day2.json", after=(first, solved(first).solution))
    assert solved(second).spend == pytest.approx(21_750, rel=1e-4)


def test_a_unit_that_comes_back_from_an_outage_pays_for_its_start():
    first = goc3solve.take_out(converted("58_back_from_outage", start=f"{DAY}T22:00", hours=2), "coal")
    second = converted("58_back_from_outage", hours=2, after=(first, solved(first).solution))
    assert solved(second).spend == pytest.approx(8000, rel=1e-4)


@pytest.mark.parametrize(("division", "factor", "spend"), [(None, 1.5, 1500), (2, [1.0, 2.0] * 24, 72_000)])
def test_a_load_that_depends_on_its_voltage_scales_whole(division, factor, spend):
    case = goc3solve.scale_load(converted("70_voltage_dependent.raw", division=division), factor)
    assert solved(case).spend == pytest.approx(spend, rel=1e-4)
