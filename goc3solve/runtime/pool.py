"""Workers, wherever they are. The scheduler decides what they do."""

import pickle
import queue
from collections.abc import Callable

from goc3solve.runtime.task import Reply

Warn = Callable[[str], None]


class Pool:
    """It takes any number of calls, and does them in their order as its workers come free."""

    def __init__(self, size: int, warn: Warn) -> None:
        self.size, self.warn = size, warn  # the workers that the scheduler plans for
        self.unrepeatable: str | None = None  # why the run could not be replayed
        self._replies: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()

    def launch(self, ticket: int, call: bytes) -> None:
        """Start a pickled call without blocking. Its reply comes under `ticket`."""
        raise NotImplementedError

    def progress(self, ticket: int) -> float:
        """The work that a call has done at the least."""
        raise NotImplementedError

    def receive(self, seconds: float) -> tuple[int, Reply] | None:
        """The next reply, if one comes in that time."""
        try:
            ticket, reply = self._replies.get(timeout=seconds)
        except queue.Empty:
            return None
        return ticket, pickle.loads(reply)

    def hurry(self, ticket: int) -> None:
        """Have a call end as if its work were used up, if that can be done."""

    def close(self) -> None:
        raise NotImplementedError
