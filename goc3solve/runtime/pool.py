"""Workers, wherever they are. The scheduler decides what they do."""

import queue

from goc3solve.runtime.task import Call, Reply


class Pool:
    def __init__(self, size: int) -> None:
        self.size = size
        self._replies: queue.SimpleQueue[tuple[int, Reply]] = queue.SimpleQueue()

    def launch(self, ticket: int, call: Call) -> None:
        """Start a call without blocking. Its reply comes under `ticket`."""
        raise NotImplementedError

    def receive(self, seconds: float) -> tuple[int, Reply] | None:
        """The next reply, if one comes in that time."""
        try:
            return self._replies.get(timeout=seconds)
        except queue.Empty:
            return None

    def abandon(self, ticket: int) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError
