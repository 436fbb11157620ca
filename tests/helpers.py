import contextlib
import json
import os
import random
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import strategies as st
from simulate import InProcessPool

import goc3solve
from goc3solve import work
from goc3solve.data.document import CaseBuilder
from goc3solve.dispatch.ac_window import Effort
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.driver.run import Run
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.log import Observer, TimingLog
from goc3solve.runtime.options import Options
from goc3solve.runtime.task import Reply
from goc3solve.search.proposal import Proposal
from goc3solve.search.repair import repair, schedulable
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.workers import Context
from goc3solve.solvers.choices import Backends

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
THREE_BUSES, VALLEY = ROOT / "cases/three_buses.json", ROOT / "cases/congested_valley.json"


def shared(relative):
    """A path among the official data, which the repository does not hold."""
    if not SHARED.is_dir():
        pytest.skip("needs the official cases in ../shared")
    return SHARED / relative


def command(*arguments):
    return [sys.executable, "-m", "goc3solve", *map(str, arguments)]


def run_cli(*arguments, env=None, **options):
    done = subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=300, env=os.environ | (env or {}), **options
    )
    assert "Traceback" not in done.stderr
    return done


def read_log(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def stages(log, name):
    return [entry for entry in log if entry["stage"] == name]


def wait_until(condition, seconds=90):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)
    return value


def all_ended(processes):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(running, processes))


def context(case):
    return Context(case, Backends(), np.inf)


@contextlib.contextmanager
def scripted(workers, answer=lambda call: Reply(call.arguments[0], work=call.arguments[0], seconds=call.arguments[0])):
    """A scheduler whose tasks are not done. By default, each one's argument is the work that it takes."""
    log = TimingLog(None, Deadline(time.monotonic(), time.monotonic() + 1e4), Observer())
    with work.counting():
        yield Scheduler(InProcessPool(workers, answer), log, lambda _: None)


def market(hours=(1.0,), buses=("a",), load_at="a", demand=1.0, **prices):
    """A generator at bus a, at 1,000 $/pu/h, and a load worth 10,000. With no losses z is 9,000 per pu-hour."""
    case = CaseBuilder(list(hours), **prices)
    for bus in buses:
        case.bus(bus)
    case.device("generator", "a", "producer", [[1000.0, 5.0]], p_ub=5.0, q_lb=-5.0, q_ub=5.0)
    case.device("load", load_at, "consumer", [[10000.0, demand]], p_ub=demand, q_lb=-5.0, q_ub=5.0)
    return case


def add_fleet(builder, bus, units, seed, price=1.0):
    rng, capacity = random.Random(seed), 0.0
    for k in range(units):
        size = rng.uniform(0.5, 2.0)
        capacity += size
        builder.device(
            f"unit {bus} {k}", bus, "producer", [[price * rng.uniform(1000, 4000), size]], on=False, p_lb=0.4 * size,
            p_ub=size, q_lb=-size, q_ub=size, on_cost=rng.uniform(100, 900), startup_cost=rng.uniform(0, 2000),
            in_service_time_lb=rng.choice([0.0, 3.0]), p_ramp_res_up_online_ub=size / 2,
        )  # fmt: skip
    demand = [capacity * rng.uniform(0.3, 0.7) for _ in range(builder.periods)]
    builder.device(
        f"load {bus}", bus, "consumer", [[0.0, capacity]], p=demand[0], p_lb=demand, p_ub=demand, on_status_lb=1
    )


def fleet(units, seed):
    builder = CaseBuilder([1.0] * 6)
    builder.zone("zone", [builder.bus("a")], 1e5, False, RAMPING_RESERVE_UP=0.05 * units)
    add_fleet(builder, "a", units, seed)
    return built(builder)


def running(case, workers):
    return Run(case, Options(200.0, workers=workers), time.monotonic(), Observer())


def dispatcher(run):
    return Dispatcher(run.tasks, run.limits, run.tasks.rng("test"))


def settled(run, solution):
    """Its plan after an AC solve of every period. The incumbent stays as it is."""
    solver, towards = dispatcher(run), Proposal(run.tasks.best, [], solution)
    parts = solver.solve(towards, solver.windows(solution, None), Effort())
    patched, duals = towards._replace(parts=parts).onto(run.tasks.best.plan)
    return run.scorer.score(repair(run.case, patched), duals)


def built(builder):
    return goc3solve.read_case(builder.document)


def solve_logged(case, tmp_path, **options):
    result = goc3solve.solve(case, timeout=120, log=tmp_path / "log", **options)
    log = read_log(tmp_path / "log")
    assert stages(log, "warning") == []
    return result, log


SEEDS = st.integers(0, 10**6)


def random_commitment(case, rng):
    on = np.tile(case.devices.initially_on, (case.periods, 1))
    for _ in range(20):
        trial = np.logical_xor.accumulate(rng.random(on.shape) < 0.3) ^ case.devices.initially_on
        on = np.where(schedulable(case, trial), trial, on)
    return on
