"""Compiled scatter and look-up loops."""

import numpy as np

from goc3solve.arrays import Array
from goc3solve.compiled import jit


@jit
def scatter_add(target: Array, slots: Array, values: Array) -> None:
    """target[slots] += values, where slots may repeat and a negative one is skipped."""
    for k in range(len(slots)):
        if slots[k] >= 0:
            target[slots[k]] += values[k]


def find_slots(pointer: Array, index: Array, major: Array, minor: Array) -> Array:
    """Where each (major, minor) entry lies in a compressed pattern with sorted indices; -1 for a negative major."""
    slots = np.empty(len(major), np.int64)
    _bisect(pointer.astype(np.int64), index.astype(np.int64), major, minor, slots)
    return slots


@jit
def _bisect(pointer: Array, index: Array, major: Array, minor: Array, slots: Array) -> None:
    for k in range(len(major)):
        low = -1
        if major[k] >= 0:
            low, high = pointer[major[k]], pointer[major[k] + 1]
            while low < high and index[low] != minor[k]:
                middle = (low + high) >> 1
                if index[middle] < minor[k]:
                    low = middle + 1
                else:
                    high = middle
        slots[k] = low
