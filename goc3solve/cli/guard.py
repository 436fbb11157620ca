"""Signals and the alarm that ends a command at its deadline."""

import faulthandler
import os
import signal
import time
from types import FrameType

from goc3solve.runtime.deadline import Stopped, exit_margin

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)


def stop_on_signals() -> None:
    """The first signal unwinds the command; later ones must not cut its clean-up short."""

    def stop(number: int, _frame: FrameType | None) -> None:
        ignore_signals()
        raise Stopped("time limit" if number == signal.SIGALRM else "interrupted")

    for number in _SIGNALS:
        signal.signal(number, stop)


def ignore_signals() -> None:
    for number in _SIGNALS:
        signal.signal(number, lambda *_: None)


def set_alarm(began: float, timeout: float) -> None:
    signal.setitimer(signal.ITIMER_REAL, min(max(began + timeout - exit_margin(timeout) - time.monotonic(), 1e-3), 1e9))


class ParserWatchdog:
    """Exits with status 1 at the deadline even inside the JSON parser, which no Python signal handler can interrupt."""

    def __init__(self, began: float, timeout: float) -> None:
        self.seconds = min(max(began + timeout - time.monotonic(), 0.5), 1e6)

    def __enter__(self) -> None:
        self.sink = os.open(os.devnull, os.O_WRONLY)
        faulthandler.dump_traceback_later(self.seconds, exit=True, file=self.sink)

    def __exit__(self, *_: object) -> None:
        faulthandler.cancel_dump_traceback_later()
        os.close(self.sink)
