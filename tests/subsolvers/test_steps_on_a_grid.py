"""The first commitment's view of the network, and the steps that follow it."""

import pytest
from helpers import VALLEY, built, market, shared, solve_logged, stages

import goc3solve
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.driver import Decomposition


def remote_load(outage, price=1e5):
    """Cheap power at a reaches only 0.6 pu of the load at b, where a dearer unit is off."""
    case = market(hours=(1.0, 1.0), buses="ab", load_at="b", s_vio_cost=price)
    case.device("local", "b", "producer", [[2000.0, 1.0]], on=False, p_lb=0.1, p_ub=1.0, startup_cost=100.0)
    for uid in ("north", "south"):
        case.line(uid, "a", "b", x=0.01, mva_ub_nom=0.6 if outage else 0.3, mva_ub_em=0.6)
    if outage:
        case.contingency("north")
    return built(case)


def dives(monkeypatch):
    found, dive = [], Decomposition.dive
    monkeypatch.setattr(Decomposition, "dive", lambda *given: found.append(dive(*given)) or found[-1])
    return found


@pytest.mark.parametrize("outage", [False, True])
def test_the_first_commitment_starts_the_unit_that_a_limit_calls_for(outage, tmp_path, monkeypatch):
    chosen = dives(monkeypatch)
    result, _ = solve_logged(remote_load(outage), tmp_path)
    assert chosen[0].on[:, 2].all() and result.z == pytest.approx(2 * (10_000 - 600 - 800) - 100, rel=1e-4)


def test_rough_first_prices_still_choose_the_statuses(tmp_path, monkeypatch):
    settle = ColumnGeneration.settle
    monkeypatch.setattr(ColumnGeneration, "settle", lambda self, _, budget, rounds=0: settle(self, 1e9, budget, 1))
    _, log = solve_logged(remote_load(outage=True), tmp_path)
    order = [entry["stage"] for entry in log if entry["stage"] not in ("save", "rough dispatch")]
    assert order[order.index("first dispatch") - 1] == "rounding"


def test_a_losing_trial_leads_to_another(tmp_path):
    result, log = solve_logged(shared("faults/same_losing_trial.json"), tmp_path)
    losses = [round(entry["gain"], 2) for entry in stages(log, "commitment trial") if (entry.get("gain") or 0) < -1]
    assert result.z >= 389_900 and len(set(losses)) == len(losses)


def test_a_resistive_line_is_not_trusted_with_more_than_its_voltages_allow(tmp_path, monkeypatch):
    case = market(buses="ab", load_at="b", s_vio_cost=10.0, p_bus_vio_cost=1e6)
    case.timed["simple_dispatchable_device"][1] |= {"p_lb": [1.0], "on_status_lb": [1], "q_lb": [0.0], "q_ub": [0.0]}
    case.device("local", "b", "producer", [[5000.0, 1.0]], on=False, p_lb=0.1, p_ub=1.0, startup_cost=100.0)
    case.line("line", "a", "b", r=0.3, x=0.1, mva_ub_nom=0.2, mva_ub_em=0.2)
    chosen = dives(monkeypatch)
    result, _ = solve_logged(case := built(case), tmp_path)
    assert chosen[0].on[0, 2] and goc3solve.evaluate(case, result.solution).summary["phys_feas"]


def test_a_small_case_is_balanced_before_its_first_commitment(tmp_path):
    result, log = solve_logged(VALLEY, tmp_path, work_limit=1)
    assert not stages(log, "rounding") and result.imbalance is None and "optimised" not in result.notes


@pytest.mark.parametrize("workers", [1, 2])
def test_a_small_grid_is_balanced_before_its_first_dive(workers, tmp_path):
    _, log = solve_logged(goc3solve.read_case(VALLEY), tmp_path, workers=workers, work_limit=4)
    order = [entry["stage"] for entry in log]
    assert order.index("rough dispatch") < order.index("rounding")
