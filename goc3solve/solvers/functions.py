"""Row values and exact sparse derivatives of a problem, on patterns that are fixed once."""

import numpy as np
from scipy import sparse

from goc3solve.arrays import Array
from goc3solve.solvers.problem import Curves
from goc3solve.solvers.sparse_kernels import find_slots, scatter_add


class Functions:
    """`jacobian` is CSR and is updated in place. The Hessian's entries come in curve order and may repeat."""

    def __init__(self, matrix: sparse.coo_array, curves: tuple[Curves, ...], pinned: Array) -> None:
        self.curves, self.pinned, self.size = curves, pinned, matrix.shape[1]
        self.linear = matrix.tocsr()
        entries = [self._jacobian_entries(c) for c in curves]
        row, column = (np.concatenate([matrix.coords[k], *(e[k][e[0] >= 0] for e in entries)]) for k in (0, 1))
        data = np.concatenate([matrix.data, np.zeros(len(row) - matrix.nnz)])
        self.jacobian = sparse.coo_array((data, (row.astype(np.int32), column.astype(np.int32))), matrix.shape).tocsr()
        self.transposed = self.jacobian.T  # a view of the same values
        self._constant_part = self.jacobian.data.copy()
        self._slots = [find_slots(self.jacobian.indptr, self.jacobian.indices, *e) for e in entries]
        pairs = np.hstack([np.zeros((2, 0), int), *(self._hessian_entries(c) for c in curves)])
        self._hessian_kept = np.flatnonzero(pairs[0] < self.size)
        self.hessian_row, self.hessian_column = np.ascontiguousarray(pairs[:, self._hessian_kept])

    def rows(self, x: Array) -> Array:
        values, extended = self.linear @ x, np.concatenate([x, self.pinned])
        for curves in self.curves:
            scatter_add(values, curves.rows.ravel(), curves.values(extended[curves.columns]).ravel())
        return values

    def differentiate(self, x: Array, duals: Array) -> Array:
        """Update `jacobian` and return the entries of the Hessian of duals.rows(x)."""
        self.jacobian.data[:] = self._constant_part
        extended, weights, parts = np.concatenate([x, self.pinned]), np.append(duals, 0.0), [np.zeros(0)]
        for curves, slots in zip(self.curves, self._slots):
            jacobian, hessian = curves.derivatives(extended[curves.columns], weights[curves.rows])
            scatter_add(self.jacobian.data, slots, jacobian.ravel())
            parts.append(hessian.ravel())
        return np.concatenate(parts)[self._hessian_kept]

    def _jacobian_entries(self, curves: Curves) -> tuple[Array, Array]:
        row, column = np.broadcast_arrays(curves.rows[:, :, None], curves.columns[:, None, :])
        return np.where(column < self.size, row, -1).ravel(), column.flatten()

    @staticmethod
    def _hessian_entries(curves: Curves) -> Array:
        a, b = (curves.columns[:, k].ravel() for k in np.tril_indices(curves.columns.shape[1]))
        return np.array([np.maximum(a, b), np.minimum(a, b)])
