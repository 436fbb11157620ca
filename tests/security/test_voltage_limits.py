"""A commitment that sees voltages."""

import pytest
from helpers import built, market, shared, solve_logged, stages

import goc3solve
from goc3solve.data.document import DEVICES
from goc3solve.decomposition import voltage_rows


def feeder(reactive_loads, charging=0.0):
    """A load of 0.5 pu at the end of a long line, beside a unit whose power is dearer than the far one's."""
    count = len(reactive_loads)
    case = market(hours=[1.0] * count, buses="ab", load_at="b", demand=0.5)
    fixed = {"p_lb": [0.5] * count, "q_lb": reactive_loads, "q_ub": reactive_loads, "on_status_lb": [1] * count}
    case.timed[DEVICES][1] |= fixed
    case.device("local", "b", "producer", [[3000.0, 0.2]], on=False, p_lb=0.05, p_ub=0.2, q_lb=-0.6, q_ub=0.6)
    case.line("line", "a", "b", r=0.02, x=0.3, b=charging, mva_ub_nom=9.0, mva_ub_em=9.0)
    for bus in case.network["bus"]:
        bus |= {"vm_lb": 0.95, "vm_ub": 1.05}
    return built(case)


def first_answer(log):
    return stages(log[: log.index(stages(log, "first dispatch")[0])], "save")[-1]


@pytest.mark.parametrize(("loads", "charging"), [([0.0, 0.5, 0.1], 0.0), ([0.5, 0.0, 0.5], 1.4)], ids=["low", "high"])
def test_the_first_commitment_runs_a_unit_just_when_a_voltage_needs_it(loads, charging, tmp_path):
    result, log = solve_logged(case := feeder(loads, charging), tmp_path)
    assert goc3solve.arrays_by_uid(case, result.solution)["local"]["on_status"].tolist() == [0, 1, 0]
    assert result.imbalance is None and first_answer(log)["z"] == pytest.approx(result.z, abs=1.0)


@pytest.mark.parametrize(("margin", "load", "on"), [(-0.3, 0.32, 1), (0.4, 0.22, 0)], ids=["too lax", "too strict"])
def test_ac_solves_correct_a_linear_model_that_is_wrong(margin, load, on, tmp_path, monkeypatch):
    monkeypatch.setattr(voltage_rows, "_MARGIN", margin)
    result, _ = solve_logged(case := feeder([load]), tmp_path)
    assert goc3solve.arrays_by_uid(case, result.solution)["local"]["on_status"][0] == on and result.imbalance is None


def test_a_real_day_begins_near_its_best_cost(tmp_path):
    case = goc3solve.convert(shared("grids/rts_gmlc"), start="2020-07-06", hours=24).case
    result, log = solve_logged(case, tmp_path, work_limit=4)
    assert result.spend <= first_answer(log)["spend"] < 1.15 * 2_112_438
