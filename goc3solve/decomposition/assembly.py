"""Joins parts of a matrix by columns, in one pass and with no sorting."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints
from goc3solve.compiled import jit


class Piece(NamedTuple):
    """Entries in groups, each of which lies in one column."""

    column: Ints  # by group
    pointer: Ints
    row: Ints
    value: Floats
    first_row: int = 0  # added to each

    @classmethod
    def of_entries(cls, row: Ints, column: Ints, value: Floats) -> Self:
        return cls(_indices(column), np.arange(len(row) + 1, dtype=np.uint32), _indices(row), value.astype(float))

    @classmethod
    def of_matrix(cls, matrix: sparse.csc_array, columns: Ints, first_row: int = 0) -> Self:
        return cls(_indices(columns), _indices(matrix.indptr), _indices(matrix.indices), matrix.data, first_row)


def assembled(pieces: Sequence[Piece], shape: tuple[int, int]) -> sparse.csc_array:
    """Quickest if each column's rows come in rising order."""
    pointer = np.zeros(shape[1] + 2, np.int32)
    for piece in pieces:
        _count(piece.column, piece.pointer, pointer[2:])
    np.cumsum(pointer, out=pointer)
    row, value = np.empty(pointer[-1], np.int32), np.empty(pointer[-1])
    for piece in pieces:
        _place(*piece, pointer[1:], row, value)
    matrix = sparse.csc_array((value, row, pointer[:-1]), shape)
    matrix.sum_duplicates()
    return matrix


def row_sizes(matrix: sparse.csc_array, ranges: Floats) -> tuple[Floats, Floats]:
    """Over the first columns, which have those `ranges`: each row's largest entry, and how far they can move it."""
    largest, reach = np.zeros((2, matrix.shape[0]))
    _measure_rows(_indices(matrix.indptr), _indices(matrix.indices), matrix.data, ranges, largest, reach)
    return largest, reach


def _indices(values: Ints) -> Ints:
    return values.astype(np.int32, copy=False).view(np.uint32)


@jit
def _count(column: Ints, pointer: Ints, counts: Ints) -> None:
    for group in range(len(column)):
        counts[column[group]] += pointer[group + 1] - pointer[group]


@jit
def _place(
    column: Ints, pointer: Ints, row: Ints, value: Floats, first_row: int, cursor: Ints, rows: Ints, values: Floats
) -> None:
    for group in range(len(column)):
        at = cursor[column[group]]
        for e in range(pointer[group], pointer[group + 1]):
            rows[np.uint64(at)], values[np.uint64(at)] = row[e] + first_row, value[e]
            at += 1
        cursor[column[group]] = at


@jit
def _measure_rows(pointer: Ints, row: Ints, value: Floats, ranges: Floats, largest: Floats, reach: Floats) -> None:
    for column in range(len(ranges)):
        for e in range(pointer[column], pointer[column + 1]):
            largest[row[e]] = max(largest[row[e]], abs(value[e]))
            reach[row[e]] += abs(value[e]) * ranges[column]
