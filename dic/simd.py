"""An eight-lane float32 vector type for numba.

The auto-vectoriser cannot keep interpolation weights in registers across the short rows of a
subset, so the kernel says outright what is a vector. LLVM maps the type to whatever the processor
has (AVX, SSE or NEON). Nothing here checks bounds: callers pad their arrays.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_IR_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR_VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _IR_VECTOR.as_pointer())


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _VECTOR:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_IR_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """Read eight values from a contiguous float32 array, starting at a flat index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _VECTOR(array, types.intp), build


@intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write eight values to a contiguous float32 array, starting at a flat index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _VECTOR), build


@intrinsic
def ramp(_typing: Any) -> Any:
    """The vector 0, 1, ..., 7."""
    return _VECTOR(), lambda *_: _IR_VECTOR([float(lane) for lane in range(LANES)])


@intrinsic
def zeros(_typing: Any) -> Any:
    """The vector of zeros."""
    return _VECTOR(), lambda *_: _IR_VECTOR([0.0] * LANES)


@intrinsic
def total(_typing: Any, vector: Any) -> Any:
    """The sum of the lanes, as float64."""

    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        parts = [builder.extract_element(args[0], ir.IntType(32)(i)) for i in range(LANES)]
        result = parts[0]
        for part in parts[1:]:
            result = builder.fadd(result, part, flags=("reassoc", "nsz"))
        return builder.fpext(result, ir.DoubleType())

    return types.float64(_VECTOR), build


def _define(python_operator: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            a = _broadcast(context, builder, args[0], signature.args[0])
            b = _broadcast(context, builder, args[1], signature.args[1])
            return getattr(builder, instruction)(a, b, flags=("contract",))

        return _VECTOR(left, right), build

    @overload(python_operator)
    def select(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if _VECTOR in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
