"""Stores, against a plain LP that shares nothing with the package."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import built, run_cli
from random_case import random_case
from scipy.optimize import linprog

import goc3solve
from goc3solve.data.case import RRU_ON
from goc3solve.data.document import CaseBuilder

HOURS, DEMAND = np.array([1.0, 0.5, 2.0, 1.0, 0.5, 1.0]), np.array([60.0, 40.0, 90.0, 190.0, 230.0, 120.0])
PLANTS = (100.0, 10.0), (80.0, 30.0), (200.0, 90.0)  # MW and $/MWh


def system(plants=PLANTS, reserve=0.0):
    builder = CaseBuilder(HOURS.tolist())
    builder.zone("zone", [builder.bus("a")], 1e5, RAMPING_RESERVE_UP=reserve / 100)
    for k, (size, price) in enumerate(plants):
        builder.device(f"plant {k}", "a", "producer", [[100 * price, size / 100]], p_ub=size / 100, on_status_lb=1)
    demand = (DEMAND / 100).tolist()
    builder.device("load", "a", "consumer", [[0.0, 9.0]], p=demand[0], p_lb=demand, p_ub=demand, on_status_lb=1)
    return built(builder)


def least_cost(power, energy, efficiency, initial):
    """The columns are each plant's output, the discharge and the charge, by period."""
    count, way = len(HOURS), np.sqrt(efficiency)
    balance, summed = np.kron([1, 1, 1, 1, -1], np.eye(count)), np.tril(np.ones((count, count))) * HOURS
    gained = np.kron([0, 0, 0, -1 / way, way], summed)
    limits = np.concatenate([np.full(count, energy - initial), np.full(count - 1, initial), [0.0]])
    sizes, prices = zip(*PLANTS, (power, 0.0), (power, 0.0))
    bounds = [(0, size) for size in np.repeat(sizes, count)]
    return linprog(np.kron(prices, HOURS), np.vstack([gained, -gained]), limits, balance, DEMAND, bounds).fun


def stored(case, power=50, energy=80, efficiency=0.81, initial=20):
    sizes = {"power_mw": power, "energy_mwh": energy, "efficiency": efficiency, "initial_mwh": initial}
    return goc3solve.add_storage(case, "store", "a", **sizes)


@pytest.mark.parametrize("sizes", [(50, 80, 1.0, 20), (50, 80, 0.81, 80), (20, 500, 0.9, 0), (90, 30, 0.2, 10)])
def test_the_cost_and_the_bound_are_those_of_a_plain_lp(sizes):
    result, cost = goc3solve.solve(stored(system(), *sizes), cost_gap=1e-4, work_limit=5), least_cost(*sizes)
    assert result.spend == pytest.approx(cost, rel=1e-4) and cost < least_cost(0, 0, 1, 0)
    assert cost * (1 - 1e-3) < -result.bound <= cost * (1 + 1e-9)


def test_a_store_burns_no_power_at_negative_prices():
    case = stored(system([(400.0, -50.0)]), efficiency=0.5)
    result = goc3solve.solve(case, work_limit=3)
    power = goc3solve.arrays_by_uid(case, result.solution)
    assert np.minimum(power["store"]["p_on"], power["store_charging"]["p_on"]).max() < 1e-8
    assert result.spend < -50 * (HOURS @ DEMAND) - 100 and goc3solve.evaluate(case, result.solution).feasible


def test_reserves_go_only_as_far_as_the_energy():
    case = stored(system(reserve=40), energy=10, efficiency=1.0, initial=10)
    solution = goc3solve.solve(case, work_limit=3).solution
    energy = goc3solve.export(case, solution)["devices"]
    energy = energy["stored_mwh"][energy["uid"] == "store"]
    held = 100 * solution.reserves[:, RRU_ON, case.devices.in_store].sum(axis=1)
    assert held * HOURS == pytest.approx(energy, abs=1e-3) and energy.min() > 9.9


@pytest.mark.parametrize(
    ("given", "taken", "key"),
    [(0.0, 0.5, "t_e_max"), (0.5, 0.0, "t_e_min"), (0.01, 0.0, "e_final"), (0.01, 0.02, "t_p_both")],
)
def test_the_scorer_holds_each_of_a_stores_limits(given, taken, key):
    case = stored(system())
    solution = goc3solve.solve(case, work_limit=0.01).solution
    power = solution.p_on.copy()
    power[:, case.devices.in_store] = given, taken
    found = goc3solve.evaluate(case, replace(solution, p_on=power, reserves=0 * solution.reserves))
    assert f"viol_storage_{key}" in {violation.key for violation in found.violations}


@pytest.mark.parametrize(("seed", "algorithm"), [(1, "anytime"), (2, "anytime"), (3, "tailored"), (4, "basic")])
def test_any_algorithm_keeps_a_store_on_a_random_grid_and_below_both_bounds(seed, algorithm):
    case = goc3solve.add_storage(random_grid(seed), "store", "bus 1", power_mw=40, energy_mwh=60)
    result = goc3solve.solve(case, algorithm=algorithm, work_limit=2)
    assert goc3solve.evaluate(case, result.solution).feasible
    for method in ("periods", "coupled"):
        assert goc3solve.bound(case, method=method, solution=result.solution, work_limit=2).bound >= result.z


def random_grid(seed):
    return goc3solve.read_case(random_case(seed, buses=4, devices=6, periods=4))


def test_only_a_case_with_a_store_is_unofficial(tmp_path):
    case = stored(plain := system())
    assert json.loads(goc3solve.take_out(case, "store").source) == json.loads(plain.source)
    for each, is_unofficial in ((plain, False), (case, True)):
        goc3solve.write_case(each, tmp_path / "case.json")
        done = run_cli("check", tmp_path / "case.json")
        assert ("not in the official format" in done.stdout + done.stderr) == is_unofficial


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"efficiency": 85}, "'store', field 'efficiency'"),
        ({"initial_energy": 9.0}, "between 0 and energy_ub"),
        ({"consumer": "load"}, "p_lb of 0"),
        ({"producer": "nothing"}, "nothing"),
    ],
)
def test_a_wrong_store_is_named(change, message):
    document = json.loads(stored(system()).source)
    document["network"]["storage"][0] |= change
    with pytest.raises(goc3solve.InputError, match=message):
        goc3solve.read_case(document)
