"""A numba type that holds one float32 for each of LANES events.

Arithmetic on it compiles straight to the processor's vector instructions. The kernel is then
vectorised by construction, and an event's result cannot depend on its neighbours or its lane.
Numba's cache does not watch this file: after editing it, clear `__pycache__`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FUSE = ("contract",)  # lets a multiply and an add become one instruction


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{LANES}")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _widen(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """Pass lanes through, and copy a scalar into every lane."""
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _widened(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [_widen(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Point at a row of a contiguous [row, LANES] array."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row], inbounds=True)


def _load(_typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _lanes(array, row), generate


def _store(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _widen(context, builder, values[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.void(array, row, value), generate


def _any_less(_typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        less = builder.fcmp_ordered("<", *_widened(context, builder, signature, values))
        bits = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(less, bits), bits(0))

    return types.boolean(left, right), generate


def _if_less(_typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, chosen, other = _widened(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", a, b), chosen, other)

    return _lanes(left, right, then, otherwise), generate


def _size(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        whole = ir.VectorType(ir.IntType(32), LANES)
        unsigned = builder.and_(builder.bitcast(values[0], whole), whole([2**31 - 1] * LANES))
        return builder.bitcast(unsigned, _VECTOR)

    return _lanes(value), generate


def _splat(_typing: Any, scalar: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widened(context, builder, signature, values)[0]

    return _lanes(scalar), generate


load: Any = intrinsic(_load)  # load(array, row)
store: Any = intrinsic(_store)  # store(array, row, value)
any_less: Any = intrinsic(_any_less)  # whether left < right in any lane
if_less: Any = intrinsic(_if_less)  # `then` where left < right; `otherwise` elsewhere and for NaN
size: Any = intrinsic(_size)  # the absolute value
splat: Any = intrinsic(_splat)  # the same number in every lane


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def _infer(_context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def _generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = _widened(context, builder, signature, values)
        return getattr(builder, instruction)(left, right, flags=_FUSE)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
