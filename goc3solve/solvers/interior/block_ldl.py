"""Sparse symmetric indefinite factorisation in 4x4 blocks, in a given order, with pivoting inside each block.

Each diagonal block D is reduced to M' D M = diag(pivots), and the blocks B below it are replaced by B M.
"""

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.compiled import inner, jit
from goc3solve.solvers.interior import simd
from goc3solve.solvers.interior.block_pattern import BlockPattern

_LOST_PIVOT = 1e-15  # relative to the diagonal that cancellation reduced to it
_SMALLEST_PIVOT = 1e-14
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e14
_SAVED, _COLUMN, _RATIO, _MASKS = 16, 32, 36, 40  # places in the work array, after a block; a mask for each set of four


class BlockLdl:
    def __init__(self, pattern: BlockPattern) -> None:
        self.pattern, size = pattern, 4 * (len(pattern.pointer) - 1)
        self.values, self.vector = simd.aligned_zeros(16 * len(pattern.index)), simd.aligned_zeros(size)
        self._inverse_pivots, self._work = simd.aligned_zeros(size), simd.aligned_zeros(_MASKS + 64)
        self._work[_MASKS:] = (np.arange(16)[:, None] >> np.arange(4) & 1).ravel()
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
        _factorise(pattern.pointer, pattern.targets, self.values, *signs, self.shifts, self._inverse_pivots, self._work)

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
    pointer: Ints, targets: Ints, values: Floats, definite: Bools, is_column: Floats, most_negatives: Ints,
    shifts: Floats, inverse: Floats, work: Floats,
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
        for p in range(head + 1, end):
            simd.scaled_columns(work, 0, values, 16 * p, inverse, 4 * j)
            for q in range(p, end):
                simd.subtract_block_times_transpose(values, 16 * targets[np.uint64(update)], values, 16 * q, work, 0)
                update += 1


@inner
def _reduce_mending(
    values: Floats, at: int, inverse: Floats, first: int, is_column: Floats, most: int, work: Floats
) -> float:
    """The shift doubles until it suffices, and then once more, since one that barely does leaves a pivot near 0."""
    for k in range(16):
        work[_SAVED + k] = values[np.uint64(at + k)]
    shift, sufficed = 0.0, True
    while True:
        suffices = _reduce_indefinite(values, at, inverse, first, work) <= most
        if (suffices and sufficed) or shift > _LARGEST_SHIFT:
            return shift
        shift, sufficed = max(2 * shift, _FIRST_SHIFT), suffices
        for k in range(16):
            values[np.uint64(at + k)] = work[_SAVED + k]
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
    """Complete pivoting. Where no diagonal entry is large enough, adding one direction to another makes one."""
    m, left, negatives = values[at : at + 16], 15, 0
    for j in range(4):
        for i in range(j, 4):
            a[4 * j + i] = a[4 * i + j] = m[4 * j + i]
    for k in range(16):
        m[k] = 1.0 if k % 5 == 0 else 0.0
    for _ in range(4):
        p, s = _pivot_place(a, _MASKS + 4 * left)
        pivot = a[np.uint64(5 * p)]
        if s != p:
            pivot += a[np.uint64(5 * s)] + 2 * a[np.uint64(4 * p + s)]
            simd.vector_plus_vector(a, 4 * p, a, 4 * p, a, 4 * s)
            simd.vector_plus_vector(m, 4 * p, m, 4 * p, m, 4 * s)
        pivot = pivot if abs(pivot) > _SMALLEST_PIVOT else -_SMALLEST_PIVOT
        inverse[np.uint64(first + p)], negatives, left = 1 / pivot, negatives + (pivot < 0), left & ~(1 << p)
        simd.vector_times_vector(a, _COLUMN, a, 4 * p, a, _MASKS + 4 * left)
        simd.vector_times_number(a, _RATIO, a, _COLUMN, inverse, first + p)
        simd.subtract_outer_product(a, 0, a, _COLUMN, a, _RATIO)
        simd.subtract_outer_product(m, 0, m, 4 * p, a, _RATIO)
    return negatives


@inner
def _pivot_place(a: Floats, mask_at: int) -> tuple[int, int]:
    """Of the largest diagonal entry that the mask leaves, or of an entry that is ten times larger."""
    left, p, r, s, diagonal, off = a[mask_at : mask_at + 4], 0, 0, 0, -1.0, 0.0
    for j in range(4):
        size = abs(a[5 * j]) if left[j] else -1.0
        p, diagonal = (p, diagonal) if size <= diagonal else (j, size)
        for i in range(j + 1, 4):
            size = abs(a[4 * j + i]) * left[i] * left[j]
            r, s, off = (j, i, size) if size > off else (r, s, off)
    return (r, s) if diagonal < 0.1 * off else (p, p)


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
