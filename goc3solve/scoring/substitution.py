"""Compiled substitution with the DC network's triangular factors, for a slice of transfers side by side."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.compiled import jit

SLICE = 32  # wide enough for SIMD, and small enough for the registers
_ROW, _INDEX = ir.VectorType(ir.DoubleType(), SLICE), ir.IntType(64)


class Triangle(NamedTuple):
    """The entries off a unit diagonal, by columns of the lower factor or by rows of the upper one."""

    pointer: Ints
    other: Ints
    value: Floats


@jit
def forward(lower: Triangle, inverse_pivots: Floats, source: Ints, sink: Ints, angles: Floats, reached: Bools) -> None:
    """A transfer reaches few rows. The others stand for 0, and are not even written."""
    for k in range(len(source)):
        for row, injected in ((source[k], 1.0), (sink[k], -1.0)):
            if not reached[row]:
                reached[row], angles[row] = True, 0.0
            angles[row, k] += injected
    for column in range(len(reached)):
        if reached[column]:
            for entry in range(lower.pointer[column], lower.pointer[column + 1]):
                row = lower.other[entry]
                if not reached[row]:
                    reached[row], angles[row] = True, 0.0
                for k in range(angles.shape[1]):
                    angles[row, k] -= lower.value[entry] * angles[column, k]
            for k in range(angles.shape[1]):
                angles[column, k] *= inverse_pivots[column]


@jit
def backward(upper: Triangle, angles: Floats, reached: Bools) -> None:
    for row in range(len(reached) - 1, -1, -1):
        _eliminate(angles, row, reached[row], upper.other, upper.value, upper.pointer[row], upper.pointer[row + 1])


@intrinsic
def _eliminate(_context: Any, angles: Any, row: Any, kept: Any, other: Any, value: Any, first: Any, last: Any) -> Any:
    """From the `row`, or from 0 unless it is `kept`, take each entry's value times its other row, in registers."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        def address(k: int, at: Any) -> Any:
            return builder.gep(context.make_array(signature.args[k])(context, builder, given[k]).data, [at])

        def row_at(at: Any) -> Any:
            return builder.bitcast(address(0, builder.mul(at, _INDEX(SLICE))), _ROW.as_pointer())

        total, lanes = cgutils.alloca_once_value(builder, _ROW(None)), ir.VectorType(ir.IntType(32), SLICE)
        with builder.if_then(given[2]):
            builder.store(builder.load(row_at(given[1]), align=8), total)
        with cgutils.for_range_slice(builder, given[5], given[6], _INDEX(1)) as (entry, _):
            weight = builder.insert_element(_ROW(None), builder.load(address(4, entry)), ir.IntType(32)(0))
            known = builder.load(row_at(builder.load(address(3, entry))), align=8)
            term = builder.fmul(builder.shuffle_vector(weight, weight, lanes(None)), known, flags=("contract",))
            builder.store(builder.fsub(builder.load(total), term, flags=("contract",)), total)
        builder.store(builder.load(total), row_at(given[1]), align=8)

    whole = types.int64
    return types.void(angles, whole, types.boolean, other, value, whole, whole), generate
