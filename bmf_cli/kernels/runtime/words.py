"""Operations on single words that numba lacks, and the view of packed lines that kernels take."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bmf_cli.kernels.runtime.jit import inline
from bmf_cli.kernels.runtime.signatures import Ints, Word, WordRows, Words

NONE = np.uint64(0)
ONE = np.uint64(1)
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the high bits of a product with it depend on all the bits of the other word
HUGE = 1 << 62  # above any cost or work, with room to add to it


class Packed(NamedTuple):
    """Lines of equal length. Every cell of word w weighs 2^shifts[w]. Spare bits are not known."""

    ones: WordRows  # [line, word]
    known: WordRows  # [line, word]; a single row serves all lines when no cell is missing
    shifts: Ints


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@intrinsic
def lowest(_: Any, word: Any) -> Any:
    """The position of the lowest set bit of a nonzero word."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 1))

    return types.int64(types.uint64), generate


@intrinsic
def is_raised(_: Any, flag: Any) -> Any:
    """Whether flag[0] is nonzero, read afresh each time: another thread sets it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0]).data
        value = builder.load_atomic(data, "monotonic", 8)
        return builder.icmp_signed("!=", value, value.type(0))

    return types.boolean(flag), generate


@inline
def bit(position: int) -> Word:
    return ONE << np.uint64(position)


@inline
def known_row(lines: Packed, line: int) -> int:
    """The row of `known` that belongs to a line."""
    return min(line, len(lines.known) - 1)


@inline
def weigh(first: Words, second: Words, shifts: Ints) -> int:
    """The weight of the cells that are set in both."""
    total = 0
    for w in range(len(shifts)):
        total += popcount(first[w] & second[w]) << shifts[w]
    return total
