"""Any number of workers on one core, by a virtual clock.

Each task runs in this process while the clock stands still, and its reply comes when a worker's would have. The main
process's own time counts in full, with what it spends on packing calls and unpacking replies.
"""

import pickle
from collections.abc import Callable

from goc3solve.runtime import clock
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.task import Call, Reply


class VirtualPool(Pool):
    def __init__(self, size: int, work: Callable[[Call], Reply]) -> None:
        """A reply takes as many seconds as it says, so `work` may be a script."""
        super().__init__(size)
        self._work, self._due = work, dict[int, tuple[float, bytes]]()

    def launch(self, ticket: int, call: Call) -> None:
        packed, began = pickle.dumps(call), clock.now()
        reply = self._work(pickle.loads(packed))
        self._due[ticket] = began + reply.seconds, pickle.dumps(reply)
        clock.move_to(began)

    def receive(self, seconds: float) -> tuple[int, Reply] | None:
        ticket = min(self._due, key=lambda ticket: self._due[ticket][0], default=None)
        if ticket is None or self._due[ticket][0] > clock.now() + seconds:
            clock.move_to(clock.now() + seconds)
            return None
        moment, packed = self._due.pop(ticket)
        clock.move_to(max(moment, clock.now()))
        return ticket, pickle.loads(packed)

    def abandon(self, ticket: int) -> None:
        self._due.pop(ticket, None)

    def close(self) -> None:
        clock.reset()
