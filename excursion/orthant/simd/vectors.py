"""Vectors of `LANES` 32-bit numbers for Numba, one lane for each sample path.

LLVM lowers them to whatever vector instructions the machine has. Writing them out keeps a tile of
a matrix product in registers, where the normal distribution functions can be fused onto it.
Operators take vectors and scalars alike; the functions here work only inside compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()

# A tile of ROWS vectors must fit the register file.
LANES = 64 if "+avx512f" in _FEATURES else 16
ROWS = 6


class _Vector(types.Type):
    def __init__(self, scalar: Any, element: Any, suffix: str) -> None:
        self.scalar, self.suffix = scalar, f"v{LANES}{suffix}"
        self.llvm = ir.VectorType(element, LANES)
        super().__init__(self.suffix)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


_REAL = _Vector(types.float32, ir.FloatType(), "f32")
_WORD = _Vector(types.uint32, ir.IntType(32), "i32")
_MASK = _Vector(types.boolean, ir.IntType(1), "i1")


def _operation(emit: Callable[..., Any], kind: _Vector, result: _Vector, *operands: Any) -> Any:
    """The signature and code of `emit(builder, *vectors)`, with scalars spread over the lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for value, given in zip(values, signature.args, strict=True):
            if not isinstance(given, _Vector):
                blank = ir.Constant(kind.llvm, ir.Undefined)
                value = context.cast(builder, value, given, kind.scalar)
                value = builder.insert_element(blank, value, ir.IntType(32)(0))
                value = builder.shuffle_vector(value, blank, ir.Constant(_WORD.llvm, None))
            vectors.append(value)
        return emit(builder, *vectors)

    return result(*operands), code


def _llvm(name: str, kind: _Vector) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        signature = ir.FunctionType(kind.llvm, [kind.llvm] * len(vectors))
        name_here = f"llvm.{name}.{kind.suffix}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, name_here), vectors
        )

    return emit


def _unary(emit: Callable[..., Any], kind: _Vector, result: _Vector) -> Any:
    return intrinsic(lambda context, a: _operation(emit, kind, result, a))


def _define(symbol: Any, kind: _Vector, emit: Callable[..., Any], result: _Vector) -> None:
    """An operator, lowered in place: as an `overload`, each use would be compiled on its own."""
    type_callable(symbol)(lambda context: lambda a, b: result if kind in (a, b) else None)
    for operands in ((kind, kind), (kind, types.Number), (types.Number, kind)):
        lower_builtin(symbol, *operands)(_operation(emit, kind, result)[1])


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _REAL, getattr(ir.IRBuilder, _emit), _REAL)
for _name in ("add", "sub", "mul", "xor", "and_", "or_", "lshift", "rshift"):
    _emit = {"lshift": "shl", "rshift": "lshr"}.get(_name, _name)
    _define(getattr(operator, _name), _WORD, getattr(ir.IRBuilder, _emit), _WORD)
_define(operator.lt, _REAL, lambda builder, a, b: builder.fcmp_ordered("<", a, b), _MASK)
_define(operator.gt, _REAL, lambda builder, a, b: builder.fcmp_ordered(">", a, b), _MASK)
_define(operator.eq, _WORD, lambda builder, a, b: builder.icmp_unsigned("==", a, b), _MASK)

reals = _unary(lambda builder, a: a, _REAL, _REAL)
words = _unary(lambda builder, a: a, _WORD, _WORD)
absolute = _unary(_llvm("fabs", _REAL), _REAL, _REAL)
sqrt = _unary(_llvm("sqrt", _REAL), _REAL, _REAL)
reverse_bits = _unary(_llvm("bitreverse", _WORD), _WORD, _WORD)
to_real = _unary(lambda builder, a: builder.sitofp(a, _REAL.llvm), _WORD, _REAL)
bits_of = _unary(lambda builder, a: builder.bitcast(a, _WORD.llvm), _REAL, _WORD)
from_bits = _unary(lambda builder, a: builder.bitcast(a, _REAL.llvm), _WORD, _REAL)


def _emit_any(builder: Any, mask: Any) -> Any:
    packed = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, packed), packed(0))


any_lane = _unary(_emit_any, _MASK, types.boolean)


@intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return _operation(_llvm("fmuladd", _REAL), _REAL, _REAL, a, b, c)


@intrinsic
def where(context: Any, mask: Any, a: Any, b: Any) -> Any:
    """a in the lanes of `mask`, b in the others."""
    return _operation(ir.IRBuilder.select, _REAL, _REAL, mask, a, b)


def _row(context: Any, builder: Any, signature: Any, values: Any, kind: _Vector) -> Any:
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
