"""Workers as fresh Python processes, which share the case through one memory-mapped file.

They are not `multiprocessing` children, so they never import the caller's script and need no `__main__` guard.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import IO, Any

from goc3solve.data.case import Case
from goc3solve.runtime.deadline import Deadline, exit_margin
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.task import Call, Reply
from goc3solve.solvers.choices import Backends

# These count only before numpy loads. The malloc settings keep large work arrays from being unmapped at each free.
_WORKER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}


def python_command(module: str, *arguments: object) -> dict[str, Any]:
    """Popen arguments that run a module of this very package, whatever the working directory holds."""
    root = str(Path(__file__).resolve().parents[2])
    path = [os.environ.get("PYTHONPATH", ""), "" if root.endswith(("site-packages", "dist-packages")) else root]
    environment = os.environ | _WORKER_ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(filter(None, path))}
    return {
        "args": [sys.executable, "-P", "-m", module, *map(str, arguments)],
        "env": environment,
        "stdin": subprocess.DEVNULL,
    }


class _Worker:
    def __init__(self, shared: IO[bytes]) -> None:
        self.connection, theirs = Pipe()
        self.ticket: int | None = None
        descriptors = theirs.fileno(), shared.fileno()
        command = python_command("goc3solve.runtime.worker", *descriptors, os.getpid())
        # A group of its own keeps Ctrl-C away from it: the parent decides when it ends.
        self.process = subprocess.Popen(**command, pass_fds=descriptors, stdout=subprocess.DEVNULL, process_group=0)
        theirs.close()


class LocalPool(Pool):
    def __init__(self, case: Case, backends: Backends, size: int, deadline: Deadline) -> None:
        super().__init__(size)
        self.deadline = deadline
        try:
            self._shared = _share((case, backends))
        except OSError as error:
            raise OSError(f"the workers' shared copy of the case cannot be written: {error.strerror}") from None
        self._workers: list[_Worker] = []

    def start(self) -> None:
        """Workers take a moment to import, which can overlap with other work."""
        while len(self._workers) < self.size:
            self._workers.append(_Worker(self._shared))

    def launch(self, ticket: int, call: Call) -> None:
        idle = [worker for worker in self._workers if worker.ticket is None]
        for worker in idle:
            if worker.process.poll() is not None or len(self._workers) > self.size:
                self._end(worker)
        self.start()
        worker = next(worker for worker in self._workers if worker.ticket is None)
        worker.ticket = ticket
        threading.Thread(target=self._converse, args=(worker, ticket, call), daemon=True).start()

    def _converse(self, worker: _Worker, ticket: int, call: Call) -> None:
        """In a thread, since a stuck worker blocks even the sending."""
        try:
            worker.connection.send(call)
            reply = worker.connection.recv()
        except (OSError, EOFError, MemoryError):
            worker.process.kill()
            worker.process.wait()
            reply = Reply(error="a worker died", lost=True)
        worker.ticket = None
        self._replies.put((ticket, reply))

    def abandon(self, ticket: int) -> None:
        for worker in [worker for worker in self._workers if worker.ticket == ticket]:
            self._end(worker)

    def _end(self, worker: _Worker) -> None:
        """On a busy machine a killed worker may not be scheduled for a while. It ends without our waiting late."""
        worker.process.kill()
        latest = self.deadline.end + exit_margin(self.deadline.end - self.deadline.start) / 3
        with contextlib.suppress(subprocess.TimeoutExpired):
            worker.process.wait(min(max(latest - time.monotonic(), 0.0), 0.5))
        self._workers.remove(worker)

    def close(self) -> None:
        for worker in self._workers:
            worker.process.kill()
        for worker in list(self._workers):
            self._end(worker)
        self._shared.close()


def _share(payload: object) -> IO[bytes]:
    """A nameless file: the pickle and the sizes of its arrays, and then the arrays, each aligned to 64 bytes."""
    file = _nameless_file()
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(payload, protocol=5, buffer_callback=buffers.append)
    pickle.dump((skeleton, [buffer.raw().nbytes for buffer in buffers]), file)
    for buffer in buffers:
        file.write(bytes(-file.tell() % 64))
        file.write(buffer.raw())
    file.flush()
    return file


def _nameless_file() -> IO[bytes]:
    return os.fdopen(os.memfd_create("case"), "w+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile()
