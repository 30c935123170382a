"""Vectors of `LANES` float64 numbers, which work only inside compiled code.

Written out, a whole correlation stays in registers, where Numba's own loops would pass over memory
once for each input. Operators take vectors and scalars alike.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from excursion._core.vector_types import (
    Vector,
    define_arithmetic,
    llvm_function,
    ternary,
    unary,
)

LANES = 8  # with more, the matrices of `gram_lanes.py` would fall out of cache

_REAL = Vector(types.float64, ir.DoubleType(), "f64", LANES)
_MASK = Vector(types.boolean, ir.IntType(1), "mask", LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_MANTISSA_BITS = 52

define_arithmetic(_REAL, _MASK)

spread = unary(lambda builder, a: a, _REAL, _REAL)
absolute = unary(llvm_function("fabs", _REAL), _REAL, _REAL)
sqrt = unary(llvm_function("sqrt", _REAL), _REAL, _REAL)


def _emit_shift(builder: Any, a: Any) -> Any:
    shift = ir.Constant(_BITS, [_MANTISSA_BITS] * LANES)
    return builder.bitcast(builder.shl(builder.bitcast(a, _BITS), shift), _REAL.llvm)


# The number whose exponent is in the lowest bits of the argument.
from_exponent_bits = unary(_emit_shift, _REAL, _REAL)

fma = ternary(llvm_function("fmuladd", _REAL), _REAL)  # a * b + c
where = ternary(ir.IRBuilder.select, _REAL)  # b in the lanes of the mask a, and c in the others


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    start = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [start]), _REAL.llvm.as_pointer())


@intrinsic
def load(context: Any, array: Any, start: Any) -> Any:
    """From the flat index `start` of a contiguous array, which must have so many entries left."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _REAL(array, start), code


@intrinsic
def store(context: Any, array: Any, start: Any, vector: Any) -> Any:
    """The inverse of `load`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, start, vector), code
