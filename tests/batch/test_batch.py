"""Batches, here and on a Dask cluster of real processes on the loopback interface."""

import csv
import errno
import json
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from unittest.mock import Mock

import psutil
import pytest
from case_parts import save
from helpers import ROOT, THREE_BUSES, VALLEY, all_ended, command, market, read_log, run_cli, stages, wait_until

import goc3solve
from goc3solve.batch.folder import BatchFolder
from goc3solve.batch.results import read_results
from goc3solve.report.batch_tables import grouped, outcome, with_gaps


def summary(folder):
    with (folder / "summary.csv").open() as file:
        return {row["case"]: row for row in csv.DictReader(file)}


def small_case(path, demand):
    path.parent.mkdir(parents=True, exist_ok=True)
    return save(market(demand=demand).document, path)


def test_files_folders_and_archives_keep_equal_names_apart(tmp_path):
    files = [small_case(tmp_path / f"D{k}/scenario_001.json", k) for k in (1, 2)]
    small_case(tmp_path / "folder/=sum.json.gz", 3)
    (tmp_path / "folder/broken.json").write_text("{")
    with zipfile.ZipFile(tmp_path / "cases.zip", "w") as archive:
        archive.write(small_case(tmp_path / "member", 4), "D3/N1/scenario_001.json")
    done = run_cli("batch", *files, tmp_path / "folder", tmp_path / "cases.zip", "--output-dir", tmp_path / "out")
    rows = summary(tmp_path / "out")
    assert done.returncode == 1 and rows.pop("broken")["status"] == "invalid"
    assert list(rows) == ["D1/scenario_001", "D2/scenario_001", "'=sum", "D3/N1/scenario_001"]
    for k, row in enumerate(rows.values(), 1):
        assert [float(row[key]) for key in ("z", "feasible")] == pytest.approx([9000 * k, 1], abs=0.1)
    assert read_log(tmp_path / "out/D3/N1/scenario_001/solution.log.jsonl")[0]["timeout"] == 600


def test_an_archive_cannot_write_outside_the_output_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "cases.zip", "w") as archive:
        archive.writestr("../escape.json", THREE_BUSES.read_text())
    done = run_cli("batch", tmp_path / "cases.zip", "--output-dir", tmp_path / "out")
    assert done.returncode == 2 and "outside the archive" in done.stderr


def test_a_changed_case_or_option_is_solved_again_and_the_old_result_waits_for_the_new(tmp_path):
    case, solution = small_case(tmp_path / "a.json", 1), tmp_path / "out/a/solution.json"

    def batch(*options):
        status = run_cli("batch", case, "--output-dir", tmp_path / "out", *options).returncode
        row = summary(tmp_path / "out")["a"]
        return status, row["status"], round(float(row["z"])), solution.stat().st_mtime_ns

    first = batch()
    small_case(case, 1)
    assert batch() == first
    case.write_text("{")
    assert batch() == (1, "stale", 9000, first[3])
    small_case(case, 2)
    second = batch()
    assert second[:3] == (0, "solved", 18000) and batch("--timeout", 99)[3] > second[3]
    assert sorted(path.name for path in solution.parent.iterdir()) == ["solution.json", "solution.log.jsonl"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_folder_that_cannot_be_locked_only_gets_a_warning(code, monkeypatch, caplog, tmp_path):
    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(code, "no locks")))
    assert BatchFolder(tmp_path).rows == {} and "cannot be locked" in caplog.text


