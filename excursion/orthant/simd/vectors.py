"""Vectors of `LANES` 32-bit numbers for Numba, one lane for each sample path.

LLVM lowers them to whatever vector instructions the machine has. Writing them out keeps a tile of
a matrix product in registers, where the normal distribution functions can be fused onto it.
Operators take vectors and scalars alike; the functions here work only inside compiled code.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from excursion._core.vector_types import (
    HAS_AVX512,
    Vector,
    define,
    define_arithmetic,
    llvm_function,
    ternary,
    unary,
)

# A tile of ROWS vectors must fit the register file.
LANES = 64 if HAS_AVX512 else 16
ROWS = 6

_REAL = Vector(types.float32, ir.FloatType(), "f32", LANES)
_WORD = Vector(types.uint32, ir.IntType(32), "i32", LANES)
_MASK = Vector(types.boolean, ir.IntType(1), "i1", LANES)

define_arithmetic(_REAL, _MASK)
for _name in ("add", "sub", "mul", "xor", "and_", "or_", "lshift", "rshift"):
    _emit = {"lshift": "shl", "rshift": "lshr"}.get(_name, _name)
    define(getattr(operator, _name), _WORD, getattr(ir.IRBuilder, _emit), _WORD)
define(operator.eq, _WORD, lambda builder, a, b: builder.icmp_unsigned("==", a, b), _MASK)

reals = unary(lambda builder, a: a, _REAL, _REAL)
words = unary(lambda builder, a: a, _WORD, _WORD)
absolute = unary(llvm_function("fabs", _REAL), _REAL, _REAL)
sqrt = unary(llvm_function("sqrt", _REAL), _REAL, _REAL)
reverse_bits = unary(llvm_function("bitreverse", _WORD), _WORD, _WORD)
to_real = unary(lambda builder, a: builder.sitofp(a, _REAL.llvm), _WORD, _REAL)
bits_of = unary(lambda builder, a: builder.bitcast(a, _WORD.llvm), _REAL, _WORD)
from_bits = unary(lambda builder, a: builder.bitcast(a, _REAL.llvm), _WORD, _REAL)


def _emit_any(builder: Any, mask: Any) -> Any:
    packed = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, packed), packed(0))


any_lane = unary(_emit_any, _MASK, types.boolean)

fma = ternary(llvm_function("fmuladd", _REAL), _REAL)  # a * b + c
where = ternary(ir.IRBuilder.select, _REAL)  # b in the lanes of the mask a, and c in the others


def _row(context: Any, builder: Any, signature: Any, values: Any, kind: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(
        builder.gep(data, [builder.mul(row, row.type(LANES))]), kind.llvm.as_pointer()
    )


@intrinsic
def load(context: Any, array: Any, row: Any) -> Any:
    """Row `row` of a contiguous (rows, LANES) array of float32 or uint32."""
    kind = {types.float32: _REAL, types.uint32: _WORD}[array.dtype]

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values, kind), align=4)

    return kind(array, row), code


@intrinsic
def store(context: Any, array: Any, row: Any, vector: Any) -> Any:
    """Write row `row` of a contiguous (rows, LANES) array."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, signature, values, vector), align=4)

    return types.void(array, row, vector), code
