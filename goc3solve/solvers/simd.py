"""4x4 block products as explicit vector instructions, which numba does not form from unrolled scalar code.

Each operand is a flat float array and an offset into it. Blocks are stored by columns.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_FUSE = ("contract",)


class _Operand:
    def __init__(self, context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> None:
        self.builder = builder
        self.base = builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])

    def _address(self, at: int) -> Any:
        return self.builder.gep(self.base, [ir.IntType(64)(at)])

    def column(self, k: int) -> Any:
        return self.builder.load(self.builder.bitcast(self._address(4 * k), _VECTOR.as_pointer()), align=8)

    def store(self, k: int, vector: Any) -> None:
        self.builder.store(vector, self.builder.bitcast(self._address(4 * k), _VECTOR.as_pointer()), align=8)

    def repeated(self, at: int) -> Any:
        first = self.builder.insert_element(
            _VECTOR(ir.Undefined), self.builder.load(self._address(at)), ir.IntType(32)(0)
        )
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 4)([0] * 4))


def _product(width: int, subtract: bool, transposed: bool = False) -> Any:
    """An intrinsic for C = A B or C -= A B, where B and C have `width` columns. C may be A or B."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        c, a, b = (_Operand(context, builder, signature.args[k], values[k], values[k + 1]) for k in (0, 2, 4))
        columns = [a.column(k) for k in range(4)]
        if transposed:
            columns = _transpose(builder, columns)
        results = []
        for j in range(width):
            terms = [builder.fmul(columns[k], b.repeated(4 * j + k), flags=_FUSE) for k in range(4)]
            total = terms[0]
            for term in terms[1:]:
                total = builder.fadd(total, term, flags=_FUSE)
            results.append(builder.fsub(c.column(j), total) if subtract else total)
        for j, vector in enumerate(results):
            c.store(j, vector)

    def typed(_context: Any, c: Any, c_at: Any, a: Any, a_at: Any, b: Any, b_at: Any) -> Any:
        return types.void(c, types.int64, a, types.int64, b, types.int64), generate

    return intrinsic(typed)


def _transpose(builder: Any, columns: list[Any]) -> list[Any]:
    def mix(a: Any, b: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), 4)(lanes))

    halves = [[mix(columns[k], columns[k + 1], [odd, 4 + odd, 2 + odd, 6 + odd]) for k in (0, 2)] for odd in (0, 1)]
    return [mix(halves[odd][0], halves[odd][1], lanes) for lanes in ([0, 1, 4, 5], [2, 3, 6, 7]) for odd in (0, 1)]


block_times_block = _product(4, subtract=False)
subtract_block_times_block = _product(4, subtract=True)
block_times_vector = _product(1, subtract=False)
subtract_block_times_vector = _product(1, subtract=True)
transpose_times_vector = _product(1, subtract=False, transposed=True)
subtract_transpose_times_vector = _product(1, subtract=True, transposed=True)
