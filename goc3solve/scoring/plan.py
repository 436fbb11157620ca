"""The central type: what every step takes, and hopes to improve on."""

from dataclasses import dataclass

from goc3solve.data.duals import Duals
from goc3solve.data.solution import Solution
from goc3solve.scoring.evaluate import Evaluation

_OWN_ERROR = 2e-7  # of z


@dataclass(frozen=True)
class Plan:
    """A scored solution, with the duals of the AC solve behind each period (empty where there was none)."""

    solution: Solution
    evaluation: Evaluation
    duals: tuple[Duals, ...]

    @property
    def z(self) -> float:
        return self.evaluation.z

    @property
    def feasible(self) -> bool:
        return self.evaluation.feasible


def least_gain(z: float) -> float:
    """A smaller one is lost in the AC solves' own error."""
    return _OWN_ERROR * abs(z) + 1e-5
