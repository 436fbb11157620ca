"""What a subsolver starts from, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Bools, Ints
from goc3solve.data.duals import Duals
from goc3solve.data.solution import Solution
from goc3solve.scoring.plan import Plan


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The incumbent at one moment. Versions are by period."""

    plan: Plan
    versions: Ints  # each rises when anything in its period changes
    commitment_versions: Ints  # and these when its statuses, its ramps or its topology do
    switched: bool

    def recommitted_since(self, earlier: "Snapshot") -> Bools:
        return np.not_equal(self.commitment_versions, earlier.commitment_versions)


@dataclass(frozen=True)
class Solved:
    """A window."""

    solution: Solution
    duals: tuple[Duals, ...]
    converged: bool
    value: float = -np.inf  # the surplus in the solve's own model
    stalled: bool = False  # whether it ended for lack of progress, which leaves its prices rough
    outgrown: bool = False  # whether it was stopped to take in more limits


Part = tuple[slice, Solved]


class Proposal(NamedTuple):
    base: Snapshot
    parts: Sequence[Part]
    rest: Solution | None = None  # a new commitment, with a dispatch for the periods that no part covers

    def onto(self, plan: Plan) -> tuple[Solution, list[Duals]]:
        solution, duals = plan.solution, list(plan.duals)
        if self.rest is not None:
            solution = solution.mixed(self.rest, self.rest.differs(self.base.plan.solution))
        for periods, solved in self.parts:
            duals[periods] = solved.duals
        return solution.patched((periods, solved.solution) for periods, solved in self.parts), duals


class Gain(NamedTuple):
    dollars: float  # of the incumbent
    trial: Plan | None  # the whole proposal, scored
