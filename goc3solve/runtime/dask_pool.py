"""Workers on a Dask cluster. Everything travels through the scheduler, so no disk is shared."""

import contextlib
import logging
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from typing import Any

from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.task import Call, Reply
from goc3solve.solvers.choices import Backends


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


def disconnect(client: Any, plugin: str | None = None) -> None:
    """Closing can hang on a dead scheduler, and the exit must not wait for it."""

    def close() -> None:
        with contextlib.suppress(Exception):
            if plugin:
                client.unregister_worker_plugin(plugin)
            client.close(timeout=2)

    closing = threading.Thread(target=close, daemon=True)
    closing.start()
    closing.join(0.2)


class DaskPool(Pool):
    def __init__(self, case: Case, backends: Backends, address: str, size: int | None, deadline: Deadline) -> None:
        from goc3solve.runtime.dask_plugin import CaseHolder

        self._client = connect(address, min(10.0, max(deadline.left / 2, 0.5)))
        self._name, self._futures = f"goc3solve-{uuid.uuid4().hex}", dict[int, Any]()
        super().__init__(size or max(sum(self._client.nthreads().values()), 1))
        try:
            # Tasks that depended on the case would queue on the workers that hold it. A plugin reaches newcomers too.
            self._client.register_plugin(CaseHolder(pickle.dumps((case, backends))), name=self._name)
            self._clock_offset = self._client.run_on_scheduler(time.time) - time.time()
        except Exception as error:
            disconnect(self._client)
            raise InputError(f"--scheduler {address}: the cluster could not take the case ({error!r})") from None

    def launch(self, ticket: int, call: Call) -> None:
        from goc3solve.runtime.dask_plugin import execute_on_worker

        def deliver(future: Any) -> None:
            self._futures.pop(ticket, None)
            try:
                self._replies.put((ticket, future.result()))
            except BaseException as error:
                self._replies.put((ticket, Reply(error=f"a Dask task was lost ({type(error).__name__})", lost=True)))

        try:
            arguments = self._name, pickle.dumps(call), time.time() + self._clock_offset
            self._futures[ticket] = future = submit(self._client, execute_on_worker, *arguments)
            future.add_done_callback(deliver)
        except Exception as error:
            self._replies.put((ticket, Reply(error=f"the Dask scheduler is lost ({type(error).__name__})")))

    def abandon(self, ticket: int) -> None:
        self._futures.pop(ticket, None)  # Dask cannot stop a running task; it ends at its own time limit

    def close(self) -> None:
        disconnect(self._client, self._name)
