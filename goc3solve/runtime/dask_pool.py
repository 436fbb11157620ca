"""Workers on a Dask cluster. Everything travels through the scheduler, so no disk is shared."""

import contextlib
import logging
import pickle
import threading
import uuid
from typing import Any

from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.log import TimingLog
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.task import Call, Reply, execute
from goc3solve.solvers.choices import Backends

_cases: dict[str, tuple[Case, Backends]] = {}  # on a worker: the last case it unpacked


def connect(address: str, seconds: float) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'goc3solve[dask]'") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        return distributed.Client(address, timeout=seconds, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no scheduler answers there ({error})") from None


def disconnect(client: Any) -> None:
    """Closing can hang on a dead scheduler, and the exit must not wait for it."""

    def close() -> None:
        with contextlib.suppress(Exception):
            client.close(timeout=2)

    closing = threading.Thread(target=close, daemon=True)
    closing.start()
    closing.join(0.2)


class DaskPool(Pool):
    def __init__(
        self, case: Case, backends: Backends, address: str, size: int | None, log: TimingLog, deadline: Deadline
    ) -> None:
        self._client = connect(address, min(10.0, max(deadline.left / 2, 0.5)))
        self._name, self._futures = uuid.uuid4().hex, dict[int, Any]()
        super().__init__(size or max(sum(self._client.nthreads().values()), 1), log, deadline)
        # A task, unlike scattered data, is computed again when the worker that held it dies.
        self._packed = self._client.submit(bytes, pickle.dumps((case, backends)), key=f"case-{self._name}")

    def _launch(self, ticket: int, call: Call) -> None:
        def deliver(future: Any) -> None:
            self._futures.pop(ticket, None)
            try:
                self._replies.put((ticket, future.result()))
            except BaseException as error:
                self._replies.put((ticket, Reply(error=f"a Dask task was lost ({type(error).__name__})", lost=True)))

        try:
            self._futures[ticket] = future = self._client.submit(
                _execute, self._name, self._packed, pickle.dumps(call), pure=False
            )
            future.add_done_callback(deliver)
        except Exception as error:
            self._replies.put((ticket, Reply(error=f"the Dask scheduler is lost ({type(error).__name__})")))

    def _abandon(self, ticket: int) -> None:
        self._futures.pop(ticket, None)  # Dask cannot stop a running task; it ends at its own time limit

    def close(self) -> None:
        disconnect(self._client)


def _execute(name: str, packed: bytes, call: bytes) -> Reply:
    unpacked = _cases.get(name)
    if unpacked is None:
        _cases.clear()
        unpacked = _cases[name] = pickle.loads(packed)
    return execute(unpacked[0], unpacked[1], pickle.loads(call))
