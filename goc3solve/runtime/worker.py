"""The program that each local worker runs."""

import contextlib
import ctypes
import logging
import mmap
import os
import pickle
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

PARENT_VARIABLE = "GOC3SOLVE_PARENT"  # a command that finds a process id here ends with that process
# A worker's gauge, in memory that its parent shares: the ticket of its task, that task's work so far, the ticket of one
# that should end at once, and for how many seconds more than usual it may count nothing, as within a library's solve.
TICKET, PROGRESS, HURRY, ALLOWANCE = range(4)
GAUGE_BYTES = 32


def gauge(memory: mmap.mmap) -> Any:
    return memoryview(memory).cast("d")


def main(channel: int, shared_file: int, gauge_file: int, parent: int) -> None:
    end_with(parent)
    logging.basicConfig(format="warning: %(message)s")
    from goc3solve.runtime.task import execute
    from goc3solve.work import MOST

    def watch(work: float) -> bool:
        own[PROGRESS] = work
        return bool(own[HURRY] == own[TICKET])

    connection, shared, own = Connection(channel), _load(shared_file), gauge(mmap.mmap(gauge_file, GAUGE_BYTES))
    with contextlib.suppress(EOFError, OSError):
        if not connection.poll():
            _load_numba()
        while True:
            try:
                call = pickle.loads(connection.recv_bytes())
                own[ALLOWANCE] = 3 * call.work * (call.work < MOST)
                connection.send_bytes(pickle.dumps(execute(shared, call, watch), pickle.HIGHEST_PROTOCOL))
            except MemoryError:
                connection.send_bytes(b"")


def end_with(parent: int) -> None:
    """Linux kills us even inside a solver that holds the interpreter; elsewhere a thread watches."""
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _load_numba() -> None:
    """That takes a second, which can pass while the parent makes its first solution."""
    import numpy as np

    from goc3solve.solvers.sparse_kernels import scatter_add

    scatter_add(np.zeros(1), np.zeros(1, np.uint32), np.zeros(1))


def _load(descriptor: int) -> Any:
    memory = mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)
    skeleton, sizes = pickle.load(memory)
    offset, buffers = memory.tell(), []
    for size in sizes:
        offset += -offset % 64
        buffers.append(memoryview(memory)[offset : offset + size])
        offset += size
    return pickle.loads(skeleton, buffers=buffers)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
