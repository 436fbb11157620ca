"""Signals and the alarm that ends a command at its deadline."""

import contextlib
import faulthandler
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

from goc3solve.runtime.deadline import Stopped, exit_margin

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)


def stop_on_signals() -> None:
    """The first signal unwinds the command; later ones must not cut its clean-up short."""
    for number in _SIGNALS:
        signal.signal(number, partial(_stop, "time limit" if number == signal.SIGALRM else "interrupted"))
    sys.unraisablehook = _stop_again


def _stop(reason: str, *_: object) -> None:
    ignore_signals()
    raise Stopped(reason)


def _stop_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops what is raised in a destructor or in a callback from C, and a signal can land there."""
    if isinstance(lost.exc_value, Stopped):
        signal.signal(signal.SIGALRM, partial(_stop, str(lost.exc_value)))
        signal.setitimer(signal.ITIMER_REAL, 0.05)
    else:
        sys.__unraisablehook__(lost)


def ignore_signals() -> None:
    for number in _SIGNALS:
        signal.signal(number, lambda *_: None)


def set_alarm(began: float, timeout: float) -> None:
    signal.setitimer(signal.ITIMER_REAL, min(max(began + timeout - exit_margin(timeout) - time.monotonic(), 1e-3), 1e9))


@contextlib.contextmanager
def parser_watchdog(began: float, timeout: float) -> Iterator[None]:
    """Exit with status 1 at the deadline even inside the JSON parser, which no Python code can interrupt.

    faulthandler can, but it writes only a traceback. A shell reads that, and prints our message in its place.
    """
    script, message = 'read -r _ && echo "$0" >&2', "error: the timeout is too short to read the input"
    with subprocess.Popen(["/bin/sh", "-c", script, message], stdin=subprocess.PIPE) as announcer:
        assert announcer.stdin is not None
        seconds = min(max(began + timeout - 0.05 - time.monotonic(), 0.5), 1e6)
        faulthandler.dump_traceback_later(seconds, exit=True, file=announcer.stdin)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            announcer.kill()
