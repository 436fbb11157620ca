"""AC solves of a few periods, standing in for the whole horizon. The network is the same in every period."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import Solved
from goc3solve.formulation.rows import Duals, scaled
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.operation import operate

_UNBALANCED = 0.02  # of the producers' costs: with more imbalance, prices are penalties and say nothing of the optimum


@dataclass(frozen=True)
class Sample:
    """Each period holds the nearest solve's values."""

    solution: Solution
    power: Floats
    duals: tuple[Duals, ...]

    @classmethod
    def of(cls, case: Case, base: Solution, solves: dict[int, Solved]) -> Self | None:
        """From solves of single periods under the statuses of `base`. None unless most of them are balanced."""
        trajectory = Commitment.of(case, base.on).trajectory
        sound = [t for t, solved in solves.items() if _balanced(case, t, solved.solution, trajectory[t])]
        if 2 * len(sound) <= len(solves):
            return None
        nearest = np.array(sound)[abs(case.ends[:, None] - case.ends[sound]).argmin(axis=1)]
        solution = base.patched((period, solves[t].solution) for period, t in zip(case.single_periods, nearest))
        duals = (scaled(solves[t].duals[0], hours / case.hours[t]) for t, hours in zip(nearest, case.hours))
        return cls(solution, solution.p_on + trajectory[nearest], tuple(duals))


def _balanced(case: Case, t: int, solution: Solution, trajectory: Floats) -> bool:
    operation = operate(case, slice(t, t + 1), solution, solution.p_on + trajectory)
    return bool(operation.imbalance.sum() <= _UNBALANCED * abs(operation.terms["sum_pr_t_z_p"].sum()))
