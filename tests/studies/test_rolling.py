import csv
import json
import signal
import subprocess

import numpy as np
import pytest
from helpers import ROOT, command, run_cli, wait_until

import goc3solve

STUDY, DATES = ROOT / "cases/study", ("2030-03-04", "2030-03-05")


def with_store(case):
    return goc3solve.add_storage(case, "battery", "Harbour", power_mw=30, energy_mwh=200)


def simulate(folder, **options):
    options = {"start": DATES[0], "days": 2, "look_ahead": 6, "work_limit": 3, "edit": with_store} | options
    return goc3solve.simulate(STUDY, output_dir=folder, **options)


@pytest.fixture(scope="module")
def rolled(tmp_path_factory):
    return (folder := tmp_path_factory.mktemp("days")), simulate(folder)


def test_the_kept_hours_are_one_feasible_plan_whose_cost_is_the_days_sum(rolled, tmp_path):
    folder, found = rolled
    document = json.loads(with_store(goc3solve.convert(STUDY, start=DATES[0], hours=48).case).source)
    document["network"]["storage"][0]["final_energy_lb"] = 0.0  # the look ahead refills it
    first, second = (json.loads((folder / date / "solution.json").read_text()) for date in DATES)
    for kind, items in first["time_series_output"].items():
        for item, later in zip(items, second["time_series_output"][kind]):
            item |= {key: values[:24] + later[key][:24] for key, values in item.items() if key != "uid"}
    (tmp_path / "both.json").write_text(json.dumps(first))
    joined = goc3solve.evaluate(goc3solve.read_case(document), tmp_path / "both.json")
    assert joined.feasible and -joined.z == pytest.approx(found.days["spend"].sum(), rel=1e-9)
    carried = json.loads((folder / DATES[1] / "case.json").read_text())["network"]["storage"][0]["initial_energy"]
    assert 100 * carried == pytest.approx(found.days["stored_mwh"][0]) and carried != pytest.approx(1.0, abs=0.01)


def test_the_table_balances_and_the_page_has_its_plots(rolled):
    with (rolled[0] / "days.csv").open() as file:
        days = list(csv.DictReader(file))
    for day in days:
        made = sum(float(value) for key, value in day.items() if key.startswith("mwh_from_"))
        assert 1 < made / (float(day["load_mwh"]) + float(day["charging_mwh"])) < 1.02
        assert float(day["unserved_mwh"]) == 0 and 10 < float(day["price_without_penalties"]) < 100
    assert tuple(day["date"] for day in days) == DATES and (rolled[0] / "days.html").read_text().count("<img") >= 3


def test_only_a_changed_day_is_solved_again(rolled):
    folder, first = rolled
    again = simulate(folder)
    assert again.resumed == 2 and np.array_equal(again.days["spend"], first.days["spend"])
    assert simulate(folder, days=1, work_limit=1).resumed == 0


def test_a_killed_simulation_resumes(tmp_path):
    arguments = "simulate", STUDY, "--from", DATES[0], "--days", 2, "--look-ahead", 0, "--work-limit", 1.5
    with subprocess.Popen(command(*arguments, "--output-dir", tmp_path), stderr=subprocess.DEVNULL) as process:
        wait_until((tmp_path / DATES[1] / "case.json").exists)
        process.send_signal(signal.SIGKILL)
    written = (plan := tmp_path / DATES[0] / "solution.json").stat().st_mtime_ns
    done = run_cli(*arguments, "--output-dir", tmp_path)
    assert "2 (1 before)" in done.stdout and plan.stat().st_mtime_ns == written


def test_a_span_beyond_the_series_is_refused_before_any_day_is_solved(tmp_path):
    with pytest.raises(goc3solve.InputError, match="has nothing for"):
        simulate(tmp_path, days=30)
    assert not list(tmp_path.iterdir())
