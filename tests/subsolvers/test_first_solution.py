import json

import pytest
from case_parts import save
from helpers import THREE_BUSES, built, market, run_cli, solve_logged, stages

import goc3solve
from goc3solve.data.document import DEVICES, CaseBuilder


def test_a_device_that_needs_a_milp_for_its_first_schedule(tmp_path):
    builder = market(hours=[1.0] * 6)
    status = {"on_status_lb": [0, 0, 1, 0, 0, 0], "on_status_ub": [0, 1, 1, 1, 0, 0]}
    builder.device("awkward", "a", "producer", [[0.0, 1.0]], on=False, p_ub=1.0, in_service_time_lb=3.0, **status)
    builder.timed[DEVICES][2]["on_status_lb"][5] = builder.timed[DEVICES][2]["on_status_ub"][5] = 1
    assert solve_logged(built(builder), tmp_path)[0].solution.on[:, 2].tolist() == [0, 1, 1, 1, 0, 1]


@pytest.mark.parametrize("verb", ["solve", "check"])
def test_a_device_with_no_schedule_is_named_with_its_clash(verb, tmp_path):
    builder = CaseBuilder([1.0, 1.0])
    builder.bus("a")
    builder.device("stuck", "a", "producer", [[1.0, 1.0]], p_ub=1.0, in_service_time_lb=50.0, on_status_ub=[1, 0])
    done = run_cli(verb, save(builder.document, tmp_path / "case.json"), cwd=tmp_path)
    assert (
        done.returncode == 2 and "'stuck'" in done.stderr and "clash: in_service_time_lb, on_status_ub\n" in done.stderr
    )


def test_a_start_is_never_made_worse(solved, tmp_path):
    z = goc3solve.evaluate(THREE_BUSES, solved).z
    result, log = solve_logged(THREE_BUSES, tmp_path, start=solved, algorithm="tailored")
    assert stages(log, "save")[0]["z"] == pytest.approx(z, rel=1e-12) and result.z >= z - 1e-6


def test_an_infeasible_start_is_repaired_in_place(solved, tmp_path):
    start = json.loads(solved.read_text())
    start["time_series_output"]["ac_line"][0]["on_status"][3] = 0
    start["time_series_output"][DEVICES][2]["on_status"][3] = 0
    start["time_series_output"]["bus"][0]["vm"][0] = 2.0
    done = run_cli(THREE_BUSES, "--start", save(start, tmp_path / "solution.json"), cwd=tmp_path)
    assert done.returncode == 0 and "repaired" in done.stderr
    scored = goc3solve.evaluate(THREE_BUSES, tmp_path / "solution.json", allow_switching=False)
    assert scored.feasible and scored.z == pytest.approx(goc3solve.evaluate(THREE_BUSES, solved).z, rel=1e-5)
