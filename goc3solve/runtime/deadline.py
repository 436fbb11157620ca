"""Wall-clock limits. Importing this is cheap, so the command line can start its clock at once."""

import contextlib
import os
import signal
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

DIVISION_SECONDS = {1: 600.0, 2: 7200.0, 3: 14400.0}
_USUAL_START, _SLOWEST_START = 1.0, 3.0  # seconds from the exec to the first line of a command
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)


class Stopped(BaseException):
    """Unwinds a run at one of its limits or on a signal. Like KeyboardInterrupt, it passes `except Exception`."""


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


def time_limit(timeout: float | None, division: int | None) -> float:
    return DIVISION_SECONDS[division or 1] if timeout is None else timeout


def exit_margin(timeout: float) -> float:
    """Seconds kept for ending the workers, printing and exiting."""
    return min(0.3 + 0.01 * timeout, 3.0, 0.25 * timeout)


def process_start() -> float:
    """When this program began, so that the interpreter's own start-up counts.

    Linux records the fork and not the exec, and a shell may have lived long in between. So an older process is taken
    to have begun as long ago as it has been running or waiting for a core.
    """
    busy = time.process_time()
    with contextlib.suppress(OSError, AttributeError, ValueError, IndexError):
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
        if 0 <= age < _USUAL_START:
            return time.monotonic() - age
        busy += int(Path("/proc/self/schedstat").read_text().split()[1]) / 1e9
    return time.monotonic() - min(busy, _SLOWEST_START)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the signals that stop a run, so that the file and our record of it always agree."""
    caught: list[int] = []
    try:
        held = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in STOP_SIGNALS}
    except ValueError:  # signals reach only the main thread
        held = {}
    try:
        yield
    finally:
        for number, handler in held.items():
            signal.signal(number, handler if handler is not None else signal.SIG_DFL)
        for caught_number in caught:
            signal.raise_signal(caught_number)
