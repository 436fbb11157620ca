"""Wall-clock limits. Importing this is cheap, so the command line can start its clock at once."""

import contextlib
import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

DIVISION_SECONDS = {1: 600.0, 2: 7200.0, 3: 14400.0}
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)


class Stopped(BaseException):
    """Unwinds a run at its deadline or on a signal. Like KeyboardInterrupt, it passes `except Exception`."""


@dataclass(frozen=True)
class Deadline:
    """Moments on the monotonic clock."""

    start: float
    end: float

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.start

    @property
    def left(self) -> float:
        return max(self.end - time.monotonic(), 0.0)

    def share(self, fraction: float, at_most: float = float("inf")) -> "Deadline":
        """A deadline, starting now, after that fraction of the time left."""
        now = time.monotonic()
        return Deadline(now, now + min(fraction * self.left, at_most))


def time_limit(timeout: float | None, division: int | None) -> float:
    return DIVISION_SECONDS[division or 1] if timeout is None else timeout


def exit_margin(timeout: float) -> float:
    """Seconds kept for ending the workers, printing and exiting."""
    return min(0.3 + 0.01 * timeout, 3.0, 0.25 * timeout)


def process_start() -> float:
    """When this process began, so that the interpreter's own start-up counts."""
    with contextlib.suppress(OSError, AttributeError, ValueError):
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
        if 0 <= age < 30:
            return time.monotonic() - age
    return time.monotonic() - time.process_time()
