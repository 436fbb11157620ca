"""The central type: what every step takes, and hopes to improve on."""

from dataclasses import dataclass

from goc3solve.data.duals import Duals
from goc3solve.data.solution import Solution
from goc3solve.scoring.evaluate import Evaluation


@dataclass(frozen=True)
class Plan:
    """A scored solution, with the duals of the AC solve behind each period (empty where there was none)."""

    solution: Solution
    evaluation: Evaluation
    duals: tuple[Duals, ...]

    @property
    def z(self) -> float:
        return self.evaluation.z
