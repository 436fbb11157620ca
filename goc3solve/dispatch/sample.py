"""AC solves of a few periods, standing in for the whole horizon. The network is the same in every period."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals, scaled
from goc3solve.data.money import demand_costs
from goc3solve.data.solution import Solution
from goc3solve.dispatch.prices import Prices
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.evaluate import joined
from goc3solve.scoring.operation import Operation, operate
from goc3solve.search.proposal import Solved

_UNBALANCED = 0.02  # of the demand's cost: with more imbalance, prices are penalties and say nothing of the optimum
_UNEXPECTED = 0.25


@dataclass(frozen=True)
class Sample:
    """Each period holds the nearest solve's values."""

    solution: Solution
    power: Floats
    operation: Operation
    duals: tuple[Duals, ...]

    @classmethod
    def of(cls, case: Case, base: Solution, solves: dict[int, Solved], expected: Floats) -> Self | None:
        """From solves of single periods under the statuses of `base`. None unless most of them are sound.

        A sound one is balanced, and its power costs about what is `expected` in its period. Others show only the faults
        of `base`.
        """
        trajectory = Commitment.of(case, base.on).trajectory
        operated = {
            t: operate(case, slice(t, t + 1), solved.solution, solved.solution.p_on + trajectory[t])
            for t, solved in solves.items()
        }
        sound = [t for t in solves if operated[t].imbalance.sum() <= _UNBALANCED * demand_costs(case)[t]]
        price = {t: np.median(Prices.of(case, solves[t].duals).p) for t in sound}
        sound = [t for t in sound if abs(price[t] - expected[t]) <= _UNEXPECTED * abs(expected[t])]
        if 2 * len(sound) <= max(len(solves), 2):
            return None
        nearest = np.array(sound)[abs(case.ends[:, None] - case.ends[sound]).argmin(axis=1)]
        solution = base.patched((period, solves[t].solution) for period, t in zip(case.single_periods, nearest))
        duals = (scaled(solves[t].duals[0], hours / case.hours[t]) for t, hours in zip(nearest, case.hours))
        return cls(solution, solution.p_on + trajectory[nearest], joined([operated[t] for t in nearest]), tuple(duals))
