import json
import os
import pty
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from case_parts import save
from helpers import ROOT, THREE_BUSES, VALLEY, command, market, read_log, run_cli

import goc3solve


def test_solve_writes_the_solution_the_log_and_a_summary(tiny, tmp_path):
    done = run_cli(tiny, "--division", 2, "--output", "my answer.json", cwd=tmp_path)
    summary = dict(re.split(r":\s+", line, maxsplit=1) for line in done.stdout.splitlines())
    assert done.returncode == 0 and list(summary) == ["feasible", "z", "spend", "seconds", "work", "stopped", "written"]
    assert float(summary["z"]) == pytest.approx(goc3solve.evaluate(tiny, tmp_path / summary["written"]).z)
    assert "division 2 was given, but the case's intervals are those of division 1" in done.stderr
    log = read_log(tmp_path / "my answer.log.jsonl")
    assert (
        log[0]["timeout"] == 7200 and summary["stopped"] == "no move pays" and all("elapsed" in entry for entry in log)
    )


def test_a_terminal_shows_live_progress(tmp_path):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        command(VALLEY), cwd=tmp_path, stderr=theirs, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    shown = b""
    while not re.search(rb"\d+/\d+  best z [-\d,.]+  spend [\d,.]+  \d+ s left", shown):
        shown += os.read(ours, 4096)
    process.terminate()
    assert process.wait(10) == 0


def test_evaluate_exits_by_its_verdict(solved, tmp_path):
    solution = json.loads(solved.read_text())
    solution["time_series_output"]["bus"][1]["vm"][4] = 1.25
    path = save(solution, tmp_path / "bad.json")
    done = run_cli("evaluate", THREE_BUSES, path, "--json")
    facts = json.loads(done.stdout)
    assert done.returncode == 1 and facts["feas"] == 0 and facts["viol_bus_t_v_max"] == pytest.approx(0.2)
    assert facts["places"] == {"viol_bus_t_v_max": {"uid": "east", "period": 4}}
    assert "0.2 at 'east' in period 4" in run_cli("evaluate", THREE_BUSES, path).stdout
    assert [run_cli("evaluate", THREE_BUSES, file).returncode for file in (solved, THREE_BUSES)] == [0, 2]


def test_bound_gives_the_gap_of_a_solution_and_stops_at_the_one_wanted(solved):
    def gaps(*options):
        return json.loads(run_cli("bound", THREE_BUSES, "--solution", solved, "--json", *options).stdout)

    loose, tight = gaps("--cost-gap", 10), gaps("--cost-gap", 0.035)
    assert tight["method"] == "coupled" and tight["gap"] == pytest.approx(1 - tight["z"] / tight["bound"])
    assert 0 <= tight["cost_gap"] <= 0.035 < loose["cost_gap"] <= 10


def test_a_cost_gap_needs_a_solution_to_bound_against():
    done = run_cli("bound", THREE_BUSES, "--cost-gap", 0.01)
    assert done.returncode == 2 and "needs --solution" in done.stderr


@pytest.mark.parametrize(
    "options",
    [
        ("--timeout", "nan"),
        ("--timeout", 0),
        ("--division", 4),
        ("--gap", -1),
        ("--ramp-intervals", "zero"),
        ("--colour",),
    ],
)
def test_wrong_usage_is_exit_2(options, tmp_path):
    assert run_cli(THREE_BUSES, *options, cwd=tmp_path).returncode == 2 and not list(tmp_path.iterdir())


def test_help_has_examples_and_loads_no_solver():
    done = run_cli("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0 and "Examples:" in done.stdout and "numpy" not in done.stderr
    assert run_cli("--version").stdout == f"goc3solve {goc3solve.__version__}\n"


def test_a_missing_solver_is_an_error_at_the_start(tmp_path):
    (tmp_path / "mosek.py").write_text("raise ImportError")
    hidden = {"PYTHONPATH": str(tmp_path)}
    done = run_cli(THREE_BUSES, "--conic-solver", "mosek", cwd=tmp_path, env=hidden)
    assert (
        done.returncode == 2
        and "pip install 'goc3solve[mosek]'" in done.stderr
        and not (tmp_path / "solution.json").exists()
    )
    listing = run_cli("solvers", env=hidden).stdout
    assert re.search(r"mosek .*not installed", listing) and re.search(
        r"highs .*installed \d.*needs no licence", listing
    )


def test_an_unlicensed_solver_is_an_error_at_the_start(tmp_path):
    pytest.importorskip("mosek")
    done = run_cli(
        THREE_BUSES,
        "--conic-solver",
        "mosek",
        cwd=tmp_path,
        env={"MOSEKLM_LICENSE_FILE": str(tmp_path / "none"), "HOME": str(tmp_path)},
    )
    assert done.returncode == 2 and "not licensed" in done.stderr


def test_the_competition_wrapper_leaves_a_margin(tiny, tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "scripts/MyPython1.py", tiny, "600", "1", "C3S0N00003", "1"],
        cwd=tmp_path,
        check=True,
    )
    log = read_log(tmp_path / "solution.log.jsonl")
    assert 580 < log[0]["timeout"] < 600 and any(entry["stage"] == "switching" for entry in log)
    assert goc3solve.evaluate(tiny, tmp_path / "solution.json").feasible


def test_the_shell_loop_solves_a_folder(tiny, tmp_path):
    shutil.copy(tiny, tmp_path / "a b.json")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        [ROOT / "scripts/solve_folder.sh", tmp_path, tmp_path / "out", "--quiet"],
        env=os.environ | {"PATH": path},
        check=True,
    )
    assert goc3solve.evaluate(tiny, tmp_path / "out/a b.solution.json").feasible


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_docs_python_examples_run_with_no_main_guard(page, tmp_path):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)
    (tmp_path / "cases").symlink_to(ROOT / "cases")
    (tmp_path / "example.py").write_text("\n".join(examples))
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert examples and done.returncode == 0 and done.stdout, done.stderr


def test_a_solution_is_matched_to_a_case_by_uid(solved, tmp_path):
    solution, document = goc3solve.read_solution(THREE_BUSES, solved), json.loads(THREE_BUSES.read_text())
    for name in ("bus", "simple_dispatchable_device", "ac_line"):
        document["network"][name].reverse()
    turned = save(document, tmp_path / "turned.json")
    assert goc3solve.evaluate(turned, solution).z == pytest.approx(goc3solve.evaluate(THREE_BUSES, solved).z)
    turned.write_text(turned.read_text().replace('"east"', '"far east"'))
    with pytest.raises(goc3solve.InputError, match="nothing for 'far east'"):
        goc3solve.arrays_by_uid(turned, solution)


def test_the_summary_gives_the_spend_and_the_worst_place_of_each_costly_penalty(tmp_path):
    case = market(buses="ab", load_at="b", s_vio_cost=500.0)
    for uid in ("north", "south"):
        case.line(uid, "a", "b", x=1e-3, mva_ub_nom=0.4, mva_ub_em=0.8)
    case.contingency("north")
    done = run_cli(save(case.document, tmp_path / "case.json"), cwd=tmp_path)
    summary = dict(re.split(r":\s+", line, maxsplit=1) for line in done.stdout.splitlines())
    assert float(summary["spend"]) == pytest.approx(1000 + 100 + 200, abs=0.1) and "division" not in done.stderr
    assert "at 125% in period 0" in summary["overloads"] and "'south' at 125% after" in summary["contingencies"]
