"""The symbolic half of the block factorisation: the factor's pattern, and where each entry and update lands in it."""

import numpy as np

from goc3solve.arrays import Ints
from goc3solve.compiled import jit
from goc3solve.solvers.sparse_kernels import sort_by_key

WIDEST_PANEL = 8  # columns: more would not stay in the cache


class BlockPattern:
    """The factor's 4x4 blocks by column, diagonal first, for a matrix with the scalar entries (first, second).

    `slots` are those entries' places among the factor's values. `targets` are the blocks that the factorisation
    updates, in the order in which it does, so that it never has to search.

    Adjacent columns with the same rows form a panel, whose updates are summed before they reach a target. `width`
    counts the columns of a panel up to each one. Only its last updates the whole matrix; the others just their next.
    """

    def __init__(self, blocks: int, first: Ints, second: Ints) -> None:
        row_start, by_row = np.zeros(blocks + 2, np.uint32), np.empty(len(first), np.uint32)
        sort_by_key(np.maximum(first, second) >> 2, row_start, by_row)
        entries, parent = (first, second, row_start, by_row), np.full(blocks, -1)
        count, self.slots = np.zeros(blocks, np.int64), np.empty(len(first), np.uint32)
        _walk_tree(*entries, parent, np.full(blocks, -1), count, np.zeros(0, np.uint32), self.slots)
        self.pointer = np.concatenate([[0], np.cumsum(count)])
        self.index = np.empty(self.pointer[-1], np.uint32)
        _walk_tree(*entries, parent, np.full(blocks, -1), self.pointer[:-1].copy(), self.index, self.slots)
        self.width = _panel_widths(parent, count)
        ends_panel = np.append(self.width[1:] == 1, True)
        self.updated = np.where(ends_panel, count - 1, 1)  # how many later columns each updates
        self.targets = np.empty((self.updated * (2 * count - self.updated - 1) // 2).sum(), np.uint32)
        _list_targets(self.pointer, self.index, self.updated, self.targets)


def lay_out(place: Ints) -> tuple[Ints, int]:
    """Positions in order of place, each place starting a new block, and the number of blocks."""
    order = np.argsort(place, kind="stable")
    first = np.flatnonzero(np.diff(place[order], prepend=-2))
    size = np.diff(first, append=len(place))
    padded = (size + 3) // 4 * 4
    position = np.empty(len(place), np.int64)
    position[order] = np.arange(len(place)) + np.repeat(np.cumsum(padded) - padded - first, size)
    return position, int(padded.sum()) // 4


def _panel_widths(parent: Ints, count: Ints) -> Ints:
    column = np.arange(len(parent))
    continues = np.append(False, (parent[:-1] == column[1:]) & (count[:-1] == count[1:] + 1))
    return (column - np.maximum.accumulate(column * ~continues)) % WIDEST_PANEL + 1


@jit
def _walk_tree(
    first: Ints, second: Ints, start: Ints, order: Ints, parent: Ints, seen: Ints, cursor: Ints, rows: Ints,
    slots: Ints,
) -> None:  # fmt: skip
    """Row i of the factor is what its entries reach up the elimination tree. Count those, or record them in `rows`."""
    for i in range(len(parent)):
        seen[i] = i
        if len(rows):
            rows[cursor[i]] = i
        cursor[i] += 1
        for entry in order[start[i] : start[i + 1]]:
            row, column = max(first[entry], second[entry]), min(first[entry], second[entry])
            j = own = np.uint64(column >> 2)
            while seen[j] != i:
                seen[j] = i
                if len(rows):
                    rows[cursor[j]] = i
                cursor[j] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = np.uint64(parent[j])
            slots[entry] = 16 * (cursor[own] - 1) + 4 * (column & 3) + (row & 3)


@jit
def _list_targets(pointer: Ints, index: Ints, updated: Ints, targets: Ints) -> None:
    k = 0
    for j in range(len(pointer) - 1):
        for p in range(pointer[j] + 1, pointer[j] + 1 + updated[j]):
            target = pointer[index[np.uint64(p)]]
            for q in range(p, pointer[j + 1]):
                while index[np.uint64(target)] != index[np.uint64(q)]:
                    target += 1
                targets[np.uint64(k)] = target
                k, target = k + 1, target + 1
