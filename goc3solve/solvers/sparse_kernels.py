"""Compiled loops that build and fill sparse patterns."""

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.compiled import jit

NOWHERE = np.uint32(2**32 - 1)


@jit
def scatter_add(target: Floats, slots: Ints, values: Floats) -> None:
    """target[slots] += values, where slots may repeat and may be NOWHERE."""
    for k in range(len(slots)):
        if slots[k] != NOWHERE:
            target[slots[k]] += values[k]


@jit
def add_product(row: Ints, column: Ints, value: Floats, x: Floats, target: Floats) -> None:
    """target += matrix @ x. Most rows are so short that a loop over each would be slower."""
    for k in range(len(row)):
        target[row[k]] += value[k] * x[column[k]]


def merge_entries(shape: tuple[int, int], row: Ints, column: Ints) -> tuple[Ints, Ints, Ints]:
    """The CSR pointer and unsorted index of entries that may repeat, and each one's slot. Row -1 goes NOWHERE."""
    start, order = np.zeros(shape[0] + 3, np.uint32), np.empty(len(row), np.uint32)
    sort_by_key((row + 1).astype(np.uint32), start, order)
    pointer, index, slots = np.zeros(shape[0] + 1, np.uint32), np.empty_like(order), np.full(len(row), NOWHERE)
    _merge(start[1:], order, column.astype(np.uint32), np.full(shape[1], -1), pointer, index, slots)
    return pointer, index[: pointer[-1]], slots


@jit
def sort_by_key(key: Ints, start: Ints, order: Ints) -> None:
    """A counting sort. `start` enters as zeros, two more than there are keys, and leaves as each key's first place."""
    counts, cursor = start[2:], start[1:]
    for k in range(len(key)):
        counts[key[k]] += 1
    for i in range(2, len(start)):
        start[i] += start[i - 1]
    for k in range(len(key)):
        order[cursor[key[k]]] = k
        cursor[key[k]] += 1


@jit
def _merge(start: Ints, order: Ints, column: Ints, last: Ints, pointer: Ints, index: Ints, slots: Ints) -> None:
    count = 0
    for r in range(len(pointer) - 1):
        for p in range(start[r], start[r + 1]):
            j = column[order[p]]
            if last[j] < pointer[r]:
                last[j], index[np.uint64(count)] = count, j
                count += 1
            slots[order[p]] = last[j]
        pointer[r + 1] = count
