"""Deadlines and real faults. Each run must leave a whole, feasible file and no process."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from helpers import ROOT, THREE_BUSES, VALLEY, all_ended, command, read_log, run_cli, stages, wait_until

import goc3solve
from goc3solve import compiled
from goc3solve.driver import run
from goc3solve.driver.run import open_pool
from goc3solve.runtime import resources
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.local_pool import LocalPool
from goc3solve.runtime.options import Options


def fault(name, tmp_path):
    return {"FAULT": name, "FAULT_MARK": str(tmp_path / "mark"), "PYTHONPATH": str(ROOT / "tests/faults")}


def start(tmp_path, *options, env=None):
    return psutil.Popen(
        command(VALLEY, "--quiet", *options),
        cwd=tmp_path,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        text=True,
    )


def feasible(tmp_path, case=VALLEY):
    return goc3solve.evaluate(case, tmp_path / "solution.json", allow_switching=False).feasible


@pytest.mark.parametrize("algorithm", ["anytime", "tailored"])
def test_a_solver_that_never_returns_does_not_hold_up_the_exit(algorithm, tmp_path):
    began = time.monotonic()
    process = start(tmp_path, "--timeout", 8, "--algorithm", algorithm, env=fault("hang", tmp_path))
    assert process.wait(60) == 0 and time.monotonic() - began < 10  # the soak benchmark holds the exact limit
    assert feasible(tmp_path) and not any(map(psutil.pid_exists, map(int, (tmp_path / "mark").read_text().split())))


def test_a_timeout_too_short_for_any_solution_says_so(tmp_path):
    done = run_cli(VALLEY, "--timeout", 0.05, cwd=tmp_path)
    assert done.returncode == 1 and "too short" in done.stderr and not (tmp_path / "solution.json").exists()


def test_a_deadline_inside_the_parser_says_so_too():
    program = (
        "import time; from goc3solve.cli.guard import parser_watchdog\n"
        "with parser_watchdog(time.monotonic(), 0.5): sum(range(10**12))"  # holds the interpreter, as the parser does
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, done.stderr) == (1, "error: the timeout is too short to read the input\n")


GUARDED = """
import contextlib, signal, time
from goc3solve.cli.guard import Stopped, set_alarm, stopped_by_signals
def interrupt(*_): signal.raise_signal(signal.SIGTERM)
class Fragile: __del__ = interrupt
class Named: __set_name__ = interrupt
class ExtensionFileLoader:
    def exec_module(): interrupt(); time.sleep(0.3); print("loaded")
def clean_up():
    try: interrupt()
    finally: time.sleep(0.3); print("cleaned")
def swallow():
    with contextlib.suppress(BaseException): interrupt()
try:
    with stopped_by_signals(): {}; set_alarm(time.monotonic(), 100); time.sleep(30)
