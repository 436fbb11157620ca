"""The commands and the code of docs/study.md, run in order, and what that page says of their results."""

import csv
import json
import re
import shlex
import time
from collections import defaultdict

import numpy as np
import pytest
from helpers import ROOT
from pypower.api import ppoption, runpf

import goc3solve
from goc3solve.cli.main import commands
from goc3solve.converters.read_matpower import read_struct


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "cases").symlink_to(ROOT / "cases")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("goc3solve.cli.guard.set_alarm", lambda *_: None)
        patch.setattr("goc3solve.cli.solve.process_start", time.monotonic)
        for language, text in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/study.md").read_text(), re.DOTALL):
            if language == "python":
                exec(text, {})
                continue
            for _, *words in map(shlex.split, text.splitlines()):
                assert (
                    commands.main(
                        words if words[0] in commands.commands else ["solve", *words, "--workers", "1"],
                        standalone_mode=False,
                    )
                    == 0
                )
    return folder


def rows(study, name):
    with (study / f"tables/{name}.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_day_is_balanced_and_proven(study):
    score = goc3solve.evaluate(study / "monday.json", study / "monday-plan.json").summary
    end = json.loads((study / "monday-plan.log.jsonl").read_text().splitlines()[-1])
    assert score["sum_bus_t_z_p"] + score["sum_bus_t_z_q"] < 1e-4 * end["spend"]
    assert end["reason"] == "gap reached" and 0 <= end["cost_gap"] <= 0.01


def test_the_parts_by_limit_add_up_and_name_the_outage(study):
    parts, total = rows(study, "congestion"), defaultdict(float)
    for part in parts:
        total[part["uid"], part["period"]] += float(part["lmp_congestion"])
    for bus in rows(study, "buses"):
        assert total[bus["uid"], bus["period"]] == pytest.approx(float(bus["lmp_congestion"]), abs=1e-4)
    dearest = max(parts, key=lambda part: float(part["lmp_congestion"]) * (part["name"] == "City"))
    assert (dearest["branch"], dearest["component"]) == ("L24", "L35")
    assert max((abs(float(part["lmp_congestion"])) for part in parts if part["limit"] == "others"), default=0) < 0.02


def test_the_tables_and_the_report_keep_the_users_names(study):
    assert {(row["name"], row["area"]) for row in rows(study, "buses")} >= {("Moor", "North"), ("City", "South")}
    assert {row["fuel"] for row in rows(study, "devices")} == {"", "Wind", "Coal", "Gas", "Oil"}
    assert all(word in (study / "report.html").read_text() for word in ("Harbour", "L24", "L35"))


@pytest.mark.parametrize("period", [0, 18])
def test_a_power_flow_from_flat_voltages_reproduces_an_exported_period(study, period):
    struct = read_struct(study / f"tables/matpower/period_{period}.m")
    bus = struct["bus"].copy()
    bus[bus[:, 1] != 3, 7:9] = 1.0, 0.0
    given = {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": struct["gen"], "branch": struct["branch"]}
    solved, converged = runpf(given, ppoption(VERBOSE=0, OUT_ALL=0))
    ours = goc3solve.arrays_by_uid(study / "monday.json", study / "monday-plan.json")
    voltages = [ours[f"bus_{k}"]["vm"][period] * np.exp(1j * ours[f"bus_{k}"]["va"][period]) for k in range(1, 6)]
    assert converged
    assert abs(solved["bus"][:, 7] * np.exp(1j * np.radians(solved["bus"][:, 8])) - voltages).max() < 1e-6


def test_the_what_if_settles_within_its_range(study):
    found = json.loads((study / "tidal/what-if.json").read_text())
    assert found["effect_range"][0] <= found["effect"] <= found["effect_range"][1] and found["settled"]
    assert found["spend"][0] == pytest.approx(
        -goc3solve.evaluate(study / "monday.json", study / "monday-plan.json").z, rel=0.01
    )


def test_compare_counts_the_new_unit_and_its_energy(study):
    case, plan = study / "tidal.json", study / "tidal/edited-plan.json"
    found = goc3solve.compare(study / "monday.json", study / "tidal/plan.json", plan, other_case=case)
    buses = goc3solve.export(case, plan)["buses"]
    price = buses["lmp"][buses["name"] == "Harbour"]
    before, after = found["energy_mwh"]["Tide"]
    assert before == 0 and 0 < 40 * (price > 5.1).sum() - 1 <= after <= 40 * (price > 4.9).sum() + 1
    assert "Harbour_tidal" in [unit["uid"] for unit in found["units"]] and found["status_changes"] >= 24
    assert found["z"][1] == pytest.approx(goc3solve.evaluate(case, plan).z)


def test_a_solution_is_within_any_gap_of_itself(study):
    found = goc3solve.compare(study / "monday.json", *[study / "monday-plan.json"] * 2)
    assert (found["status_changes"], found["within_proven_gap"], found["z"][0]) == (0, True, found["z"][1])


def test_the_days_are_served_and_the_next_case_begins_where_the_plan_ends(study):
    with (study / "days/days.csv").open() as file:
        assert [(day["date"][-2:], float(day["unserved_mwh"])) for day in csv.DictReader(file)] == [
            ("04", 0),
            ("05", 0),
        ]
    ended = goc3solve.evaluate(study / "monday.json", study / "monday-plan.json").power[-1]
    assert goc3solve.read_case(study / "tuesday.json").devices.initial_p == pytest.approx(ended, abs=1e-6)
