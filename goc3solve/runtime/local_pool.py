"""Workers as fresh Python processes, which read what they share from one memory-mapped file.

They are not `multiprocessing` children, so they never import the caller's script and need no `__main__` guard.
"""

import contextlib
import math
import mmap
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import IO, Any, NamedTuple

from goc3solve.runtime.pool import Pool, Warn
from goc3solve.runtime.task import Reply, Shared
from goc3solve.runtime.worker import ALLOWANCE, GAUGE_BYTES, HURRY, PROGRESS, TICKET, gauge

# These count only before numpy loads. The malloc settings keep large work arrays from being unmapped at each free.
_WORKER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}
_LOOK = 0.25  # seconds between looks at a busy worker
_HUNG = 90.0  # seconds without any counted work, which compiling on a busy machine may take
_RECOVERY = 30.0  # seconds after which a pool that has shrunk grows by a step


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


class _Job(NamedTuple):
    ticket: int
    call: bytes
    again: bool = False


class _Lost(Exception):
    """Says how."""


class _Worker:
    def __init__(self, shared: IO[bytes]) -> None:
        self.connection, theirs = Pipe()
        self.ticket: int | None = None
        with _nameless_file() as file, theirs:
            file.truncate(GAUGE_BYTES)
            self.gauge = gauge(mmap.mmap(file.fileno(), GAUGE_BYTES))
            descriptors = theirs.fileno(), shared.fileno(), file.fileno()
            command = python_command("goc3solve.runtime.worker", *descriptors, os.getpid())
            # A group of its own keeps Ctrl-C away from it: the parent decides when it ends.
            self.process = subprocess.Popen(**command, pass_fds=descriptors, stdout=subprocess.DEVNULL, process_group=0)

    def answer(self, job: _Job, hurried: set[int]) -> bytes:
        self.gauge[PROGRESS], self.gauge[HURRY] = 0.0, -1
        self.gauge[TICKET] = self.ticket = job.ticket
        try:
            if job.ticket in hurried:
                self.gauge[HURRY] = job.ticket
            self.connection.send_bytes(job.call)
            self._await_reply()
            if not (reply := self.connection.recv_bytes()):
                raise _Lost("a worker ran out of memory")
            return reply
        except (OSError, EOFError, MemoryError):
            raise _Lost("a worker died") from None
        finally:
            self.ticket = None

    def _await_reply(self) -> None:
        progress, idle, hurried = 0.0, 0.0, 0.0
        while not self.connection.poll(_LOOK):
            progress, idle = self.gauge[PROGRESS], (idle + _LOOK) * (self.gauge[PROGRESS] == progress)
            hurried += _LOOK * (self.gauge[HURRY] == self.ticket)
            if idle > _HUNG + self.gauge[ALLOWANCE] or hurried > 1:
                raise _Lost("a worker hung")

    def end(self, seconds: float = 0.5) -> None:
        """On a busy machine a killed worker may not be scheduled for a while. It ends without our waiting."""
        self.process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)


class LocalPool(Pool):
    """It may have fewer `processes` than its size, which changes only how soon the replies come."""

    def __init__(self, shared: Shared, size: int, processes: int, warn: Warn, latest: float = math.inf) -> None:
        """Closing waits no longer than until `latest`."""
        super().__init__(size, warn)
        try:
            self._shared = _share(shared)
        except OSError as error:
            raise OSError(f"the workers' shared copy of the case cannot be written: {error.strerror}") from None
        self._jobs: queue.PriorityQueue[_Job] = queue.PriorityQueue()
        self._notes: queue.SimpleQueue[str] = queue.SimpleQueue()  # for the main thread to log
        self._hurried, self._closed, self._lock, self._latest = set[int](), False, threading.Lock(), latest
        self._allowed, self._losses, self._resized = processes, 0, 0.0
        self._workers: list[_Worker | None] = [_Worker(self._shared) for _ in range(processes)]
        for place in range(processes):
            threading.Thread(target=self._serve, args=(place,), daemon=True).start()

    def launch(self, ticket: int, call: bytes) -> None:
        self._jobs.put(_Job(ticket, call))

    def progress(self, ticket: int) -> float:
        for worker in filter(None, self._workers):
            if worker.ticket == ticket:
                done = worker.gauge[PROGRESS]
                return done if worker.ticket == ticket else 0.0
        return 0.0

    def receive(self, seconds: float) -> tuple[int, Reply] | None:
        while not self._notes.empty():
            self.warn(self._notes.get())
        if self._allowed < len(self._workers) and time.monotonic() - self._resized > _RECOVERY:
            self._resize(min(-(-self._allowed * 4 // 3), len(self._workers)))
        return super().receive(seconds)

    def hurry(self, ticket: int) -> None:
        self._hurried.add(ticket)
        for worker in filter(None, self._workers):
            if worker.ticket == ticket:
                worker.gauge[HURRY] = ticket

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for worker in filter(None, self._workers):
            worker.process.kill()
        for worker in filter(None, self._workers):
            worker.end(min(max(self._latest - time.monotonic(), 0.0), 0.5))
        self._shared.close()

    def _serve(self, place: int) -> None:
        """A thread for each process, so that it has its next call at once."""
        while not self._closed:
            if place >= self._allowed:
                self._end(place)
                time.sleep(_LOOK)
                continue
            with contextlib.suppress(queue.Empty):
                job = self._jobs.get(timeout=_LOOK)
                try:
                    self._replies.put((job.ticket, self._started(place).answer(job, self._hurried)))
                except _Lost as loss:
                    self._end(place)
                    self._recover(job, str(loss))

    def _started(self, place: int) -> _Worker:
        with self._lock:
            if self._closed:
                raise _Lost
            try:
                self._workers[place] = worker = self._workers[place] or _Worker(self._shared)
            except OSError as error:
                raise _Lost(f"a worker could not start: {error.strerror}") from None
            return worker

    def _end(self, place: int) -> None:
        if worker := self._workers[place]:
            worker.end()
            self._workers[place] = None

    def _recover(self, job: _Job, cause: str) -> None:
        """The call is tried once more. Workers that keep dying usually have too little memory for so many."""
        if wanted := not (self._closed or job.ticket in self._hurried):
            self.unrepeatable, self._losses = "a worker was lost", self._losses + (not job.again)
            self._notes.put(cause)
        if self._losses >= 2 and self._allowed > 1:
            self._resize(self._allowed * 3 // 4)
            self._notes.put(f"going on with {self._allowed} worker(s) for now")
        if wanted and not job.again:
            self._jobs.put(job._replace(again=True))
        else:
            self._replies.put((job.ticket, pickle.dumps(Reply())))

    def _resize(self, processes: int) -> None:
        self._allowed, self._losses, self._resized = processes, 0, time.monotonic()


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
    return os.fdopen(os.memfd_create("goc3solve"), "w+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile()
