"""A solution as frozen arrays, with the period as the first axis and the component as the last."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goc3solve.arrays import Array, Bools, Floats, Ints
from goc3solve.data.case import Case, Frozen


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Frozen):
    """Every decision of a case, over the horizon or over a run of its periods."""

    vm: Floats
    va: Floats
    step: Array  # whole numbers, except within a solve
    on: Bools
    p_on: Floats
    q: Floats
    reserves: Floats  # (periods, products, devices)
    closed: Bools
    tm: Floats
    ta: Floats
    dc_p: Floats
    dc_q_fr: Floats
    dc_q_to: Floats

    def during(self, periods: slice | Ints) -> Self:
        return replace(self, **{name: values[periods] for name, values in vars(self).items()})

    def patched(self, parts: Iterable[tuple[slice, Self]]) -> Self:
        """A copy with some runs of periods replaced."""
        arrays = {name: values.copy() for name, values in vars(self).items()}
        for periods, part in parts:
            for name, values in arrays.items():
                values[periods] = getattr(part, name)
        return replace(self, **arrays)

    def mixed(self, other: Self, taken: Bools) -> Self:
        """With those periods from the other."""
        periods = (slice(t, t + 1) for t in np.flatnonzero(taken).tolist())
        return self.patched((period, other.during(period)) for period in periods)

    def differs(self, other: Self) -> Bools:
        """By period."""
        pairs = zip(vars(self).values(), vars(other).values())
        return np.any([(ours != theirs).any(axis=tuple(range(1, ours.ndim))) for ours, theirs in pairs], axis=0)

    def switched(self, case: Case) -> int:
        """How many branches leave their initial status in some period."""
        return int(np.count_nonzero((self.closed != case.branches.initially_closed).any(axis=0)))

    def is_finite(self) -> bool:
        return all(np.isfinite(values).all() for values in vars(self).values())


class LabelledSolution(Solution):
    """One that a user holds. It remembers its components, so that it can meet a case that lists them otherwise."""

    __slots__ = ("uids",)  # out of `vars`, which holds the decisions alone
    uids: dict[str, Array]
