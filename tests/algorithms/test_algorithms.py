import csv
import json
import re

import pytest
from case_parts import save
from helpers import THREE_BUSES, VALLEY, built, market, run_cli, scripted, shared, solve_logged, stages

import goc3solve
from goc3solve import work
from goc3solve.algorithms.pacing import Pace
from goc3solve.data.document import DEVICES, CaseBuilder


def test_tailored_runs_the_papers_stages_and_schedule(tmp_path):
    result, log = solve_logged(VALLEY, tmp_path, algorithm="tailored")
    for name in ("cone", "commitment"):
        assert [(entry["iteration"], entry["rho"]) for entry in stages(log, name)] == [
            (k + 1, 10.0**k) for k in range(10)
        ]
    order = [entry["stage"] for entry in log if entry["stage"] not in ("cone", "commitment", "save")]
    assert order[2:] == ["ramp intervals", "final AC solves", "contingency screening", "contingency re-solves", "end"]
    assert stages(log, "contingency re-solves")[0]["gain"] > 0
    scores = [entry["z"] for entry in stages(log, "save")]
    assert scores == sorted(scores) and scores[-1] == result.z and log[1]["stage"] == "save"


def test_a_short_budget_spreads_the_penalties_evenly_up_to_1e9():
    chosen = []
    with scripted(2) as scheduler:
        scheduler.work_limit = 125.0
        for rho in Pace(scheduler, "cone").penalties(final_cost=4.0):
            chosen.append(rho)
            for name in ("cone", "commitment"):
                with scheduler.stage(name):
                    work.advance(10.0)
    assert chosen == [1.0, 1e3, 1e6, 1e9]


def test_basic_closes_the_disagreement_as_rho_grows(tmp_path, monkeypatch):
    monkeypatch.setattr("goc3solve.algorithms.basic._SLOW", 1.8)
    result, log = solve_logged(THREE_BUSES, tmp_path, algorithm="basic")
    disagreement = [entry["disagreement"] for entry in stages(log, "commitment")]
    assert result.z > 0 and disagreement[-1] < 1e-2 and disagreement[0] > 10


def test_basic_frees_real_power_when_time_ends_before_the_blocks_agree(tmp_path, monkeypatch):
    monkeypatch.setattr("goc3solve.algorithms.pacing.Pace.iterations_that_fit", lambda *_: 0)
    result, log = solve_logged(THREE_BUSES, tmp_path, algorithm="basic")
    assert stages(log, "commitment")[-1]["disagreement"] > 10 and len(stages(log, "final AC solves")) == 2
    fixed, freed = (entry["z"] for entry in stages(log, "save")[-2:])
    assert fixed < -1e7 and freed == result.z > 0.1 * fixed


def test_anytime_proves_its_gap(tmp_path):
    result, log = solve_logged(VALLEY, tmp_path, gap=5e-4)
    assert result.reason == "gap reached" and 0 <= result.gap <= 5e-4 and log[-1]["gap"] == result.gap


@pytest.mark.parametrize(("name", "work_limit"), [("C3S0N00003D1_scenario_003", 60), ("features_N00037D1", 10)])
def test_official_cases_reach_their_references(name, work_limit):
    with shared("cases/reference.csv").open() as file:
        reference = next(row for row in csv.DictReader(file) if row["case"] == name)
    case = goc3solve.read_case(shared(f"cases/{name}.json.gz"))
    assert goc3solve.solve(case, work_limit=work_limit, workers=1, gap=1e-4).z >= float(reference["best_z"]) * (
        1 - 1e-4
    )
    assert goc3solve.bound(case, method="periods").bound == pytest.approx(float(reference["periods_bound"]), rel=1e-6)


def negative_prices(builder):
    builder.timed[DEVICES][0]["cost"] = [[[-500.0, 5.0]]] * builder.periods


def all_off(builder):
    for device in builder.network[DEVICES]:
        device["initial_status"] |= {"on_status": 0, "accu_up_time": 0.0, "accu_down_time": 9.0}


