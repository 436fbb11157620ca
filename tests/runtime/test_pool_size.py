"""A pool shrinks when workers die for lack of memory, and only for as long as they do."""

import time

from goc3solve.runtime import pool as pool_module
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.log import Observer, TimingLog
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.task import Reply

SAFE, FATAL = (False,), (True,)


class Mortal(Pool):
    def __init__(self, size):
        budget = Deadline(time.monotonic(), time.monotonic() + 1000)
        super().__init__(size, TimingLog(None, budget, Observer()), budget)

    def _launch(self, ticket, call):
        self._replies.put((ticket, Reply(lost=True) if call.arguments == FATAL else Reply("done")))

    def sweep(self, tasks):
        return self.map(print, tasks, self.deadline)


def test_a_task_that_always_kills_its_worker_leaves_the_pool_its_size():
    pool = Mortal(48)
    for _ in range(11):
        assert pool.sweep([FATAL, *[SAFE] * 47]) == [None, *["done"] * 47]
    assert pool.size == 48


def test_a_pool_that_shrank_regrows_once_its_workers_live(monkeypatch):
    pool = Mortal(48)
    pool.sweep([FATAL] * 20)
    assert pool.size == 1
    monkeypatch.setattr(pool_module, "_RECOVERY", 0.0)
    pool.sweep([SAFE] * 20)
    assert pool.size == 48