except Stopped as stop: print(stop)
"""


@pytest.mark.parametrize(
    ("statement", "printed"),
    [
        ("Fragile()", ""),
        ("swallow()", ""),
        ("type('Owner', (), {'field': Named()})", ""),
        ("ExtensionFileLoader.exec_module()", "loaded\n"),
        ("clean_up()", "cleaned\n"),
    ],
)
def test_a_signal_stops_the_command_cleanly_wherever_it_lands(statement, printed):
    program = [sys.executable, "-c", GUARDED.format(statement)]
    done = subprocess.run(program, capture_output=True, text=True, timeout=60, check=False)
    assert (done.stdout, done.stderr) == (printed + "interrupted\n", "")


def test_no_wait_for_a_killed_worker_outlasts_the_timeout(monkeypatch):
    waits, now = [], time.monotonic()
    monkeypatch.setattr(subprocess.Popen, "wait", lambda _, timeout=None: waits.append(timeout))
    pool = LocalPool(float, 2, 2, print, now - 1)
    pool.close()
    assert waits == [0, 0]


@pytest.mark.parametrize("name", ["crash", "memory"])
def test_a_lost_worker_costs_nothing(name, tiny, tmp_path):
    done = run_cli(tiny, "--timeout", 120, cwd=tmp_path, env=fault(name, tmp_path))
    assert done.returncode == 0 and "a worker" in done.stderr and "no: a worker was lost" in done.stdout
    assert goc3solve.evaluate(tiny, tmp_path / "solution.json").z == pytest.approx(72_000, rel=1e-5)


@pytest.mark.parametrize("name", ["raise", "panic", "nan"])
def test_a_failing_solver_still_leaves_a_feasible_file(name, tiny, tmp_path):
    done = run_cli(tiny, "--timeout", 60, cwd=tmp_path, env=fault(name, tmp_path))
    assert done.returncode == 0 and feasible(tmp_path, tiny) and "internal error" not in done.stdout
    assert "which no optimisation has touched" in done.stdout


def test_a_solver_that_fails_once_costs_nothing(tiny, tmp_path):
    done = run_cli(tiny, "--timeout", 60, cwd=tmp_path, env=fault("once", tmp_path))
    assert "injected" in done.stderr and "optimised" not in done.stdout
    assert goc3solve.evaluate(tiny, tmp_path / "solution.json").z == pytest.approx(72_000, rel=1e-5)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_best_file_and_ends_the_run(number, tmp_path):
    process = start(tmp_path, env=fault("hang", tmp_path))
    wait_until((tmp_path / "mark").exists)
    workers = process.children()
    process.send_signal(number)
    assert process.wait(2) == 0 and "interrupted" in process.stdout.read()
    assert feasible(tmp_path) and workers and all_ended(workers)


@pytest.mark.parametrize("delay", [0.0, 0.7, 1.9])
def test_killing_the_parent_leaves_a_whole_file_and_no_worker(delay, tmp_path):
    process = start(tmp_path)
    wait_until((tmp_path / "solution.json").exists)
    time.sleep(delay)
    workers = process.children()
    process.kill()
    assert wait_until(lambda: all_ended(workers), 5) and feasible(tmp_path)


@pytest.mark.parametrize("saves", [0, 1])
def test_a_full_disk_never_damages_the_file(saves, tiny, tmp_path):
    done = run_cli(tiny, cwd=tmp_path, env=fault(f"disk full after {saves}", tmp_path))
    assert done.returncode == 1 - saves and "could not write" in done.stderr and not list(tmp_path.glob(".*.tmp"))
    assert feasible(tmp_path, tiny) if saves else not (tmp_path / "solution.json").exists()
    assert ("holds z" if saves else "holds no solution") in done.stdout


@pytest.mark.parametrize(
    "options",
    [
        ("--output", "missing/out.json"),
        ("--output", "."),
        ("--output", "link.json"),
        ("--log", "case.json"),
        ("--log", "solution.json"),
    ],
)
def test_an_output_that_cannot_be_written_is_refused_at_once(options, tmp_path):
    shutil.copy(VALLEY, tmp_path / "case.json")
    (tmp_path / "link.json").symlink_to("case.json")
    done = run_cli("case.json", *options, cwd=tmp_path)
    assert done.returncode == 2 and (tmp_path / "case.json").read_bytes() == VALLEY.read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.json", "link.json"]


def test_a_cold_run_says_that_it_compiles_and_shares_the_cache_with_the_compile_command(tiny, tmp_path):
    environment, cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, tmp_path / "cache"
    cold = subprocess.Popen(command(tiny), cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True)
    assert any("compiling, which takes" in line for line in cold.stderr)
    assert run_cli("compile", env=environment).returncode == 0
    compiled_files = set(cache.rglob("*.nbc"))
    sources = Path(compiled.__file__).parent.rglob("*.py")
    kernels = {f"{path.stem}.{name}" for path in sources for name in re.findall(r"@jit\ndef (\w+)", path.read_text())}
    assert {path.name.split("-")[0] for path in compiled_files} == kernels
    cold.communicate(timeout=280)
    log = read_log(tmp_path / "solution.log.jsonl")
    assert cold.returncode == 0 and stages(log, "warning") == [] and len(stages(log, "compiling")) == 1
    assert log[-1]["final_z"] == pytest.approx(72_000, rel=1e-5)
    assert set(cache.rglob("*.nbc")) == compiled_files


def test_no_writable_cache_anywhere_only_costs_compile_time(solved, tmp_path):
    nowhere = {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}  # a locator that never finds a place for a file
    assert run_cli("evaluate", THREE_BUSES, solved, env=nowhere | {"TMPDIR": str(tmp_path)}).returncode == 0


def test_short_memory_starts_fewer_processes_but_plans_for_all(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**9))
    monkeypatch.setattr(run, "LocalPool", lambda _shared, size, processes, *_: (size, processes))
    assert open_pool(goc3solve.read_case(VALLEY), Options(60, workers=16), Deadline(0, 60), print) == (16, 3)


def test_a_container_quota_limits_the_cores(monkeypatch, tmp_path):
    (tmp_path / "cpu.max").write_text("100000 100000\n")
    monkeypatch.setattr(resources, "_CGROUP", tmp_path)
    assert resources.usable_cores() == 1


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": 10**9, "slurm/job/step/memory.max": "max", "slurm/cpu.max": "1 1"},
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job/step",
            {"memory/job/memory.limit_in_bytes": 10**9, "cpu/job/cpu.cfs_quota_us": 5, "cpu/job/cpu.cfs_period_us": 5},
        ),
    ],
)
def test_the_least_limit_along_the_control_groups_path_holds(membership, files, monkeypatch, tmp_path):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_CGROUP", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    assert resources.usable_cores() == 1 and resources.free_memory() < 10**9


def test_the_clock_starts_at_the_exec(tmp_path):
    subprocess.run(
        ["sh", "-c", 'sleep 4; exec "$@"', "sh", *command(THREE_BUSES, "--timeout", 4)], cwd=tmp_path, check=True
    )
    assert feasible(tmp_path, THREE_BUSES)


def test_the_cache_of_compiled_code_is_stamped_with_what_it_imports(monkeypatch, tmp_path):
    package = shutil.copytree(ROOT / "goc3solve", tmp_path / "goc3solve", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(compiled, "__file__", str(package / "compiled.py"))
    stamps = []
    for edited in ("cli/main.py", "report/page.py", "solvers/interior/simd.py", "compiled.py"):
        (package / edited).write_text((package / edited).read_text() + "\n")
        stamps.append(compiled._source_hash.__wrapped__("goc3solve.solvers.interior.block_ldl"))
    assert stamps[0] == stamps[1] and len(set(stamps)) == 3
