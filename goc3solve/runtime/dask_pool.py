"""Workers on a Dask cluster. Everything travels through the scheduler, so no disk is shared."""

import contextlib
import logging
import math
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from typing import Any

from goc3solve.data.errors import InputError
from goc3solve.runtime.pool import Pool, Warn
from goc3solve.runtime.task import Reply, Shared

_LOOK = 0.5  # seconds between looks at the cluster
_SILENCE = 5.0  # seconds for which a cluster may have no worker, or give no answer, while calls wait
_FIRST_WORKER = 60.0  # the same before it has had any


def connect(address: str, seconds: float) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'goc3solve[dask]'") from None
    for name in ("distributed", "distributed.client", "tornado"):  # they log a traceback for a loss that we report
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, timeout=seconds, set_as_default=False)
    except OSError as error:
        raise InputError(f"--scheduler {address}: no scheduler answers there ({error})") from None
    except Exception as error:
        hint = "; Dask's configuration must name the certificates" if address.startswith(("tls:", "wss:")) else ""
        raise InputError(f"--scheduler {address}: cannot be used ({error}){hint}") from None


def submit(client: Any, function: Callable[..., Any], *arguments: object) -> Any:
    with warnings.catch_warnings():  # each argument is needed once, so scattering it first would save nothing
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *arguments, pure=False)


def disconnect(client: Any) -> None:
    """Closing can hang on a dead scheduler, and the exit must not wait for it."""

    def close() -> None:
        with contextlib.suppress(Exception):
            client.close(timeout=2)

    closing = threading.Thread(target=close, daemon=True)
    closing.start()
    closing.join(0.2)


class DaskPool(Pool):
    """Its workers' progress cannot be seen, so replies are taken in as they come."""

    def __init__(
        self, shared: Shared, address: str, size: int | None, seconds: float, warn: Warn, local: Callable[[], Pool]
    ) -> None:
        """Connecting may take so many `seconds`. `local` makes the pool that takes over if the cluster is lost."""
        self._client, self._name = connect(address, seconds), f"goc3solve-{uuid.uuid4().hex}"
        from goc3solve.runtime.dask_plugin import Holder, janitor

        try:
            threads = sum(self._client.nthreads().values())
            self._client.register_plugin(janitor(self._name, self._client.id), name=self._name)
            # Tasks that depended on the case would queue on the workers that hold it. A plugin reaches newcomers too.
            self._client.register_plugin(Holder(pickle.dumps(shared)), name=self._name)
        except Exception as error:
            disconnect(self._client)
            raise InputError(f"--scheduler {address}: the cluster could not take the case ({error!r})") from None
        super().__init__(size or max(threads, 1), warn)
        self.unrepeatable = "it ran on a Dask cluster"
        self._calls, self._futures, self._make_local = dict[int, bytes](), dict[int, Any](), local
        self._local: Pool | None = None
        self._lost_at, self._closed = time.monotonic() + (_SILENCE if threads else _FIRST_WORKER), threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def launch(self, ticket: int, call: bytes) -> None:
        from goc3solve.runtime.dask_plugin import execute_on_worker

        if self._local:
            return self._local.launch(ticket, call)
        self._calls[ticket] = call
        try:
            self._futures[ticket] = submit(self._client, execute_on_worker, self._name, call)
            self._futures[ticket].add_done_callback(lambda future: self._deliver(ticket, future))
        except Exception:
            self._lost_at = 0.0

    def progress(self, ticket: int) -> float:
        return math.inf

    def receive(self, seconds: float) -> tuple[int, Reply] | None:
        if self._local:
            return self._local.receive(seconds)
        if received := super().receive(seconds):
            self._calls.pop(received[0], None)
        elif self._calls and time.monotonic() > self._lost_at:
            self._go_local()
        return received

    def hurry(self, ticket: int) -> None:
        """Dask cannot reach a running task, which ends at its own limit."""
        if self._local:
            self._local.hurry(ticket)

    def close(self) -> None:
        if not self._closed.is_set():
            self._closed.set()
            disconnect(self._client)
        if self._local:
            self._local.close()

    def _deliver(self, ticket: int, future: Any) -> None:
        self._futures.pop(ticket, None)
        try:
            self._replies.put((ticket, future.result()))
        except BaseException as error:
            if future.status == "error":
                self._replies.put((ticket, pickle.dumps(Reply(error=f"a Dask task was lost ({type(error).__name__})"))))
            else:
                self._lost_at = 0.0

    def _watch(self) -> None:
        while not self._closed.wait(_LOOK) and self._lost_at:
            with contextlib.suppress(Exception):
                if self._client.nthreads() and self._lost_at:
                    self._lost_at = time.monotonic() + _SILENCE

    def _go_local(self) -> None:
        self.close()
        self._local = self._make_local()
        self.size = self._local.size
        self.warn(f"the Dask cluster is lost; going on with {self.size} local worker(s)")
        for ticket, call in self._calls.items():
            self._local.launch(ticket, call)
