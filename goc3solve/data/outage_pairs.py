"""Pairs of a contingency and a branch that it loads heavily."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from goc3solve.arrays import Array, Floats, Ints
from goc3solve.data.case import Case

INTACT = -1  # in place of a contingency: the branch's own DC flow against its emergency rating


def pair_key(branch: Ints, contingency: Ints) -> Ints:
    """Fits in 48 bits, so that a period can go above it."""
    return (branch << 24) + contingency - INTACT


def pair_branch(key: Ints) -> Ints:
    return key >> 24


def pair_contingency(key: Ints) -> Ints:
    return key % (1 << 24) + INTACT


def lost_components(case: Case) -> Ints:
    """What each contingency removes, among the branches followed by the DC lines."""
    outages = case.contingencies
    return np.where(outages.branch >= 0, outages.branch, len(case.branches) + outages.dc_line)


@dataclass(frozen=True)
class OutagePairs:
    """After `contingency`, `branch` carries its own DC flow plus `factor`, the LODF, times the lost component's."""

    period: Ints
    branch: Ints
    contingency: Ints
    factor: Floats
    excess: Floats  # apparent flow less the emergency rating; negative while there is room

    def __len__(self) -> int:
        return len(self.period)

    @property
    def key(self) -> Ints:
        """Identifies a pair within its period."""
        return pair_key(self.branch, self.contingency)

    @property
    def cell(self) -> Ints:
        """Identifies a pair among those of all periods."""
        return (self.period << 48) + self.key

    def select(self, pairs: Array | slice) -> Self:
        return type(self)(*(values[pairs] for values in vars(self).values()))

    def during(self, periods: slice) -> Self:
        """The pairs of a run of periods, counted from its first."""
        inside = self.select((self.period >= periods.start) & (self.period < periods.stop))
        return replace(inside, period=inside.period - periods.start)

    def distinct(self) -> Self:
        return self.select(np.unique(self.cell, return_index=True)[1])

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        empty = [np.zeros(0, int)] * 3 + [np.zeros(0)] * 2
        return cls(*(np.concatenate([e, *(getattr(p, f.name) for p in parts)]) for e, f in zip(empty, fields(cls))))
