"""Vector types for Numba, which LLVM lowers to whatever vector instructions the machine has."""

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

HAS_AVX512 = "+avx512f" in _FEATURES


class Vector(types.Type):
    """So many `lanes` of a Numba `scalar`, which is an `element` with this `suffix` to LLVM."""

    def __init__(self, scalar: Any, element: Any, suffix: str, lanes: int) -> None:
        self.scalar = scalar
        self.suffix = f"v{lanes}{suffix}"
        self.llvm = ir.VectorType(element, lanes)
        super().__init__(self.suffix)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def operation(emit: Callable[..., Any], kind: Vector, result: Vector, *operands: Any) -> Any:
    """The signature and code of `emit(builder, *vectors)`, with scalars spread over the lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for value, given in zip(values, signature.args, strict=True):
            if not isinstance(given, Vector):
                blank = ir.Constant(kind.llvm, ir.Undefined)
                first_lane = ir.Constant(ir.VectorType(ir.IntType(32), kind.llvm.count), None)
                value = context.cast(builder, value, given, kind.scalar)
                value = builder.insert_element(blank, value, ir.IntType(32)(0))
                value = builder.shuffle_vector(value, blank, first_lane)
            vectors.append(value)
        return emit(builder, *vectors)

    return result(*operands), code


def llvm_function(name: str, kind: Vector) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        signature = ir.FunctionType(kind.llvm, [kind.llvm] * len(vectors))
        name_here = f"llvm.{name}.{kind.suffix}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, name_here), vectors
        )

    return emit


def unary(emit: Callable[..., Any], kind: Vector, result: Vector) -> Any:
    return intrinsic(lambda context, a: operation(emit, kind, result, a))


def ternary(emit: Callable[..., Any], kind: Vector) -> Any:
    return intrinsic(lambda context, a, b, c: operation(emit, kind, kind, a, b, c))


def define(symbol: Any, kind: Vector, emit: Callable[..., Any], result: Vector) -> None:
    """An operator, lowered in place: as an `overload`, each use would be compiled on its own."""
    type_callable(symbol)(lambda context: lambda a, b: result if kind in (a, b) else None)
    for operands in ((kind, kind), (kind, types.Number), (types.Number, kind)):
        lower_builtin(symbol, *operands)(operation(emit, kind, result)[1])


def define_arithmetic(kind: Vector, mask: Vector) -> None:
    """+, -, *, /, < and > for vectors of real numbers."""
    for name, emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        define(getattr(operator, name), kind, getattr(ir.IRBuilder, emit), kind)
    define(operator.lt, kind, lambda builder, a, b: builder.fcmp_ordered("<", a, b), mask)
    define(operator.gt, kind, lambda builder, a, b: builder.fcmp_ordered(">", a, b), mask)
