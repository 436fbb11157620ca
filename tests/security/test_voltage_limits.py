"""A commitment that sees voltages."""

import numpy as np
import pytest
from helpers import built, market, shared, solve_logged, stages

import goc3solve
from goc3solve.data.document import DEVICES
from goc3solve.decomposition import voltage_rows
from goc3solve.scoring.evaluate import evaluate
from goc3solve.security.voltage_limits import VoltageLimits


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
    result, log = solve_logged(goc3solve.take_out(case, "313_STORAGE_1"), tmp_path, work_limit=9)  # as in that cost
    assert result.spend <= first_answer(log)["spend"] < 1.3 * 2_112_438  # blind to voltages, it is 2.2 times that
    assert result.spend < 1.02 * 2_112_438


def solved(case, tmp_path):
    result, _ = solve_logged(case, tmp_path)
    score = evaluate(case, result.solution)
    return voltage_rows.solved_state(case, result.solution, score.power, score.operation)


def test_unequal_voltage_limits_across_a_stiff_branch_make_no_shortage(tmp_path):
    """At those limits it would carry 100 pu of reactive power, and lose 10."""
    case = market(hours=[1.0], buses="abc", load_at="c", demand=0.5)
    case.line("long", "a", "b", r=0.01, x=0.1, mva_ub_nom=9.0, mva_ub_em=9.0)
    case.line("stiff", "b", "c", r=0.0, x=0.001, mva_ub_nom=400.0, mva_ub_em=400.0)
    for bus, (low, high) in zip(case.network["bus"], [(0.95, 1.05), (0.8, 1.15), (0.95, 1.05)]):
        bus |= {"vm_lb": low, "vm_ub": high}
    state = solved(case := built(case), tmp_path)
    assert abs(state.shortage).max() < 1e-6
    assert not len(VoltageLimits.none(case).widened(case, state, np.ones(1, bool), 0.04).name)


def test_a_false_limit_is_lowered_until_an_idle_capability_may_stop(tmp_path):
    state = solved(feeder([0.5]), tmp_path)  # the local unit runs, and gives less than its 0.6
    weights, none = np.array([[0.0, 1.0]]), np.zeros((1, 1))
    false = VoltageLimits(np.array([1]), np.array([3]), state.closed, weights, none + 5.0, none)
    unused = state.supply[1, 0, 1] - state.given[0, 1]
    assert unused > 0.01 and false.shortfalls(state) > 4
    assert false.corrected(state).shortfalls(state) == pytest.approx(-unused, abs=1e-6)


def test_a_boundless_reactive_range_promises_no_more_than_its_bus_can_take(tmp_path):
    """Reactive power would save losses at the load's bus, so it has a price there. The idle unit is too dear."""
    case = market(hours=[1.0], buses="ab", load_at="b", demand=0.5)
    case.timed[DEVICES][1] |= {"q_lb": [0.2], "q_ub": [0.2]}
    case.device("idle", "b", "producer", [[9000.0, 0.2]], on=False, p_lb=0.1, p_ub=0.2, q_lb=-99.0, q_ub=99.0)
    case.line("line", "a", "b", r=0.1, x=0.2, mva_ub_nom=9.0, mva_ub_em=9.0)
    _, log = solve_logged(built(case), tmp_path)
    later = stages(log[log.index(stages(log, "first dispatch")[0]) :], "rounding")
    assert later and max(entry["predicted"] for entry in later) < 10
