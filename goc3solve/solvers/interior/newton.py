"""The Newton system of the interior-point method.

    (H + diagonal) dx + J' dy = column_rhs        J dx - regularisation * dy = row_rhs

Singles are eliminated into their row's diagonal and unplaced rows into their columns. What remains is factorised in
4x4 blocks: for a power grid, a few per device, one per bus, and a thin border.
"""

import numpy as np

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.compiled import jit
from goc3solve.solvers.interior.block_ldl import BlockLdl
from goc3solve.solvers.interior.block_pattern import BlockPattern, lay_out
from goc3solve.solvers.interior.standard_form import StandardForm
from goc3solve.solvers.problem import UNPLACED
from goc3solve.solvers.sparse_kernels import scatter_add, sort_by_key
from goc3solve.work import Step

_PLACED_REGULARISATION = 1e-11
_FOLDED_REGULARISATION = 1e-8
_UNUSED_PIVOT = 1.0  # for the places that only pad a block
_ERROR_GROWTH = 20.0  # per iteration


class NewtonSystem:
    def __init__(self, form: StandardForm) -> None:
        self.form, functions, core = form, form.functions, form.core_count
        jacobian, placed = functions.jacobian, np.flatnonzero(form.row_place != UNPLACED)
        position, blocks = lay_out(np.concatenate([form.column_place, form.row_place[placed]]))
        self._row_at = np.full(len(form.row_place), -1)
        self._row_at[placed] = position[core:]
        self._column_at, self._is_column = position[:core].astype(np.uint32), np.zeros(4 * blocks)
        self._is_column[self._column_at] = 1.0
        self._most_negatives = np.bincount(position[core:] >> 2, minlength=blocks)  # one for each row
        self._most_negatives += 4 * form.convex  # whose pivots only rounding can turn
        self._pointer, self._index = functions.pointer, functions.index
        self._entry_at = self._column_at[self._index]
        self._row_order = _rows_by_first_block(self._pointer, self._entry_at, blocks)
        length = np.diff(jacobian.indptr).astype(np.int64)
        pairs = np.empty((2, np.where(self._row_at < 0, length * (length + 1) // 2, length + 1).sum()), np.uint32)
        work.count(Step.ORDERING, pairs.shape[1] + len(functions.hessian_row))
        _list_row_entries(self._pointer, self._entry_at, self._row_at, self._row_order, pairs)
        hessian = self._column_at.take([functions.hessian_row, functions.hessian_column])
        self._ldl = BlockLdl(BlockPattern(blocks, *np.hstack([pairs, hessian])))
        self._row_slots, self._hessian_slots = np.split(self._ldl.pattern.slots, [pairs.shape[1]])
        self._definite = self._definite_blocks(blocks, position[core:], hessian)
        self._regularisation = np.where(self._row_at < 0, _FOLDED_REGULARISATION, _PLACED_REGULARISATION)
        self._placed = np.array([placed, position[core:]], np.uint32)
        self._folded = np.flatnonzero(self._row_at[functions.entry_row] < 0)
        self._folded_at = np.array([functions.entry_row[self._folded], self._entry_at[self._folded]])
        self._row_weight, self._feared_error = np.zeros(len(self._row_at)), np.inf

    def factorise(self, hessian: Floats, diagonal: Floats) -> None:
        """With the diagonal raised wherever the inertia would not be that of a minimum."""
        form, values, core = self.form, self._ldl.values, self.form.core_count
        work.count(Step.FACTORISATION, len(self._ldl.pattern.targets))
        self._hessian, self._diagonal, self._single_inverse = hessian, diagonal, 1 / diagonal[core:]
        self._ldl.vector.fill(_UNUSED_PIVOT)
        _place(self._column_at, diagonal, self._ldl.vector)
        self._ldl.reset()
        scatter_add(values, self._hessian_slots, hessian)
        self._row_weight[:] = self._regularisation
        _assemble_rows(
            self._pointer, form.functions.jacobian.data, self._row_at, self._row_order, self._row_slots,
            form.single_row, form.single_value, self._single_inverse, self._row_weight, values,
        )  # fmt: skip
        self._folded_values = form.functions.jacobian.data.take(self._folded)
        self._ldl.factorise(self._definite, self._is_column, self._most_negatives)
        if self._ldl.shifts.any():
            self._diagonal = diagonal.copy()
            self._diagonal[:core] += self._ldl.shifts[self._column_at >> 2]

    def solve(self, column_rhs: Floats, row_rhs: Floats) -> tuple[Floats, Floats]:
        form, dx, dy = self.form, np.empty(len(column_rhs)), row_rhs.copy()
        layout = (
            self._folded_at, self._folded_values, self._column_at, self._placed,
            self._row_weight, form.single_row, form.single_value, self._single_inverse, column_rhs,
            self._ldl.vector, dy,
        )  # fmt: skip
        _fold(*layout)
        self._ldl.solve()
        _unfold(*layout, dx)
        return dx, dy

    def solve_refined(self, column_rhs: Floats, row_rhs: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Refine while that helps and the equations are off by more than `tolerance`.

        Checking costs nearly as much as solving, so it waits until the last error could have grown that large.
        """
        dx, dy = self.solve(column_rhs, row_rhs)
        self._feared_error *= _ERROR_GROWTH
        if self._feared_error < tolerance:
            return dx, dy
        error, residuals = self._residuals(column_rhs, row_rhs, dx, dy)
        self._feared_error = _ERROR_GROWTH * max(error, 1e-16)
        for _ in range(3):
            if not error > tolerance:
                break
            more_x, more_y = self.solve(*residuals)
            new_error, residuals = self._residuals(column_rhs, row_rhs, dx + more_x, dy + more_y)
            if new_error < error:
                dx, dy = dx + more_x, dy + more_y
            if not new_error < 0.2 * error:
                break
            error = new_error
        return dx, dy

    def _residuals(
        self, column_rhs: Floats, row_rhs: Floats, dx: Floats, dy: Floats
    ) -> tuple[float, tuple[Floats, Floats]]:
        form, functions = self.form, self.form.functions
        columns, rows = column_rhs - self._diagonal * dx, row_rhs + self._regularisation * dy
        _subtract_products(
            self._pointer, self._index, functions.jacobian.data, functions.hessian_row, functions.hessian_column,
            self._hessian, form.single_row, form.single_value, dx, dy, columns, rows,
        )  # fmt: skip
        return max(1e-3 * abs(columns).max(initial=0), abs(rows).max(initial=0)), (columns, rows)

    def _definite_blocks(self, blocks: int, row_positions: Ints, hessian: Ints) -> Bools:
        """Blocks of columns alone are positive definite, unless they or a block before them holds a concave term."""
        doubtful = np.zeros(blocks, bool)
        doubtful[row_positions >> 2] = True
        if not self.form.convex:
            doubtful[hessian >> 2] = True
            below = np.repeat(doubtful, np.diff(self._ldl.pattern.pointer))
            doubtful[self._ldl.pattern.index[below]] = True
        return ~doubtful


def _rows_by_first_block(pointer: Ints, entry_at: Ints, blocks: int) -> Ints:
    """In this order, assembly passes over the factor's memory once, and not once per family of rows."""
    order = np.empty(len(pointer) - 1, np.uint32)
    sort_by_key(np.append(entry_at >> 2, np.uint32(0))[pointer[:-1]], np.zeros(blocks + 3, np.uint32), order)
    return order


@jit
def _place(column_at: Ints, values: Floats, vector: Floats) -> None:
    for i in range(len(column_at)):
        vector[column_at[i]] = values[i]


@jit
def _list_row_entries(pointer: Ints, entry_at: Ints, row_at: Ints, order: Ints, pairs: Ints) -> None:
    """The matrix entries of each row, in the order in which `_assemble_rows` fills them."""
    k = 0
    for r in order:
        if row_at[r] >= 0:
            pairs[0, k] = pairs[1, k] = row_at[r]
            k += 1
        for p in range(pointer[r], pointer[r + 1]):
            for q in range(p if row_at[r] >= 0 else pointer[r], p + 1):
                pairs[0, k], pairs[1, k] = entry_at[p], row_at[r] if row_at[r] >= 0 else entry_at[q]
                k += 1


@jit
def _assemble_rows(
    pointer: Ints, data: Floats, row_at: Ints, order: Ints, slots: Ints, single_row: Ints, single_value: Floats,
    single_inverse: Floats, weight: Floats, values: Floats,
) -> None:  # fmt: skip
    """`weight` enters as each row's regularisation, and leaves as the inverse of its diagonal."""
    for s in range(len(single_row)):
        weight[single_row[s]] += single_value[s] ** 2 * single_inverse[s]
    k = 0
    for r in order:
        if row_at[r] >= 0:
            values[slots[k]] = -weight[r]
            k += 1
            for p in range(pointer[r], pointer[r + 1]):
                values[np.uint64(slots[np.uint64(k)])] += data[p]
                k += 1
        else:
            weight[r] = 1 / weight[r]
            for p in range(pointer[r], pointer[r + 1]):
                scaled = weight[r] * data[p]
                for q in range(pointer[r], p + 1):
                    values[np.uint64(slots[np.uint64(k)])] += scaled * data[np.uint64(q)]
                    k += 1


@jit
def _fold(
    folded: Ints, data: Floats, column_at: Ints, placed: Ints, weight: Floats, single_row: Ints,
    single_value: Floats, single_inverse: Floats, column_rhs: Floats, vector: Floats, row_rhs: Floats,
) -> None:  # fmt: skip
    """`folded` holds the row and the position of each entry of a folded row, and `placed` those of each other row."""
    single_rhs = column_rhs[len(column_at) :]
    _place(column_at, column_rhs, vector)
    for s in range(len(single_row)):
        row_rhs[single_row[s]] -= single_value[s] * single_inverse[s] * single_rhs[s]
    for k in range(placed.shape[1]):
        vector[placed[1, k]] = row_rhs[placed[0, k]]
    for k in range(len(data)):
        vector[folded[1, k]] += data[k] * weight[folded[0, k]] * row_rhs[folded[0, k]]


@jit
def _unfold(
    folded: Ints, data: Floats, column_at: Ints, placed: Ints, weight: Floats, single_row: Ints,
    single_value: Floats, single_inverse: Floats, column_rhs: Floats, vector: Floats, dy: Floats, dx: Floats,
) -> None:  # fmt: skip
    """`dy` enters as the folded right-hand side of the rows."""
    single_rhs, single_dx = column_rhs[len(column_at) :], dx[len(column_at) :]
    for i in range(len(column_at)):
        dx[i] = vector[column_at[i]]
    for k in range(len(data)):
        dy[folded[0, k]] -= data[k] * vector[folded[1, k]]
    for r in range(len(dy)):
        dy[r] *= -weight[r]
    for k in range(placed.shape[1]):
        dy[placed[0, k]] = vector[placed[1, k]]
    for s in range(len(single_row)):
        single_dx[s] = (single_rhs[s] - single_value[s] * dy[single_row[s]]) * single_inverse[s]


@jit
def _subtract_products(
    pointer: Ints, index: Ints, data: Floats, hessian_row: Ints, hessian_column: Ints, hessian: Floats,
    single_row: Ints, single_value: Floats, dx: Floats, dy: Floats, columns: Floats, rows: Floats,
) -> None:  # fmt: skip
    core = len(dx) - len(single_row)
    for r in range(len(rows)):
        total = 0.0
        for p in range(pointer[r], pointer[r + 1]):
            total += data[p] * dx[index[p]]
            columns[index[p]] -= data[p] * dy[r]
        rows[r] -= total
    for k in range(len(hessian)):
        i, j = np.uint64(hessian_row[k]), np.uint64(hessian_column[k])
        columns[i] -= hessian[k] * dx[j]
        if i != j:
            columns[j] -= hessian[k] * dx[i]
    for s in range(len(single_row)):
        rows[single_row[s]] -= single_value[s] * dx[core + s]
        columns[core + s] -= single_value[s] * dy[single_row[s]]
