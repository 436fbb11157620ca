"""4x4 block arithmetic as explicit vector instructions, which numba does not form from unrolled scalar code.

Each operand is a flat float array and an offset into it. Blocks are stored by columns.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from goc3solve.arrays import Floats

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), 4), ir.IntType(64)
_FUSE = ("contract",)


def aligned_zeros(size: int) -> Floats:
    """On a cache line, so that no vector straddles two."""
    padded = np.zeros(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:size]


class _Operand:
    def __init__(self, context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> None:
        self.builder = builder
        self.base = builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])

    def _address(self, at: int) -> Any:
        return self.builder.gep(self.base, [_INDEX(at)])

    def column(self, k: int) -> Any:
        return self.builder.load(self.builder.bitcast(self._address(4 * k), _VECTOR.as_pointer()), align=8)

    def store(self, k: int, vector: Any) -> None:
        self.builder.store(vector, self.builder.bitcast(self._address(4 * k), _VECTOR.as_pointer()), align=8)

    def repeated(self, at: int) -> Any:
        first = self.builder.insert_element(
            _VECTOR(ir.Undefined), self.builder.load(self._address(at)), ir.IntType(32)(0)
        )
        return _mix(self.builder, first, first, [0] * 4)


def _mix(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), 4)(lanes))


def _dot(builder: Any, left: list[Any], right: list[Any]) -> Any:
    total = builder.fmul(left[0], right[0], flags=_FUSE)
    for a, b in zip(left[1:], right[1:]):
        total = builder.fadd(total, builder.fmul(a, b, flags=_FUSE), flags=_FUSE)
    return total


def _column_sums(builder: Any, columns: list[Any]) -> Any:
    def add_halves(a: Any, b: Any, low: list[int], high: list[int]) -> Any:
        return builder.fadd(_mix(builder, a, b, low), _mix(builder, a, b, high))

    first, second = (add_halves(columns[k], columns[k + 1], [0, 4, 2, 6], [1, 5, 3, 7]) for k in (0, 2))
    return add_halves(first, second, [0, 1, 4, 5], [2, 3, 6, 7])


def _operation(compute: Callable[[Any, _Operand, _Operand], list[Any]], subtract: bool = False) -> Any:
    """An intrinsic for C = compute(A, B), or C -= it. C may be A or B."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        c, a, b = (_Operand(context, builder, signature.args[k], values[k], values[k + 1]) for k in (0, 2, 4))
        for j, column in enumerate(compute(builder, a, b)):
            c.store(j, builder.fsub(c.column(j), column) if subtract else column)

    def typed(_context: Any, c: Any, c_at: Any, a: Any, a_at: Any, b: Any, b_at: Any) -> Any:
        return types.void(c, types.int64, a, types.int64, b, types.int64), generate

    return intrinsic(typed)


def _product(width: int) -> Callable[[Any, _Operand, _Operand], list[Any]]:
    """A times B, where the result has `width` columns."""

    def compute(builder: Any, a: _Operand, b: _Operand) -> list[Any]:
        columns = [a.column(k) for k in range(4)]
        entries = ([b.repeated(4 * j + k) for k in range(4)] for j in range(width))
        return [_dot(builder, columns, row) for row in entries]

    return compute


def _transpose_times_vector(builder: Any, a: _Operand, b: _Operand) -> list[Any]:
    return [_column_sums(builder, [builder.fmul(a.column(k), b.column(0)) for k in range(4)])]


def _scaled_columns(builder: Any, a: _Operand, b: _Operand) -> list[Any]:
    return [builder.fmul(a.column(k), b.repeated(k)) for k in range(4)]


def _elementwise(builder: Any, a: _Operand, b: _Operand) -> list[Any]:
    return [builder.fmul(a.column(0), b.column(0))]


block_times_block = _operation(_product(4))
block_times_vector = _operation(_product(1))
subtract_block_times_vector = _operation(_product(1), subtract=True)
transpose_times_vector = _operation(_transpose_times_vector)
scaled_columns = _operation(_scaled_columns)
vector_times_vector = _operation(_elementwise)
subtract_vector_times_vector = _operation(_elementwise, subtract=True)


def _panel_update(count: int) -> Any:
    """An intrinsic that updates `count` blocks, which are listed from `targets[at]` on, and keeps them in registers.

    Each column from `first` to before `last` takes its part: its blocks from `back` before its end, times the
    transpose of its block in `scaled`.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def operand(k: int, offset: Any, stride: int = 1) -> _Operand:
            return _Operand(context, builder, signature.args[k], values[k], builder.mul(offset, _INDEX(stride)))

        _, _, at, _, first, last, back, _ = values
        listed = (builder.load(operand(1, builder.add(at, _INDEX(n))).base) for n in range(count))
        targets = [operand(0, builder.zext(block, _INDEX), 16) for block in listed]
        sums = [cgutils.alloca_once_value(builder, target.column(j)) for target in targets for j in range(4)]
        with cgutils.for_range_slice(builder, first, last, _INDEX(1)) as (column, _):
            end = builder.load(operand(3, builder.add(column, _INDEX(1))).base)
            a, b = operand(0, builder.sub(end, back), 16), operand(7, builder.sub(column, first), 16)
            for k, j, n in product(range(4), range(4), range(count)):
                term = builder.fmul(a.column(4 * n + k), b.repeated(4 * k + j), flags=_FUSE)
                builder.store(builder.fsub(builder.load(sums[4 * n + j]), term, flags=_FUSE), sums[4 * n + j])
        for n, j in product(range(count), range(4)):
            targets[n].store(j, builder.load(sums[4 * n + j]))

    def typed(
        _context: Any, blocks: Any, targets: Any, at: Any, pointer: Any, first: Any, last: Any, back: Any, scaled: Any
    ) -> Any:
        whole = types.int64
        return types.void(blocks, targets, whole, pointer, whole, whole, whole, scaled), generate

    return intrinsic(typed)


update_one, update_two = _panel_update(1), _panel_update(2)


@intrinsic
def gather_transposes(_context: Any, total: Any, blocks: Any, index: Any, x: Any, first: Any, last: Any) -> Any:
    """total = the sum over p in range(first, last) of block p's transpose times the four of x at index[p]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def operand(k: int, offset: Any) -> _Operand:
            return _Operand(context, builder, signature.args[k], values[k], offset)

        sums = [cgutils.alloca_once_value(builder, _VECTOR([0.0] * 4)) for _ in range(4)]
        with cgutils.for_range_slice(builder, values[4], values[5], _INDEX(1)) as (p, _):
            row = builder.zext(builder.load(operand(2, p).base), _INDEX)
            block, part = operand(1, builder.mul(p, _INDEX(16))), operand(3, builder.mul(row, _INDEX(4))).column(0)
            for k, cell in enumerate(sums):
                term = builder.fmul(block.column(k), part, flags=_FUSE)
                builder.store(builder.fadd(builder.load(cell), term, flags=_FUSE), cell)
        operand(0, _INDEX(0)).store(0, _column_sums(builder, [builder.load(cell) for cell in sums]))

    return types.void(total, blocks, index, x, types.int64, types.int64), generate


@intrinsic
def larger(_context: Any, a: Any, b: Any) -> Any:
    """max(a, b) for numbers that are not NaN, in the one form over which a loop is vectorised."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 2)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.maxnum.f64")
        return builder.call(function, values, fastmath=("nnan", "nsz"))

    return types.float64(types.float64, types.float64), generate
