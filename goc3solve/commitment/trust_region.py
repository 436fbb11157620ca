"""How far a commitment may move from the plan: as far as the market's predictions have been coming true."""

import contextlib
import hashlib
from collections.abc import Iterator

import numpy as np

from goc3solve.arrays import Bools

_SHORT, _MET = 0.25, 0.6  # of the predicted gain
_SHRINKING, _GROWTH = 3.0, 3.0
_FEWEST = 2.0  # devices: one must be able to take another's place


class TrustRegion:
    def __init__(self) -> None:
        self.devices = np.inf  # whose statuses may change in one step
        self._tried, self._on_trial = set[bytes](), list[int]()

    @property
    def step(self) -> float:
        """The market tends to go too far, so while a step is on trial the next is shorter."""
        return self.shrunk(min(self._on_trial)) if self._on_trial else self.devices

    @contextlib.contextmanager
    def trying(self, devices: int) -> Iterator[None]:
        self._on_trial.append(devices)
        try:
            yield
        finally:
            self._on_trial.remove(devices)

    def is_new(self, on: Bools) -> bool:
        return _digest(on) not in self._tried

    def visit(self, on: Bools) -> None:
        self._tried.add(_digest(on))

    def resize(self, devices: int, predicted: float, gain: float) -> None:
        """After a step that changed so many devices."""
        if gain < _SHORT * predicted:
            self.devices = self.shrunk(devices)
        elif gain > _MET * predicted:
            self.devices *= _GROWTH
        else:
            self.devices = min(self.devices, _GROWTH * devices)

    def pass_over(self, devices: int, predicted: float) -> None:
        """After a step that was not worth a trial. Rounding loses more in a long one, and a short one has no room."""
        if predicted < 0 and devices > _SHRINKING * _FEWEST:
            self.devices = self.shrunk(devices)
        else:
            self.devices *= _GROWTH

    def shrunk(self, devices: int) -> float:
        return max(min(self.devices, devices) // _SHRINKING, _FEWEST)


def _digest(on: Bools) -> bytes:
    return hashlib.sha256(np.packbits(on).tobytes()).digest()
