"""The run's one pool of branch and contingency limits. Solves and the decomposition draw on it, and add to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals, Rows, keyed_dual
from goc3solve.data.outage_pairs import OutagePairs, pair_branch, pair_contingency
from goc3solve.scoring.contingencies import Screening
from goc3solve.security.voltage_limits import VoltageLimits

# Solves of its period for which a limit stays after it last had a price. A small grid's are many and quick.
_MEMORY, _BUS_SOLVES = (8, 100), 8000
_PRICED = 1e-2  # of the least that an overload costs: an interior point leaves a little on every limit
_QUICK_SCREENING = 3e6  # buses times contingencies: so many take a small part of a solve's time
_EXPENSIVE = 1e4  # $/pu/h, a typical price of power: one costlier overload can undo a whole solve
_WORST_OUTAGES = 16  # per period


def has_expensive_overloads(case: Case) -> bool:
    return case.overload_price > _EXPENSIVE


@dataclass(frozen=True)
class KnownLimits:
    """The pool's limits in a run of periods. The pairs have no factors yet, since those depend on the topology."""

    branches: Bools  # by (backward or forward, period, branch)
    pairs: OutagePairs
    direction: Floats  # by pair: 1 or -1, as its flow ran when it was at its limit
    outages: Ints  # the contingencies that a solve screens

    @classmethod
    def none(cls, case: Case, periods: int) -> Self:
        branches = np.zeros((2, periods, len(case.branches)), bool)
        return cls(branches, OutagePairs.join([]), np.zeros(0), np.arange(len(case.contingencies)))


class LimitPool:
    def __init__(self, case: Case) -> None:
        self.case, count = case, len(case.contingencies)
        self._memory = int(np.clip(_BUS_SOLVES // len(case.buses), *_MEMORY))
        self._branch_life = np.zeros((2, case.periods, len(case.branches)), np.int8)
        self.transfers = np.zeros(
            self._branch_life.shape, bool
        )  # near what a branch can carry at all, in the decomposition
        self.voltages = VoltageLimits.none(case)
        self._pair_life: list[dict[int, int]] = [{} for _ in range(case.periods)]  # by twice the key, plus 1 if forward
        self._estimated_life: list[dict[int, int]] = [{} for _ in range(case.periods)]
        # Elsewhere a solve screens only the outages that have mattered, and the exact score all of them.
        self._screened = np.full(count, count * len(case.buses) < _QUICK_SCREENING or has_expensive_overloads(case))

    def during(self, periods: slice, estimated: bool = False) -> KnownLimits:
        """Pairs that were only `estimated` to matter are many, and would make an AC solve several times slower."""
        lives = zip(self._pair_life[periods], self._estimated_life[periods])
        names = [np.fromiter(priced | others if estimated else priced, int) for priced, others in lives]
        period = np.repeat(np.arange(len(names)), list(map(len, names)))
        key, forward = divmod(np.concatenate(names), 2)
        pairs = OutagePairs(period, pair_branch(key), pair_contingency(key), *np.zeros((2, len(key))))
        return KnownLimits(self._branch_life[:, periods] > 0, pairs, 2.0 * forward - 1, np.flatnonzero(self._screened))

    def add_branches(self, chosen: Bools) -> None:
        """By (backward or forward, period, branch)."""
        self._branch_life[chosen] = self._memory

    def add_pairs(self, pairs: OutagePairs, flow: Floats) -> None:
        for t, name in zip(pairs.period.tolist(), (2 * pairs.key + (flow > 0)).tolist()):
            self._estimated_life[t][name] = self._memory

    def learn_prices(self, periods: slice, duals: Sequence[Duals]) -> None:
        """From an AC solve, whether its solution is kept or not."""
        case, every = self.case, np.arange(len(self.case.branches))
        for t, known in enumerate(duals, periods.start):
            least = _PRICED * case.hours[t] * min(case.overload_price / max(len(case.contingencies), 1), 1.0)
            shadow_price = keyed_dual(known, Rows.P_TO, every) - keyed_dual(known, Rows.P_FROM, every)
            life = self._branch_life[:, t]
            life[:] = np.where([shadow_price < -least, shadow_price > least], self._memory, np.maximum(life - 1, 0))
            for lives in (self._pair_life, self._estimated_life):
                lives[t] = {name: left - 1 for name, left in lives[t].items() if left > 1}
            keys, values = known.get(Rows.PAIR_FLOW, (None, shadow_price))
            if keys is not None:
                self._pair_life[t] |= dict.fromkeys(
                    (2 * keys + (values < 0))[abs(values) > least].tolist(), self._memory
                )

    def learn_outages(self, screening: Screening) -> None:
        """From an exact score: the contingencies that load a branch most, or come near to being the worst."""
        self._screened[screening.pairs.contingency] = True
        worst = np.argsort(-screening.excess, axis=1)[:, :_WORST_OUTAGES]
        self._screened[worst[np.take_along_axis(screening.excess, worst, axis=1) > 0]] = True
