"""The central type: what every step takes, and hopes to improve on."""

from dataclasses import dataclass

from goc3solve.data.duals import Duals, scaled
from goc3solve.data.solution import Solution
from goc3solve.scoring.evaluate import Evaluation

_OWN_ERROR = 2e-7  # of the consumers' value and the stake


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

    @property
    def stake(self) -> float:
        return self.evaluation.stake

    @property
    def least_gain(self) -> float:
        """A smaller one is lost in the AC solves' own error."""
        return _OWN_ERROR * (abs(self.evaluation.summary["z_value"]) + self.stake)

    def times(self, factor: float) -> "Plan":
        """With all of its money multiplied by that."""
        if factor == 1:
            return self
        return Plan(self.solution, self.evaluation.times(factor), tuple(scaled(each, factor) for each in self.duals))
