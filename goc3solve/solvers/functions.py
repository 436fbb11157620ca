"""Row values and exact sparse derivatives of a problem, on patterns that are fixed once."""

import numpy as np
from scipy import sparse

from goc3solve.arrays import Floats, Ints, sum_by
from goc3solve.solvers.problem import Curves
from goc3solve.solvers.sparse_kernels import add_product, merge_entries, scatter_add, sort_by_key


class Functions:
    """`jacobian` is CSR and is updated in place. The Hessian's entries come in curve order and may repeat."""

    def __init__(self, matrix: sparse.coo_array, curves: tuple[Curves, ...], pinned: Floats) -> None:
        self.curves, (self._row_count, self.size) = curves, matrix.shape
        order = np.empty(matrix.nnz, np.uint32)  # by column, since sums into one long row would wait for each other
        sort_by_key(matrix.col.astype(np.uint32), np.zeros(self.size + 2, np.uint32), order)
        row, column = (index.take(order).astype(np.uint32) for index in matrix.coords)
        self._linear = row, column, matrix.data.take(order)
        entries = [matrix.coords, *(self._jacobian_entries(c) for c in curves)]
        self.pointer, self.index, slots = merge_entries(matrix.shape, *map(np.concatenate, zip(*entries)))
        linear_slots, *self._slots = np.split(slots, np.cumsum([len(row) for row, _ in entries[:-1]]))
        self._constant_part = sum_by(linear_slots, matrix.data, len(self.index))
        self.jacobian = sparse.csr_array(
            (self._constant_part.copy(), self.index.view(np.int32), self.pointer.view(np.int32)), matrix.shape
        )
        self.entry_row = np.repeat(np.arange(self._row_count, dtype=np.uint32), np.diff(self.jacobian.indptr))
        self._rows = [c.rows.astype(np.uint32).ravel() for c in curves]
        self._extended = np.concatenate([np.zeros(self.size), pinned])
        pairs = [self._hessian_entries(c) for c in curves]
        self._kept = [np.flatnonzero(row < self.size) for row, _ in pairs]
        self.hessian_row, self.hessian_column = (
            np.concatenate([np.zeros(0, int), *(pair[k][kept] for pair, kept in zip(pairs, self._kept))])
            for k in (0, 1)
        )

    def rows(self, x: Floats) -> Floats:
        values, self._extended[: self.size] = np.zeros(self._row_count), x
        add_product(*self._linear, self._extended, values)
        for curves, rows in zip(self.curves, self._rows):
            scatter_add(values, rows, curves.values(self._extended.take(curves.columns)).ravel())
        return values

    def differentiate(self, x: Floats, duals: Floats) -> Floats:
        """Update `jacobian` and return the entries of the Hessian of duals.rows(x)."""
        self.jacobian.data[:], self._extended[: self.size] = self._constant_part, x
        weights, parts = np.append(duals, 0.0), [np.zeros(0)]
        for curves, slots, kept in zip(self.curves, self._slots, self._kept):
            jacobian, hessian = curves.derivatives(self._extended.take(curves.columns), weights.take(curves.rows))
            scatter_add(self.jacobian.data, slots, jacobian.ravel())
            parts.append(hessian.take(kept))
        return np.concatenate(parts)

    def _jacobian_entries(self, curves: Curves) -> tuple[Ints, Ints]:
        row = np.repeat(curves.rows, curves.columns.shape[1])
        column = np.tile(curves.columns, curves.rows.shape[1]).ravel()
        return np.where(column < self.size, row, -1), column

    @staticmethod
    def _hessian_entries(curves: Curves) -> tuple[Ints, Ints]:
        a, b = (curves.columns.take(k, axis=1).ravel() for k in np.tril_indices(curves.columns.shape[1]))
        return np.maximum(a, b), np.minimum(a, b)
