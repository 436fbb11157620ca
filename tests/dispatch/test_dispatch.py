from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from helpers import (
    SEEDS,
    VALLEY,
    built,
    context,
    market,
    random_commitment,
    solve_logged,
)
from hypothesis import given, settings
from random_case import random_case

import goc3solve
from goc3solve.data.document import DEVICES
from goc3solve.data.read_case import parse_case
from goc3solve.dispatch.ac_window import Effort, _turned, solve_window
from goc3solve.dispatch.point import balancing_angles, dc_angles, measure
from goc3solve.dispatch.prices import Prices
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.evaluate import evaluate
from goc3solve.search.repair import fitted_reserves, repair
from goc3solve.subsolvers.first_solution import blank_solution


def test_energy_moves_to_the_period_that_values_it(tmp_path):
    builder = market(hours=(1.0, 1.0, 1.0), e_vio_cost=1e6)
    builder.network[DEVICES][0]["energy_req_ub"] = [[0, 3, 1.0]]
    builder.timed[DEVICES][1]["cost"] = [[[price, 1.0]] for price in (2000.0, 3000.0, 9000.0)]
    assert solve_logged(built(builder), tmp_path)[0].z == pytest.approx(8000, abs=0.1)


def test_a_shunt_is_rounded_with_no_imbalance_left(tmp_path):
    builder = market(buses="ab", load_at="b")
    builder.line("line", "a", "b", r=0.02)
    builder.timed[DEVICES][1] |= {"q_lb": [0.57], "q_ub": [0.57]}
    builder.shunt("capacitor", "b", bs=0.25, step_ub=4)
    result, _ = solve_logged(case := built(builder), tmp_path)
    assert result.solution.step.tolist() == [[2]] and goc3solve.evaluate(case, result.solution).summary["phys_feas"]


@pytest.mark.parametrize(("tie", "turned"), [({"r": 1e-5, "x": 0.0}, False), ({"r": 0.0, "x": 1e-5}, True)])
def test_a_cold_start_takes_dc_angles_unless_they_drive_a_huge_flow(tie, turned):
    builder = market(buses="ab", load_at="b")
    builder.line("line", "a", "b", x=0.1)
    builder.line("tie", "a", "b", **tie)
    case = built(builder)
    start = replace(blank_solution(case), on=case.devices.on_ub, p_on=np.ones((1, 2)))
    (window,) = make_windows(case, start, Commitment.of(case, start.on), [case.horizon], None)
    flat = measure(case, window, start)
    point = _turned(case, window, flat, dc_angles(case, flat)) or flat
    assert point.solution.va.any() == turned and point.operation.flows.apparent.max() < 1.1


@pytest.mark.parametrize("impedance", [{"x": -0.1}, {"r": -0.001}, {"r": 0.001, "x": 0.0}])
def test_odd_impedances_in_a_single_period(impedance, tmp_path):
    builder = market(buses="ab", load_at="b")
    for uid in ("one", "two"):
        builder.line(uid, "a", "b", **impedance)
        builder.contingency(uid)
    assert solve_logged(built(builder), tmp_path)[0].z >= 8995


def noisy_solution(case, on, rng):
    blank = replace(blank_solution(case), on=on)
    return replace(
        blank,
        **{
            name: values + 2 * rng.normal(size=values.shape)
            for name, values in vars(blank).items()
            if values.dtype != bool
        },
    )


@settings(max_examples=40)
@given(SEEDS)
def test_repair_makes_any_perturbed_solution_feasible(seed):
    case, rng = parse_case(random_case(seed)), np.random.default_rng(seed)
    assert evaluate(case, repair(case, noisy_solution(case, random_commitment(case, rng), rng)), False).violations == []


@settings(max_examples=15)
@given(SEEDS)
def test_leaving_out_plentiful_reserves_costs_nothing(seed):
    case, rng = parse_case(random_case(seed)), np.random.default_rng(seed)
    price = case.devices.reserve_price * (rng.random(case.devices.reserve_price.shape) < 0.2)
    zones = {
        name: replace(zones, share=zones.share / 50, requirement=zones.requirement / 50)
        for name, zones in vars(case).items()
        if name.endswith("_zones")
    }
    case = replace(case, devices=replace(case.devices, reserve_price=price), **zones)
    start = repair(case, noisy_solution(case, random_commitment(case, rng), rng))
    start = replace(blank_solution(case), on=start.on, p_on=start.p_on, q=start.q, reserves=start.reserves)
    commitment = Commitment.of(case, start.on)
    (window,) = make_windows(case, start, commitment, [slice(0, 1)], None)
    lean = solve_window(context(case), window, Effort())
    with patch("goc3solve.dispatch.lazy_constraints._PLENTY", np.inf):
        full = solve_window(context(case), window, Effort())
    operations = [measure(case, window, solved.solution).operation for solved in (lean, full)]
    if all(operation.imbalance[0] < 0.1 for operation in operations):  # else there are many local optima
        assert operations[0].surplus == pytest.approx(operations[1].surplus, rel=1e-4)
    for name, short in operations[0].shortfall.items():
        assert short == pytest.approx(operations[1].shortfall[name], abs=1e-5)
    found = lean.solution
    fitted = fitted_reserves(case, window.periods, window.commitment, found.p_on, found.q, found.reserves)
    assert fitted == pytest.approx(found.reserves, abs=1e-6)


@pytest.mark.parametrize(("demand", "modelled"), [(1.0, False), (4.9, True)])
def test_a_reserve_zone_joins_a_solve_once_it_runs_short(demand, modelled):
    builder = market(demand=demand)
    builder.network[DEVICES][0]["p_ramp_res_up_online_ub"] = 5.0
    builder.zone("zone", builder.network["bus"], 1e5, RAMPING_RESERVE_UP=0.5)
    case = built(builder)
    start = repair(case, replace(blank_solution(case), on=case.devices.on_ub))
    (window,) = make_windows(case, start, Commitment.of(case, start.on), [case.horizon], None)
    solved = solve_window(context(case), window, Effort())
    assert evaluate(case, repair(case, solved.solution)).z == pytest.approx(9000 * min(demand, 4.5), rel=1e-6)
    assert Prices.of(case, solved.duals).active.any() == modelled


def test_turning_the_angles_carries_off_most_of_a_redispatch():
    case = goc3solve.read_case(VALLEY)
    start = repair(case, replace(blank_solution(case), on=case.devices.on_ub))
    (window,) = make_windows(case, start, Commitment.of(case, start.on), [slice(9, 10)], None)
    solution = solve_window(context(case), window, Effort()).solution
    p_on = solution.p_on.copy()
    p_on[0, np.flatnonzero(case.devices.is_producer)[[0, -1]]] += 0.1, -0.1
    moved = measure(case, window, replace(solution, p_on=p_on))
    turned = measure(case, window, replace(moved.solution, va=balancing_angles(case, moved)))
    assert abs(turned.operation.gap_p).sum() < 0.2 * abs(moved.operation.gap_p).sum()
