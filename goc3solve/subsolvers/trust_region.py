"""How far a commitment may move from the plan: as far as the relaxation's predictions have been coming true."""

import contextlib
import copy
from collections.abc import Iterator

import numpy as np

from goc3solve.arrays import Bools, largest
from goc3solve.decomposition.column_generation import ColumnGeneration
from goc3solve.decomposition.diving import INTEGRAL, regrets
from goc3solve.work import Budget

_TIE_BREAK = 0.01  # of a typical price, on the least power that a fractional status stands for
_SHORT_GAIN, _MET_GAIN = 0.25, 0.6  # of the predicted one: the region shrinks, and it grows
_RESIZING, _NOISE = 3.0, 0.7
_FEWEST = 2.0  # devices: one must be able to take another's place


class TrustRegion:
    def __init__(self) -> None:
        self.devices = np.inf  # whose statuses may change in one step
        self._on_trial = list[int]()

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

    def resize(self, devices: int, predicted: float, gain: float) -> None:
        """After a step that changed so many devices."""
        if gain < _SHORT_GAIN * predicted:
            self.devices = self.shrunk(devices)
        elif gain > _MET_GAIN * predicted:
            self.devices *= _RESIZING
        else:
            self.devices = min(self.devices, _RESIZING * devices)

    def pass_over(self, devices: int, predicted: float) -> None:
        """After a step that was not worth a trial. Rounding loses more in a long one, and a short one has no room."""
        if predicted < 0 and devices > _RESIZING * _FEWEST:
            self.devices = self.shrunk(devices)
        else:
            self.devices *= _RESIZING

    def shrunk(self, devices: int) -> float:
        return max(min(self.devices, devices) // _RESIZING, _FEWEST)


def near(
    root: ColumnGeneration,
    on: Bools,
    devices: int,
    rng: np.random.Generator,
    budget: Budget,
) -> ColumnGeneration | None:
    """A copy in which only so many devices may leave the statuses `on`: those that would gain most by it."""
    if not budget.left or (regret := regrets(root, root, on, budget)) is None:
        return None
    case, generation = root.case, copy.copy(root)
    moved = case.hours @ (abs(root.statuses() - on) * (case.devices.p_lb + _TIE_BREAK * case.devices.p_ub))
    wish = np.where(
        (abs(root.statuses() - on) > INTEGRAL).any(axis=0), regret + _TIE_BREAK * root.typical_price * moved, 0
    )
    free = np.isin(np.arange(len(wish)), largest(wish * np.exp(_NOISE * rng.gumbel(size=len(wish))), devices))
    free &= wish > 0
    generation.restrict(np.where(free, root.must, on), np.where(free, root.may, on))
    return generation
