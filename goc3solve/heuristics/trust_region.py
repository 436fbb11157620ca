"""How far a commitment may move from the plan: as far as the relaxation's predictions have been coming true."""

import contextlib
import copy
import hashlib
from collections.abc import Iterator

import numpy as np

from goc3solve.arrays import Bools, largest
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.heuristics.diving import INTEGRAL, regrets
from goc3solve.heuristics.settings import HeuristicSettings
from goc3solve.runtime.deadline import Deadline

_TIE_BREAK = 0.01  # of a typical price, on the least power that a fractional status stands for
_FEWEST = 2.0  # devices: one must be able to take another's place


class TrustRegion:
    def __init__(self, settings: HeuristicSettings) -> None:
        self.settings = settings
        self.devices = np.inf  # whose statuses may change in one step
        self._tried, self._on_trial = set[bytes](), list[int]()

    @property
    def step(self) -> float:
        """The relaxation tends to go too far, so while a step is on trial the next is shorter."""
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
        if gain < self.settings.short_gain * predicted:
            self.devices = self.shrunk(devices)
        elif gain > self.settings.met_gain * predicted:
            self.devices *= self.settings.resizing
        else:
            self.devices = min(self.devices, self.settings.resizing * devices)

    def pass_over(self, devices: int, predicted: float) -> None:
        """After a step that was not worth a trial. Rounding loses more in a long one, and a short one has no room."""
        if predicted < 0 and devices > self.settings.resizing * _FEWEST:
            self.devices = self.shrunk(devices)
        else:
            self.devices *= self.settings.resizing

    def shrunk(self, devices: int) -> float:
        return max(min(self.devices, devices) // self.settings.resizing, _FEWEST)


def near(
    root: ColumnGeneration,
    on: Bools,
    devices: int,
    settings: HeuristicSettings,
    rng: np.random.Generator,
    budget: Deadline,
) -> ColumnGeneration | None:
    """A copy in which only so many devices may leave the statuses `on`: those that would gain most by it."""
    if not budget.left or (regret := regrets(root, root, on, budget)) is None:
        return None
    case, generation = root.case, copy.copy(root)
    moved = case.hours @ (abs(root.statuses() - on) * (case.devices.p_lb + _TIE_BREAK * case.devices.p_ub))
    wish = np.where(
        (abs(root.statuses() - on) > INTEGRAL).any(axis=0), regret + _TIE_BREAK * root.typical_price * moved, 0
    )
    free = np.isin(np.arange(len(wish)), largest(wish * np.exp(settings.noise * rng.gumbel(size=len(wish))), devices))
    free &= wish > 0
    generation.restrict(np.where(free, root.must, on), np.where(free, root.may, on))
    return generation


def _digest(on: Bools) -> bytes:
    return hashlib.sha256(np.packbits(on).tobytes()).digest()
