"""The exact argmin for the Boolean and GF(2) products: every bitmask's cost at once, 32 lines at a time.

A cell scores its loss if it is zero and minus its loss if it is one. Add the scores into bins by the bitmask
of the cell's position. A subset-sum transform (Boolean) or a Walsh-Hadamard transform (GF(2)) then leaves in
bin u a number that is highest where bitmask u costs least. The transform covers the low bits of a bitmask only,
and is repeated for each value of the high bits, so that the bins stay in the cache.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from bmf_cli.core.bits import Array
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import inline, kernel
from bmf_cli.kernels.runtime.lanes import (
    WIDE_LANES,
    aligned_vectors,
    greater,
    load_wide,
    most,
    repeat_wide,
    store,
    where_greater,
    where_set,
)
from bmf_cli.kernels.runtime.signatures import Floats, Words
from bmf_cli.kernels.runtime.words import Packed, known_row, popcount, weigh

LaneRows = Annotated[Array, types.int16[:, ::1], types.int32[:, ::1], types.int64[:, ::1]]

# The rows of the workspace that follow the bins. Through them, single lanes get into vectors and out of them.
ONES, ZEROS, EMPTY_SCORE, BEST_SCORE, BEST_LOW, BEST_HIGH = range(6)
STAGING_ROWS = 6
PIECE = 16  # cells of each line that are unpacked at a time
NARROW_BITS = 15  # of a signed 16-bit lane, which must hold the high bits of a bitmask
MOST_LOW_BITS = 12  # more bins would not stay in the cache
SPEEDUPS = {np.int16: WIDE_LANES, np.int32: 8, np.int64: 4}  # of each type of lane, over one line at a time


class TransformPlan(NamedTuple):
    """How many low bits to transform, the type of a lane, and the work that one line will take."""

    low_bits: int
    lane_type: type
    work: float


def _vector_operations(rank: int, length: int, low_bits: int) -> int:
    unpacking = 4 * length
    binning = 2 * length
    transforming = 2**low_bits * (low_bits // 2 + 3)
    return unpacking + 2 ** max(rank - low_bits, 0) * (binning + transforming)


def plan(rank: int, length: int, total_weight: int) -> TransformPlan:
    choices = (low for low in range(2, MOST_LOW_BITS + 1, 2) if rank - low < NARROW_BITS)
    operations, low_bits = min((_vector_operations(rank, length, low), low) for low in choices)
    lane_type = next((kind for kind in (np.int16, np.int32) if total_weight <= np.iinfo(kind).max), np.int64)
    return TransformPlan(low_bits, lane_type, operations / SPEEDUPS[lane_type])


def workspace(rank: int, length: int, chosen: TransformPlan) -> Array:
    """The bins, then the staging rows, then the scores if there are high bits."""
    rows = (1 << chosen.low_bits) + STAGING_ROWS + (length if rank > chosen.low_bits else 0)
    return aligned_vectors(rows, chosen.lane_type, WIDE_LANES)


@inline
def _clear_bins(scratch: LaneRows, low_bits: int) -> None:
    for low in range(1 << low_bits):
        store(scratch, low, repeat_wide(scratch, 0))


@inline
def _fill_bins(scratch: LaneRows, positions: Words, high: int, low_bits: int, is_gf2: bool) -> None:
    """A cell that the high bits cover counts negated over GF(2), and otherwise not at all."""
    bins = 1 << low_bits
    scores = bins + STAGING_ROWS
    high_bitmask = np.uint64(high << low_bits)
    _clear_bins(scratch, low_bits)
    for position in range(len(positions)):
        covering = popcount(positions[position] & high_bitmask)
        low = int(positions[position]) & (bins - 1)
        times = 1 - 2 * (covering & 1) if is_gf2 else int(covering == 0)
        score = load_wide(scratch, scores + position) * repeat_wide(scratch, times)
        store(scratch, low, load_wide(scratch, low) + score)


@inline
def _butterfly(scratch: LaneRows, first: int, step: int, is_gf2: bool) -> None:
    """Transform four bins by two bits. For one bit, (a, b) becomes (a + b, a - b) over GF(2), else (a + b, a)."""
    sign_mask = repeat_wide(scratch, -1 if is_gf2 else 0)
    a, b = load_wide(scratch, first), load_wide(scratch, first + step)
    c, d = load_wide(scratch, first + 2 * step), load_wide(scratch, first + 3 * step)
    a, b = a + b, a - (b & sign_mask)
    c, d = c + d, c - (d & sign_mask)
    store(scratch, first, a + c)
    store(scratch, first + step, b + d)
    store(scratch, first + 2 * step, a - (c & sign_mask))
    store(scratch, first + 3 * step, b - (d & sign_mask))


@inline
def _find_best_bin(scratch: LaneRows, high: int, low_bits: int, is_gf2: bool) -> None:
    """Transform the bins, and update the BEST rows in the lanes where a bin scores higher."""
    bins = 1 << low_bits
    for level in range(2, low_bits, 2):
        step = 1 << level
        for block in range(bins >> level + 2):
            for first in range(4 * step * block, 4 * step * block + step):
                _butterfly(scratch, first, step, is_gf2)

    # The lowest two bits come last. Few of their butterflies give a new best, so only the highest result is computed.
    zero = repeat_wide(scratch, 0)
    sign_mask = repeat_wide(scratch, -1 if is_gf2 else 0)
    best = before = load_wide(scratch, bins + BEST_SCORE)
    best_low = load_wide(scratch, bins + BEST_LOW)
    for group in range(bins >> 2):
        first = 4 * group
        a, b = load_wide(scratch, first), load_wide(scratch, first + 1)
        c, d = load_wide(scratch, first + 2), load_wide(scratch, first + 3)
        a, b = a + b, a - (b & sign_mask)
        c, d = c + d, c - (d & sign_mask)
        if greater(most(a + most(c, zero - (c & sign_mask)), b + most(d, zero - (d & sign_mask))), best):
            _butterfly(scratch, first, 1, is_gf2)
            for low in range(first, first + 4):
                best_low = where_greater(load_wide(scratch, low), best, repeat_wide(scratch, low), best_low)
                best = most(load_wide(scratch, low), best)
    best_high = where_greater(best, before, repeat_wide(scratch, high), load_wide(scratch, bins + BEST_HIGH))
    store(scratch, bins + BEST_SCORE, best)
    store(scratch, bins + BEST_LOW, best_low)
    store(scratch, bins + BEST_HIGH, best_high)


@kernel(Group.BOOLEAN | Group.GF2)
def argmin_by_transform(
    lines: Packed,
    positions: Words,
    rank: int,
    low_bits: int,
    is_gf2: bool,
    miss: int,
    over: int,
    scratch: LaneRows,
    bitmasks: Words,
    costs: Floats,
) -> None:
    """Fill bitmasks[line] and costs[line]. positions[cell] is the other side's bitmask there, and `low_bits` is even.

    A missed one costs `miss` and a covered zero `over`. scratch[row, lane] is a `workspace`.
    """
    bins = 1 << low_bits
    scores = bins + STAGING_ROWS
    zero = repeat_wide(scratch, 0)
    one = repeat_wide(scratch, 1)
    for first in range(0, len(bitmasks), WIDE_LANES):
        lanes = min(WIDE_LANES, len(bitmasks) - first)

        # Unpack the scores. If they are needed only once, they go to their bins.
        _clear_bins(scratch, low_bits)
        total = zero
        for start in range(0, len(positions), PIECE):
            w = start >> 6
            offset = np.uint64(start & 63)
            for lane in range(lanes):
                ones = lines.ones[first + lane, w]
                scratch[bins + ONES, lane] = ones >> offset
                scratch[bins + ZEROS, lane] = (lines.known[known_row(lines, first + lane)][w] & ~ones) >> offset
            is_one = load_wide(scratch, bins + ONES)
            is_zero = load_wide(scratch, bins + ZEROS)
            zero_loss = repeat_wide(scratch, over << lines.shifts[w])
            one_loss = repeat_wide(scratch, miss << lines.shifts[w])
            probe = one
            for position in range(start, min(start + PIECE, len(positions))):
                score = where_set(is_zero & probe, zero_loss) - where_set(is_one & probe, one_loss)
                if rank > low_bits:
                    store(scratch, scores + position, score)
                else:
                    low = int(positions[position]) & (bins - 1)
                    store(scratch, low, load_wide(scratch, low) + score)
                total = total + score
                probe = probe + probe

        store(scratch, bins + EMPTY_SCORE, total)
        store(scratch, bins + BEST_SCORE, total)
        store(scratch, bins + BEST_LOW, zero)
        store(scratch, bins + BEST_HIGH, zero)
        for high in range(1 << max(rank - low_bits, 0)):
            if rank > low_bits:
                _fill_bins(scratch, positions, high, low_bits, is_gf2)
            if is_gf2:  # so that each product is compiled on its own
                _find_best_bin(scratch, high, low_bits, True)
            else:
                _find_best_bin(scratch, high, low_bits, False)

        for lane in range(lanes):
            line = first + lane
            saved = scratch[bins + BEST_SCORE, lane] - scratch[bins + EMPTY_SCORE, lane]
            bitmasks[line] = scratch[bins + BEST_HIGH, lane] << low_bits | scratch[bins + BEST_LOW, lane]
            costs[line] = miss * weigh(lines.ones[line], lines.ones[line], lines.shifts) - (saved >> int(is_gf2))
