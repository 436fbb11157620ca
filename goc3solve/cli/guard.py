"""Signals and the alarm that ends a command at its deadline."""

import contextlib
import faulthandler
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Iterator
from functools import partial
from types import FrameType

from goc3solve.runtime.deadline import STOP_SIGNALS, Stopped, exit_margin

_REPEAT_SECONDS = 0.05


@contextlib.contextmanager
def stopped_by_signals() -> Iterator[None]:
    """A signal raises `Stopped` within the block, until `ignore_signals` says that the command is ending anyway."""
    for number in STOP_SIGNALS:
        signal.signal(number, partial(_stop, "time limit" if number == signal.SIGALRM else "interrupted"))
    sys.unraisablehook = _hide_lost_stop
    try:
        yield
    except Exception as error:
        if stop := _stop_behind(error):  # Python itself wraps one that lands in the making of a class
            raise stop from None
        raise
    finally:
        ignore_signals()


def _stop(reason: str, signal_number: int, frame: FrameType | None) -> None:
    """Destructors, callbacks from C and some libraries swallow what is raised in them, so the stop is repeated."""
    for number in STOP_SIGNALS:
        signal.signal(number, partial(_stop_if_safe, reason))
    signal.setitimer(signal.ITIMER_REAL, _REPEAT_SECONDS, _REPEAT_SECONDS)
    _stop_if_safe(reason, signal_number, frame)


def _stop_if_safe(reason: str, _: int, frame: FrameType | None) -> None:
    """A clean-up must not be cut short, and an extension module can crash if its start-up is."""
    callers = (caller.f_code.co_qualname for caller, _ in traceback.walk_stack(frame))
    if not _stop_behind(sys.exception()) and not any(name.startswith("ExtensionFileLoader.") for name in callers):
        raise Stopped(reason)


def _stop_behind(error: BaseException | None) -> Stopped | None:
    return error if error is None or isinstance(error, Stopped) else _stop_behind(error.__context__)


def _hide_lost_stop(lost: "sys.UnraisableHookArgs") -> None:
    if not isinstance(lost.exc_value, Stopped):
        sys.__unraisablehook__(lost)


def ignore_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, 0)


def set_alarm(began: float, timeout: float) -> None:
    stopping = signal.getitimer(signal.ITIMER_REAL)[1] > 0
    if not stopping:
        seconds = began + timeout - exit_margin(timeout) - time.monotonic()
        signal.setitimer(signal.ITIMER_REAL, min(max(seconds, 1e-3), 1e9))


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
