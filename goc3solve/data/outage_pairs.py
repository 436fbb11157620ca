"""Pairs of a contingency and a branch that it loads heavily."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from goc3solve.arrays import Array


@dataclass(frozen=True)
class OutagePairs:
    """After `contingency`, `branch` carries its own DC flow plus `factor` times that of the lost component."""

    period: Array
    branch: Array
    contingency: Array
    factor: Array
    excess: Array  # apparent flow less the emergency rating; negative while there is room

    def __len__(self) -> int:
        return len(self.period)

    def select(self, pairs: Array) -> Self:
        return type(self)(*(values[pairs] for values in vars(self).values()))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        empty = [np.zeros(0, int)] * 3 + [np.zeros(0)] * 2
        return cls(*(np.concatenate([e, *(getattr(p, f.name) for p in parts)]) for e, f in zip(empty, fields(cls))))
