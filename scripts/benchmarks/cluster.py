"""How well a Dask cluster is kept busy: sleeping tasks on local workers, against the ideal time."""

import time
from argparse import Namespace
from functools import partial
from pathlib import Path

from runs import Row

import goc3solve
from goc3solve.runtime.dask_pool import DaskPool
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.local_pool import LocalPool
from goc3solve.runtime.log import Observer, TimingLog
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.workers import Context
from goc3solve.solvers.choices import Backends

_TASKS, _WORKERS, _SECONDS = 40, 8, 1.0


def sleep(_context: object, seconds: float) -> bool:
    time.sleep(seconds)
    return True


def dask(_settings: Namespace) -> list[Row]:
    from distributed import LocalCluster

    case = goc3solve.read_case(Path(__file__).parents[2] / "cases/congested_valley.json")
    with LocalCluster(n_workers=_WORKERS, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        deadline = Deadline(time.monotonic(), time.monotonic() + 600)
        shared = partial(Context, case, Backends())
        pool = DaskPool(shared, cluster.scheduler_address, None, 10.0, print, partial(LocalPool, shared, 1, 1, print))
        scheduler = Scheduler(pool, TimingLog(None, deadline, Observer()), shared)
        scheduler.map(sleep, [(_SECONDS,)] * _WORKERS)  # the workers import their modules
        began = time.monotonic()
        done = sum(map(bool, scheduler.map(sleep, [(_SECONDS,)] * _TASKS)))
        ratio = (time.monotonic() - began) / (_TASKS * _SECONDS / _WORKERS)
        pool.close()
    return [{"Tasks done": f"{done} of {_TASKS}", "Workers": _WORKERS, "Time over the ideal": f"{ratio:.2f}"}]
