"""A proposed commitment, with a dispatch that has had no AC solve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.decomposition.subproblems import by_device, by_period
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.plan import Plan
from goc3solve.search.repair import repair, schedulable, with_output


@dataclass(frozen=True)
class Candidate:
    on: Bools
    outputs: Floats  # by (device, period, output)
    gain: float = 0.0  # as predicted

    @classmethod
    def of(cls, plan: Plan, gain: float = 0.0) -> Self:
        output = Output(plan.evaluation.power, plan.solution.q, plan.solution.reserves)
        live = plan.solution.on | (output.power > 0)
        return cls(plan.solution.on, np.ascontiguousarray(by_device(output, live)), gain)

    def solution(self, case: Case, known: Solution) -> Solution:
        """With the network settings of `known`. A device whose new statuses are no schedule keeps its old ones."""
        commitment = Commitment.of(case, np.where(schedulable(case, self.on), self.on, known.on))
        return repair(case, with_output(known, commitment, by_period(self.outputs)), commitment)

    def changed(self, plan: Plan) -> Bools:
        """The devices whose statuses differ from the plan's."""
        return np.any(self.on != plan.solution.on, axis=0)
