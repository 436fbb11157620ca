"""Shrinks a pool whose workers keep dying, which usually means too little memory for so many, and regrows it."""

from goc3solve.runtime import clock
from goc3solve.runtime.log import TimingLog
from goc3solve.runtime.pool import Pool
from goc3solve.runtime.task import Reply

_RECOVERY = 30.0  # seconds after which a pool that has shrunk grows by a step


class Attrition:
    def __init__(self, pool: Pool, log: TimingLog) -> None:
        self.pool, self.log = pool, log
        self._losses, self._full_size, self._resized = 0, pool.size, 0.0

    def note(self, reply: Reply) -> None:
        size, self._losses = self.pool.size, self._losses + reply.lost
        if self._losses >= 2 and size > 1:
            self.resize(max(1, size * 3 // 4))
            self.log.warn(f"going on with {self.pool.size} worker(s) for now")
        elif size < self._full_size and clock.now() - self._resized > _RECOVERY and not reply.lost:
            self.resize(min(-(-size * 4 // 3), self._full_size))

    def resize(self, size: int) -> None:
        self.pool.size, self._losses, self._resized = size, 0, clock.now()