def long_minimum_times(builder):
    all_off(builder)
    builder.network[DEVICES][0] |= {"in_service_time_lb": 100.0, "down_time_lb": 10.0}


def must_stop_slowly(builder):
    builder.network[DEVICES][0] |= {"p_shutdown_ramp_ub": 0.5, "p_ramp_down_ub": 0.5}
    builder.network[DEVICES][0]["initial_status"]["p"] = 1.0
    builder.timed[DEVICES][0]["on_status_ub"] = [1, 0]


def costly_duty(builder):
    builder.network[DEVICES][0]["on_cost"] = 20000.0
    builder.timed[DEVICES][0]["on_status_lb"] = [1, 1]


def without(kind):
    def remove(builder):
        for section in (builder.network, builder.timed):
            section[DEVICES] = [device for device in section[DEVICES] if device["uid"] not in kind]

    return remove


@pytest.mark.parametrize("algorithm", ["anytime", "tailored"])
@pytest.mark.parametrize(
    ("change", "z"),
    [
        (negative_prices, 21000), (all_off, 18000), (long_minimum_times, 9000), (must_stop_slowly, 4500),
        (costly_duty, -22000), (without(["load"]), 0), (without(["load", "generator"]), 0),
    ],
)  # fmt: skip
def test_odd_one_bus_cases_reach_their_known_optimum(change, z, algorithm, tmp_path):
    change(builder := market(hours=(1.0, 1.0)))
    result, _ = solve_logged(
        built(builder), tmp_path, algorithm=algorithm, gap=1e-6 if algorithm == "anytime" else None
    )
    assert result.z == pytest.approx(z, abs=0.1 if algorithm == "anytime" else 1)
    assert result.bound is None or result.bound == pytest.approx(z, abs=1)


def test_the_search_gives_up_load_when_that_lets_a_unit_stop(solved, tmp_path):
    start = json.loads(solved.read_text())
    gas = start["time_series_output"][DEVICES][1]
    assert gas["on_status"] == [0] * 8 + [1] * 7 + [0] * 3
    gas["on_status"][7], gas["p_on"][7] = 1, 0.3
    gas["p_nsyn_res"][7] = gas["p_ramp_res_up_offline"][7] = 0.0
    result, _ = solve_logged(THREE_BUSES, tmp_path, start=save(start, tmp_path / "start.json"))
    assert not result.solution.on[7, 1]


@pytest.mark.parametrize(("bid", "least"), [(-1000.0, 0.0), (-3000.0, 0.5)])
def test_tailored_recovers_from_power_that_its_relaxation_burnt(bid, least, tmp_path):
    builder = CaseBuilder([1.0] * 3)
    for bus in "ab":
        builder.bus(bus)
    builder.line("line", "a", "b", r=0.02, x=0.06, mva_ub_nom=10.0)
    reactive, ramps = {"q_lb": -9.0, "q_ub": 9.0}, {"p_ramp_up_ub": 0.5, "p_ramp_down_ub": 0.5}
    builder.device("wind", "a", "producer", [[bid, 4.0]], p=1.0, p_lb=least, p_ub=4.0, **reactive, **ramps)
    builder.device("load", "b", "consumer", [[1000.0, 1.0]], p_ub=1.0, **reactive)
    result, _ = solve_logged(built(builder), tmp_path, algorithm="tailored")
    assert result.imbalance is None and result.z >= 0.95 * solve_logged(built(builder), tmp_path)[0].z


@pytest.mark.parametrize("algorithm", ["anytime", "tailored", "basic"])
def test_a_costly_imbalance_is_in_the_summary_with_its_place(algorithm, tmp_path):
    builder = market(hours=(1.0, 1.0), demand=7.0)
    builder.timed[DEVICES][1] |= {"p_lb": [1.0, 7.0], "on_status_lb": [1, 1]}
    done = run_cli(save(builder.document, tmp_path / "case.json"), "--algorithm", algorithm, cwd=tmp_path)
    assert re.search("imbalance: +costs", done.stdout) and "2 pu of real power at bus 'a' in period 1" in done.stdout
