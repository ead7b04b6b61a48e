"""A vector of 16 integers as a numba value, so that a kernel can work on 16 lines at a time.

Vectors are rows of an (n, 16) integer array, or of an (n, 32) or (n, 4) one through `load_wide` and `load_narrow`, and
wrap around at the width of its elements. They take the operators + - * & | ^ << and ~. A mask is an int with one bit
for each lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bmf_cli.core.bits import Array

LANES = 16
WIDE_LANES = 32
NARROW_LANES = 4
CACHE_LINE = 64  # bytes


def aligned_vectors(count: int, dtype: Any = np.uint64, lanes: int = LANES) -> Array:
    """Zeros that start on a cache line, so that no load spans more lines than it must."""
    size = count * lanes * np.dtype(dtype).itemsize
    spare = np.zeros(size + CACHE_LINE, np.uint8)
    start = -spare.ctypes.data % CACHE_LINE
    return spare[start : start + size].view(dtype).reshape(count, lanes)


class Vector(types.Type):
    def __init__(self, width: int, lanes: int) -> None:
        self.width = width
        self.lanes = lanes
        super().__init__(f"Vector{lanes}x{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.IntType(vector.width), vector.lanes))


def _row_pointer(context: Any, builder: Any, rows: Any, arguments: Any, vector: Vector) -> Any:
    data = cgutils.create_struct_proxy(rows)(context, builder, arguments[0]).data
    first = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(vector.lanes))])
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _load(rows: Any, lanes: int) -> Any:
    vector = Vector(rows.dtype.bitwidth, lanes)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointer = _row_pointer(context, builder, rows, arguments, vector)
        return builder.load(pointer, align=1, typ=context.get_value_type(vector))

    return vector(rows, types.int64), generate


@intrinsic
def load(_: Any, rows: Any, index: Any) -> Any:
    return _load(rows, LANES)


@intrinsic
def load_wide(_: Any, rows: Any, index: Any) -> Any:
    return _load(rows, WIDE_LANES)


@intrinsic
def load_narrow(_: Any, rows: Any, index: Any) -> Any:
    return _load(rows, NARROW_LANES)


@intrinsic
def store(_: Any, rows: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, rows, arguments, vector), align=1)

    return types.void(rows, types.int64, vector), generate


def _repeat(like: Any, lanes: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        element = context.cast(builder, arguments[1], types.int64, like.dtype)
        first = builder.insert_element(vector(ir.Undefined), element, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))

    return Vector(like.dtype.bitwidth, lanes)(like, types.int64), generate


@intrinsic
def repeat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, at the width of the array `like`."""
    return _repeat(like, LANES)


@intrinsic
def repeat_wide(_: Any, like: Any, value: Any) -> Any:
    return _repeat(like, WIDE_LANES)


@intrinsic
def where_equal(_: Any, left: Any, right: Any, then: Any) -> Any:
    """`then` in the lanes where the two are equal, and zero in the others."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("==", *arguments[:2]), arguments[2], arguments[2].type(None))

    return then(left, right, then), generate


@intrinsic
def where_greater(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed(">", *arguments[:2]), *arguments[2:])

    return then(left, right, then, otherwise), generate


@intrinsic
def least(_: Any, left: Any, right: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("<", *arguments), *arguments)

    return left(left, right), generate


@intrinsic
def most(_: Any, left: Any, right: Any) -> Any:
    return left(left, right), lambda _, builder, __, given: _call_llvm(builder, "smax", given[0].type, *given)


@intrinsic
def where_set(_: Any, test: Any, then: Any) -> Any:
    """`then` in the lanes where `test` is nonzero, and zero in the others."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        zero = arguments[0].type(None)
        return builder.select(builder.icmp_signed("!=", arguments[0], zero), arguments[1], zero)

    return then(test, then), generate


@intrinsic
def where(_: Any, mask: Any, then: Any) -> Any:
    """`then` in the lanes of `mask`, and zero in the others."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        chosen = builder.trunc(arguments[0], ir.IntType(then.lanes))
        chosen = builder.bitcast(chosen, ir.VectorType(ir.IntType(1), then.lanes))
        return builder.select(chosen, arguments[1], arguments[1].type(None))

    return then(types.int64, then), generate


@intrinsic
def greater(_: Any, left: Any, right: Any) -> Any:
    """The mask of the lanes in which `left` is the greater, as signed numbers."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        mask = builder.bitcast(builder.icmp_signed(">", *arguments), ir.IntType(left.lanes))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(left, right), generate


def _call_llvm(builder: Any, name: str, returned: Any, *vectors: Any) -> Any:
    kind = vectors[0].type
    signature = ir.FunctionType(returned, [kind] * len(vectors))
    name = f"llvm.{name}.v{kind.count}i{kind.element.width}"
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, signature, name), vectors)


@intrinsic
def add_capped(_: Any, left: Any, right: Any) -> Any:
    """The sum, which stops at the ends of the range and does not wrap around."""
    return left(left, right), lambda _, builder, __, given: _call_llvm(builder, "sadd.sat", given[0].type, *given)


@intrinsic
def excess_of(_: Any, left: Any, right: Any) -> Any:
    """By how much `left` is the greater, or zero, as unsigned numbers."""
    return left(left, right), lambda _, builder, __, given: _call_llvm(builder, "usub.sat", given[0].type, *given)


@intrinsic
def popcounts(_: Any, vector: Any) -> Any:
    return vector(vector), lambda _, builder, __, given: _call_llvm(builder, "ctpop", given[0].type, given[0])


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, which has to fit one lane."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        lane_sum = _call_llvm(builder, "vector.reduce.add", arguments[0].type.element, arguments[0])
        return builder.sext(lane_sum, ir.IntType(64)) if vector.width < 64 else lane_sum

    return types.int64(vector), generate


@intrinsic
def lowest_lane(_: Any, vector: Any) -> Any:
    """The least value in a vector of 64-bit lanes."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _call_llvm(builder, "vector.reduce.smin", ir.IntType(64), arguments[0])

    return types.int64(vector), generate


def _define_operator(operation: Callable[..., Any], instruction: str, operands: int = 2) -> None:
    def binary(left: Any, right: Any) -> Any:
        return left if isinstance(left, Vector) and left == right else None

    def unary(value: Any) -> Any:
        return binary(value, value)

    type_callable(operation)(lambda _: binary if operands == 2 else unary)
    lower_builtin(operation, *[Vector] * operands)(
        lambda _, builder, __, arguments: getattr(builder, instruction)(*arguments)
    )


_define_operator(operator.add, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")
_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.xor, "xor")
_define_operator(operator.lshift, "shl")
_define_operator(operator.invert, "not_", operands=1)
