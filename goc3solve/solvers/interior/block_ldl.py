"""Sparse symmetric indefinite factorisation in 4x4 blocks, in a given order, with pivoting inside each block.

Each diagonal block D is reduced to M' D M = diag(pivots), and the blocks B below it are replaced by B M.
"""

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.compiled import inner, jit
from goc3solve.solvers.interior import simd
from goc3solve.solvers.interior.block_pattern import WIDEST_PANEL, BlockPattern

_LOST_PIVOT = 1e-15  # relative to the diagonal that cancellation reduced to it
_SMALLEST_PIVOT = 1e-14
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e14


class BlockLdl:
    def __init__(self, pattern: BlockPattern) -> None:
        self.pattern, size = pattern, 4 * (len(pattern.pointer) - 1)
        self.values, self.vector = simd.aligned_zeros(16 * len(pattern.index)), simd.aligned_zeros(size)
        self._inverse_pivots, self._work = simd.aligned_zeros(size), simd.aligned_zeros(16 * WIDEST_PANEL)
        self.shifts = np.zeros(size // 4)

    def reset(self) -> None:
        """Make `values` the diagonal matrix that `vector` holds."""
        _reset(self.pattern.pointer, self.vector, self.values)

    def factorise(self, definite: Bools, is_column: Floats, most_negatives: Ints) -> None:
        """Factorise `values` in place. `definite` blocks are known to be positive.

        A block with too many negative pivots has its columns' diagonal raised, by what `shifts` then holds. Raising
        the whole diagonal instead would slow a whole grid down for the sake of one bus.
        """
        pattern, signs = self.pattern, (definite, is_column, most_negatives)
        layout = pattern.pointer, pattern.width, pattern.updated, pattern.targets
        _factorise(*layout, self.values, *signs, self.shifts, self._inverse_pivots, self._work)

    def solve(self) -> None:
        """Replace the right-hand side in `vector` by the solution."""
        _substitute(
            self.pattern.pointer, self.pattern.index, self.values, self._inverse_pivots, self.vector, self._work
        )


@jit
def _reset(pointer: Ints, diagonal: Floats, values: Floats) -> None:
    for j in range(len(pointer) - 1):
        for k in range(np.uint64(16 * pointer[j]), np.uint64(16 * pointer[j + 1])):
            values[k] = 0.0
        for k in range(4):
            values[np.uint64(16 * pointer[j] + 5 * k)] = diagonal[np.uint64(4 * j + k)]


@jit
def _factorise(
    pointer: Ints, width: Ints, updated: Ints, targets: Ints, values: Floats, definite: Bools, is_column: Floats,
    most_negatives: Ints, shifts: Floats, inverse: Floats, work: Floats,
) -> None:  # fmt: skip
    update = 0
    for j in range(len(definite)):
        head, end = pointer[j], pointer[j + 1]
        if definite[j]:
            _reduce_definite(values, 16 * head, inverse, 4 * j)
        else:
            shifts[j] = _reduce_mending(values, 16 * head, inverse, 4 * j, is_column, most_negatives[j], work)
        for p in range(head + 1, end):
            simd.block_times_block(values, 16 * p, values, 16 * p, values, 16 * head)
        first = j + 1 - width[j]
        for left in range(end - head - 1, end - head - 1 - updated[j], -1):  # a panel's columns align at their ends
            for k in range(first, j + 1):
                at = pointer[np.uint64(k + 1)] - left
                simd.scaled_columns(work, 16 * (k - first), values, 16 * at, inverse, 4 * k)
            for back in range(left, 1, -2):
                simd.update_two(values, targets, update, pointer, first, j + 1, back, work)
                update += 2
            if left & 1:
                simd.update_one(values, targets, update, pointer, first, j + 1, 1, work)
                update += 1


@inner
def _reduce_mending(
    values: Floats, at: int, inverse: Floats, first: int, is_column: Floats, most: int, work: Floats
) -> float:
    """The shift doubles until it suffices, and then once more, since one that barely does leaves a pivot near 0."""
    for k in range(16):
        work[16 + k] = values[np.uint64(at + k)]
    shift, sufficed = 0.0, True
    while True:
        suffices = _reduce_indefinite(values, at, inverse, first, work) <= most
        if (suffices and sufficed) or shift > _LARGEST_SHIFT:
            return shift
        shift, sufficed = max(2 * shift, _FIRST_SHIFT), suffices
        for k in range(16):
            values[np.uint64(at + k)] = work[16 + k]
        for k in range(4):
            values[np.uint64(at + 5 * k)] += shift * is_column[first + k]


@inner
def _reduce_definite(values: Floats, at: int, inverse: Floats, first: int) -> None:
    """Unrolled LDL' that lifts a pivot lost to rounding, and leaves M = L^-T in the block."""
    d = values[at : at + 16]
    i0 = 1 / max(d[0], _SMALLEST_PIVOT)
    l10, l20, l30 = d[1] * i0, d[2] * i0, d[3] * i0
    i1 = 1 / max(d[5] - l10 * d[1], _LOST_PIVOT * abs(d[5]), _SMALLEST_PIVOT)
    w21, w31 = d[6] - l20 * d[1], d[7] - l30 * d[1]
    l21, l31 = w21 * i1, w31 * i1
    i2 = 1 / max(d[10] - l20 * d[2] - l21 * w21, _LOST_PIVOT * abs(d[10]), _SMALLEST_PIVOT)
    w32 = d[11] - l30 * d[2] - l31 * w21
    l32 = w32 * i2
    i3 = 1 / max(d[15] - l30 * d[3] - l31 * w31 - l32 * w32, _LOST_PIVOT * abs(d[15]), _SMALLEST_PIVOT)
    inverse[first], inverse[first + 1], inverse[first + 2], inverse[first + 3] = i0, i1, i2, i3
    m02, m13 = l10 * l21 - l20, l21 * l32 - l31
    d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[7] = 1.0, 0.0, 0.0, 0.0, -l10, 1.0, 0.0, 0.0
    d[8], d[9], d[10], d[11] = m02, -l21, 1.0, 0.0
    d[12], d[13], d[14], d[15] = l20 * l32 - l30 - l10 * m13, m13, -l32, 1.0


@inner
def _reduce_indefinite(values: Floats, at: int, inverse: Floats, first: int, a: Floats) -> int:
    """Complete pivoting. Where no diagonal entry is large enough, a Jacobi rotation makes one."""
    m, left, negatives = values[at : at + 16], 15, 0
    for j in range(4):
        for i in range(j, 4):
            a[4 * j + i] = a[4 * i + j] = m[4 * j + i]
    for k in range(16):
        m[k] = 1.0 if k % 5 == 0 else 0.0
    for _ in range(4):
        p, r, s, diagonal, off = 0, 0, 0, -1.0, 0.0
        for j in range(4):
            if left >> j & 1:
                if not abs(a[5 * j]) <= diagonal:
                    p, diagonal = j, abs(a[5 * j])
                for i in range(j + 1, 4):
                    if left >> i & 1 and abs(a[4 * j + i]) > off:
                        r, s, off = j, i, abs(a[4 * j + i])
        if diagonal < 0.1 * off:
            _rotate(a, m, r, s)
            p = r if abs(a[5 * r]) > abs(a[5 * s]) else s
        pivot = a[5 * p] if abs(a[5 * p]) > _SMALLEST_PIVOT else -_SMALLEST_PIVOT
        negatives += pivot < 0
        inverse[first + p] = reciprocal = 1 / pivot
        left ^= 1 << p
        for j in range(4):
            if left >> j & 1:
                ratio = a[4 * p + j] * reciprocal
                for i in range(4):
                    a[np.uint64(4 * j + i)] -= ratio * a[np.uint64(4 * p + i)]
                    m[np.uint64(4 * j + i)] -= ratio * m[np.uint64(4 * p + i)]
    return negatives


@inner
def _rotate(a: Floats, m: Floats, r: int, s: int) -> None:
    tau = (a[5 * s] - a[5 * r]) / (2 * a[4 * r + s])
    tangent = (1.0 if tau >= 0 else -1.0) / (abs(tau) + np.sqrt(1 + tau * tau))
    cos = 1 / np.sqrt(1 + tangent * tangent)
    sin = tangent * cos
    for i in range(4):
        u, v = 4 * r + i, 4 * s + i
        a[u], a[v] = cos * a[u] - sin * a[v], sin * a[u] + cos * a[v]
        m[u], m[v] = cos * m[u] - sin * m[v], sin * m[u] + cos * m[v]
    for i in range(4):
        u, v = 4 * i + r, 4 * i + s
        a[u], a[v] = cos * a[u] - sin * a[v], sin * a[u] + cos * a[v]


@jit
def _substitute(pointer: Ints, index: Ints, values: Floats, inverse: Floats, x: Floats, work: Floats) -> None:
    blocks = len(pointer) - 1
    for j in range(blocks):
        simd.transpose_times_vector(x, 4 * j, values, 16 * pointer[j], x, 4 * j)
        simd.vector_times_vector(x, 4 * j, x, 4 * j, inverse, 4 * j)
        for p in range(pointer[j] + 1, pointer[j + 1]):
            simd.subtract_block_times_vector(x, 4 * index[np.uint64(p)], values, 16 * p, x, 4 * j)
    for j in range(blocks - 1, -1, -1):
        simd.gather_transposes(work, values, index, x, pointer[j] + 1, pointer[j + 1])
        simd.subtract_vector_times_vector(x, 4 * j, work, 0, inverse, 4 * j)
        simd.block_times_vector(x, 4 * j, values, 16 * pointer[j], x, 4 * j)
