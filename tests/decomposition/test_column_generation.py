"""Prices, rounding and the search, on fleets small enough for one MILP to check."""

import csv
import json

import numpy as np
import pytest
from case_parts import save
from helpers import THREE_BUSES, add_fleet, built, context, fleet, market, read_log, run_cli, stages

import goc3solve
from goc3solve.alternation.bus_milps import CROWD
from goc3solve.data.document import CaseBuilder
from goc3solve.decomposition import coordinate_descent
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.coupling import add_coupling
from goc3solve.decomposition.diving import dived
from goc3solve.decomposition.network_model import NetworkModel
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.decomposition.subproblems import by_device
from goc3solve.decomposition.unit import paths
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.devices import add_scheduled_devices
from goc3solve.formulation.timing import status_bounds
from goc3solve.search.repair import schedulable
from goc3solve.search.workers import Alone
from goc3solve.security.pool import LimitPool
from goc3solve.solvers.choices import Backends
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.solve import solve_linear
from goc3solve.subsolvers.first_solution import blank_solution
from goc3solve.work import UNLIMITED


def optimum(case, rows):
    model = Builder(case, case.horizon)
    status, output = add_scheduled_devices(model, *status_bounds(case), energy_limits=False)
    add_coupling(model, rows, by_device(output, status.live))
    return [solve_linear(p, Limits(), Backends()).objective for p in (model.problem().relaxed(), model.problem())]


def at_rest(case):
    return NetworkModel(case, None, LimitPool(case), DecompositionSettings()).at_rest(blank_solution(case))


@pytest.mark.parametrize("seed", range(3))
def test_prices_prove_at_least_the_lp_and_round_to_near_the_optimum(seed):
    case = fleet(20, seed)
    rows = at_rest(case)
    pricing = ColumnGeneration(case, Alone(context(case)), DecompositionSettings())
    pricing.open(rows)
    values, (relaxed, best) = [pricing.step(UNLIMITED).value for _ in range(80)], optimum(case, rows)
    assert relaxed * (1 - 1e-4) <= max(values) <= best * (1 + 1e-9)
    assert pricing.expected_cost() == pytest.approx(max(values), rel=1e-4)
    on = dived(pricing, UNLIMITED).must
    assert schedulable(case, on).all() and (pricing.must != pricing.may).any()


def test_a_run_on_a_fleet_starts_from_prices_and_proves_the_optimum(tmp_path):
    case = fleet(10, 0)
    best = optimum(case, at_rest(case))[1]
    result = goc3solve.solve(case, timeout=200, gap=1e-4, output=tmp_path / "out.json", log=tmp_path / "log")
    log = read_log(tmp_path / "log")
    order = [entry["stage"] for entry in log]
    assert order.index("rounding") < order.index("first dispatch") and stages(log, "warning") == []
    assert -result.z == pytest.approx(best, rel=1e-4) and -result.bound <= best * (1 + 1e-8)
    assert result.cost_gap == log[-1]["cost_gap"] == pytest.approx((result.bound - result.z) / -result.z)


def test_the_first_commitment_does_not_count_on_power_that_a_weak_line_cannot_carry(tmp_path):
    builder = CaseBuilder([1.0] * 4)
    for bus, price in (("a", 1.0), ("b", 5.0)):
        builder.bus(bus)
        add_fleet(builder, bus, 10, 1, price)
    builder.line("weak", "a", "b", x=1e4, mva_ub_nom=100.0)
    goc3solve.solve(built(builder), timeout=200, gap=0.1, output=tmp_path / "out.json", log=tmp_path / "log")
    log = read_log(tmp_path / "log")
    assert stages(log[: log.index(stages(log, "first dispatch")[0])], "save")[-1]["z"] > -1e6


def test_a_slack_reserve_requirement_still_keeps_a_unit_on():
    builder = market(hours=(1.0, 1.0))
    builder.zone("zone", builder.network["bus"], 1e5, False, RAMPING_RESERVE_UP=0.5)
    for uid, cost in (("cheap", 100.0), ("dear", 200.0)):
        builder.device(uid, "a", "producer", [[5000.0, 1.0]], p_ub=1.0, on_cost=cost, p_ramp_res_up_online_ub=1.0)
    assert goc3solve.solve(built(builder), timeout=200).solution.on[:, 2:].tolist() == [[True, False]] * 2


def test_tailored_balances_a_crowded_bus(tmp_path):
    builder = CaseBuilder([1.0] * 6)
    builder.bus("a")
    add_fleet(builder, "a", 2 * CROWD, 0)
    case = built(builder)
    best = optimum(case, at_rest(case))[0]
    result = goc3solve.solve(case, timeout=200, algorithm="tailored", log=tmp_path / "log")
    assert -result.z < 1.05 * best and not any(e["failed"] for e in stages(read_log(tmp_path / "log"), "commitment"))


def test_cost_gap_stands_beside_gap(tmp_path):
    builder = market(buses="ab", load_at="b")
    builder.line("line", "a", "b", r=0.02)
    case = save(builder.document, tmp_path / "case.json")
    assert run_cli("batch", case, "--output-dir", tmp_path, "--bound", "--timeout", 100).returncode == 0
    with (tmp_path / "summary.csv").open() as file:
        (row,) = csv.DictReader(file)
    score = goc3solve.evaluate(case, tmp_path / row["case"] / "solution.json").summary
    spend = score["z_value"] - score["z"]
    assert float(row["cost_gap"]) == pytest.approx((float(row["bound"]) - score["z"]) / spend)
    assert float(row["cost_gap"]) > float(row["gap"])


def test_cost_gap_is_null_where_nothing_is_spent(tmp_path):
    builder = CaseBuilder([1.0])
    builder.bus("a")
    builder.device("load", "a", "consumer", [[10.0, 1.0]], p_ub=1.0)
    case, solution = save(builder.document, tmp_path / "case.json"), blank_solution(built(builder))
    goc3solve.write_solution(built(builder), solution, tmp_path / "idle.json")
    assert not np.any(solution.p_on)
    facts = json.loads(run_cli("bound", case, "--solution", tmp_path / "idle.json", "--json").stdout)
    assert facts["z"] == 0 and facts["cost_gap"] is None


def test_pricing_is_compiled_for_the_types_that_it_meets():
    case = goc3solve.read_case(THREE_BUSES)
    pricing, budget = ColumnGeneration(case, Alone(context(case)), DecompositionSettings()), UNLIMITED
    pricing.open(at_rest(case))
    assert (
        pricing.settle(0.0, budget, 2)
        and len(coordinate_descent._descend.signatures) == len(paths._solve_each.signatures) == 1
    )


def test_the_master_takes_a_tiny_step_between_prices_that_are_at_their_limits():
    """An extra of up to 1e6, at a cost of 1, must meet a row that is short by 1,000 and pays 7 for each."""
    one, index = np.ones(1), np.arange(2)
    rows = coordinate_descent.Multipliers(1000 * one, one, 0 * one, 7 * one)
    choices = coordinate_descent.Choices(
        order=index, pointer=np.arange(3), column=np.zeros(2, np.uint32), value=1e6 * index, cost=1e6 * index,
        weight=1.0 - index,
    )  # fmt: skip
    entries = coordinate_descent.Entries(index.astype(np.uint32), np.zeros(1, np.uint32), one)
    coordinate_descent.descend(coordinate_descent.Owners(index, 2 * index), entries, choices, rows, 1e-9, 1e5)
    assert rows.pull == pytest.approx(1, abs=0.01) and 1e6 * choices.weight[1] == pytest.approx(999, abs=0.01)
