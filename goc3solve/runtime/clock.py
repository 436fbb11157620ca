"""The clock by which a run plans: the monotonic one, unless a virtual pool moves it."""

import time

_ahead = 0.0


def now() -> float:
    return time.monotonic() + _ahead


def move_to(moment: float) -> None:
    global _ahead
    _ahead = moment - time.monotonic()


def reset() -> None:
    global _ahead
    _ahead = 0.0