@pytest.fixture
def cluster(tmp_path_factory):
    """The scheduler's address and two workers, which run in a folder of their own."""
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")

    def launch(module, *options):
        arguments = [
            sys.executable,
            "-m",
            f"distributed.cli.{module}",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        return psutil.Popen(
            [*arguments, "--scheduler-file", "scheduler.json", *options], cwd=folder, stderr=subprocess.DEVNULL
        )

    processes = [launch("dask_scheduler", "--port", "0")]
    try:
        wait_until(
            lambda: (folder / "scheduler.json").exists() and (folder / "scheduler.json").read_text().endswith("}")
        )
        address = json.loads((folder / "scheduler.json").read_text())["address"]
        processes += [launch("dask_worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with sys.modules["distributed"].Client(address) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes
    finally:
        for process in processes:
            if process.is_running():
                process.kill()


@pytest.mark.parametrize("where", ["here", "dask"])
def test_an_interrupted_batch_resumes_and_solves_none_twice(where, request, tmp_path):
    for k in range(1, 4):
        small_case(tmp_path / f"cases/{k}.json", k)
    arguments = ["batch", tmp_path / "cases", "--output-dir", tmp_path / "out"]
    arguments += ["--scheduler", request.getfixturevalue("cluster")[0]] if where == "dask" else []
    process = psutil.Popen(command(*arguments))
    wait_until(
        lambda: (tmp_path / "out/summary.csv").exists() and "solved" in (tmp_path / "out/summary.csv").read_text()
    )
    family = process.children(recursive=True)
    process.send_signal(signal.SIGINT)
    assert process.wait(20) == 1 and wait_until(lambda: all_ended(family))
    before = {
        name: (tmp_path / "out" / name / "solution.json").stat().st_mtime_ns
        for name, row in summary(tmp_path / "out").items()
        if row["status"] == "solved"
    }
    assert 0 < len(before) < 3 and run_cli(*arguments).returncode == 0
    assert [float(row["z"]) for row in summary(tmp_path / "out").values()] == pytest.approx(
        [9000 * k for k in range(1, 4)], abs=0.1
    )
    assert before == {name: (tmp_path / "out" / name / "solution.json").stat().st_mtime_ns for name in before}


@pytest.mark.parametrize("victims", [slice(1, 2), slice(0, 3)], ids=["a worker", "the whole cluster"])
def test_a_solve_on_dask_survives_a_kill_and_keeps_its_deadline(victims, cluster, tmp_path):
    address, processes = cluster
    shutil.copy(VALLEY, tmp_path / "case.json")
    timeout = 150 if victims.start else 15  # with a worker left, the run ends early
    began, log = time.monotonic(), tmp_path / "solution.log.jsonl"
    process = subprocess.Popen(
        command("case.json", "--scheduler", address, "--timeout", timeout, "--algorithm", "tailored"), cwd=tmp_path
    )
    wait_until(lambda: log.exists() and '"cone"' in log.read_text())
    for victim in processes[victims]:
        victim.kill()
    assert process.wait(200) == 0 and time.monotonic() - began < timeout + 2
    assert goc3solve.evaluate(VALLEY, tmp_path / "solution.json").feasible
    if victims.start:
        assert stages(read_log(log), "final AC solves")[0]["converged"] == 18
    else:
        (lost,) = (k for k, entry in enumerate(read_log(log)) if "local worker" in entry.get("message", ""))
        assert stages(read_log(log)[lost:], "commitment")


def test_a_cluster_frees_the_case_of_a_client_that_is_killed(cluster, tmp_path):
    def held():
        on_workers = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
        on_scheduler = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.worker_plugins))
        return sum(name.startswith("goc3solve") for names in (on_scheduler, *on_workers) for name in names)

    with sys.modules["distributed"].Client(cluster[0]) as client:
        process = subprocess.Popen(command(VALLEY, "--scheduler", cluster[0]), cwd=tmp_path)
        wait_until(lambda: held() == 3)
        process.kill()
        assert process.wait() and wait_until(lambda: not held())


def test_a_scheduler_that_is_lost_during_a_batch_is_named(cluster, tmp_path):
    address, processes = cluster
    for k in range(8):
        small_case(tmp_path / f"cases/{k}.json", 1)
    arguments = command("batch", tmp_path / "cases", "--output-dir", tmp_path / "out", "--scheduler", address)
    process = subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True)
    wait_until(
        lambda: (tmp_path / "out/summary.csv").exists() and "solved" in (tmp_path / "out/summary.csv").read_text()
    )
    processes[0].kill()
    errors = process.communicate(timeout=100)[1]
    assert (
        process.returncode == 1 and f"error: the scheduler at {address} is lost" in errors and "Traceback" not in errors
    )


def test_tls_without_certificates_is_an_input_error(cluster, tmp_path):
    done = run_cli(THREE_BUSES, "--scheduler", cluster[0].replace("tcp", "tls"), cwd=tmp_path)
    assert done.returncode == 2 and "certificates" in done.stderr


def test_the_summary_has_the_bound_of_a_gap_and_then_the_spend_and_the_reason(tmp_path):
    run_cli("batch", small_case(tmp_path / "a.json", 1), "--output-dir", tmp_path / "out", "--gap", 0.01)
    row = summary(tmp_path / "out")["a"]
    assert list(row)[:6] == ["case", "status", "z", "feasible", "seconds", "message"] and row["reason"] == "gap reached"
    assert [float(row[key]) for key in ("bound", "spend")] == pytest.approx([9000, 1000], rel=0.01)


def test_a_cost_gap_ends_each_solve_and_is_in_the_summary(tmp_path):
    done = run_cli(
        "batch", small_case(tmp_path / "one.json", 1), "--output-dir", tmp_path / "out", "--cost-gap", 0.01, "--bound"
    )
    row = summary(tmp_path / "out")["one"]
    assert done.returncode == 0 and row["reason"] == "gap reached" and 0 <= float(row["cost_gap"]) <= 0.01
    assert [float(row[key]) for key in ("z", "bound", "gap")] == pytest.approx([9000, 9000, 0], abs=0.1)


def test_a_report_sets_batches_side_by_side_by_network_and_division(tiny, tmp_path):
    (broken := tmp_path / "broken.json").write_text("{")
    options = "--bound-method", "periods", "--work-limit", 1
    assert run_cli("batch", tiny, broken, "--output-dir", tmp_path / "<b>new", *options).returncode == 1
    row = summary(tmp_path / "<b>new")["tiny"]
    assert (row["network"], row["division"]) == ("2", "1") and float(row["seconds_first_dispatch"]) > 0
    assert float(row["bound"]) == pytest.approx(goc3solve.bound(tiny, method="periods").bound)
    done = run_cli("report", tmp_path / "<b>new", ROOT / "tests/release_1_1/batch", "--output", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert done.returncode == 0 and "&lt;b&gt;new" in page and "<b>new" not in page and page.count("<img") == 3
    (overall,) = grouped(with_gaps({"new": read_results(tmp_path / "<b>new")})).values()
    found = outcome(overall["new"])
    assert (found["cases"], found["failures"], found["gap"]) == (2, 1, pytest.approx(50, abs=0.01))
