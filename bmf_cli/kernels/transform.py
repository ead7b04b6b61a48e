"""The exact argmin for the Boolean and GF(2) products: every code's cost at once, 16 lines at a time.

A cell scores its weight if it is zero and minus its weight if it is one. Add the scores into bins by the code
of the cell's position. A subset-sum transform (Boolean) or a Walsh-Hadamard transform (GF(2)) then leaves in
bin u a number that is highest where code u costs least. The transform covers the low bits of a code only,
and is repeated for each value of the high bits, so that the bins stay in the cache.
"""

from typing import Annotated

import numpy as np
from numba import types

from bmf_cli.bits import Array
from bmf_cli.kernels.jit import Floats, Words, kernel
from bmf_cli.kernels.lanes import LANES, load, repeat, store, where_greater, where_set
from bmf_cli.kernels.words import Packed, mask_of, popcount, weigh

LaneRows = Annotated[Array, types.int16[:, ::1], types.int64[:, ::1]]
STAGING_ROWS = 4


def plan(rank: int, length: int, total_weight: int) -> tuple[int, type, float]:
    """How many low bits to transform, the type of a lane, and the work that one line will take."""
    narrow = total_weight < 1 << 15
    work, low_bits = min(
        (2 ** max(rank - low, 0) * (2 * length + 2**low * (low // 2 + 3)) + 4 * length, low)
        for low in range(2, 13, 2)
        if rank - low < 15  # the high bits must fit a narrow lane
    )
    return low_bits, np.int16 if narrow else np.int64, work / (LANES if narrow else 3)


def scratch_for(low_bits: int, length: int, lane_type: type) -> Array:
    """Room for the bins, the staging rows and the scores, aligned so that no vector spans two cache lines."""
    size = ((1 << low_bits) + STAGING_ROWS + length) * LANES * np.dtype(lane_type).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(lane_type).reshape(-1, LANES)


@kernel
def argmin_by_transform(
    lines: Packed,
    positions: Words,
    rank: int,
    low_bits: int,
    is_gf2: bool,
    scratch: LaneRows,
    codes: Words,
    costs: Floats,
) -> None:
    """Fill `codes` and `costs`. `positions` has the code of each cell's position; `low_bits` is even."""
    bins = 1 << low_bits
    staging, scores = bins, bins + STAGING_ROWS
    zero, one = repeat(scratch, 0), repeat(scratch, 1)
    sign_mask = repeat(scratch, -1 if is_gf2 else 0)
    for first in range(0, len(codes), LANES):
        lanes = min(LANES, len(codes) - first)

        # Unpack the scores, 16 cells of each line at a time.
        total = zero
        for piece in range((len(positions) + 15) // 16):
            w, offset = piece >> 2, np.uint64((piece & 3) * 16)
            for lane in range(lanes):
                ones = lines.ones[first + lane, w]
                scratch[staging, lane] = ones >> offset
                scratch[staging + 1, lane] = (lines.known[mask_of(lines, first + lane)][w] & ~ones) >> offset
            is_one, is_zero = load(scratch, staging), load(scratch, staging + 1)
            weight, probe = repeat(scratch, 1 << lines.shifts[w]), one
            for position in range(piece * 16, min(piece * 16 + 16, len(positions))):
                score = where_set(is_zero & probe, weight) - where_set(is_one & probe, weight)
                store(scratch, scores + position, score)
                total = total + score
                probe = probe + probe

        best, best_low, best_high = total, zero, zero
        for high in range(1 << max(rank - low_bits, 0)):
            for low in range(bins):
                store(scratch, low, zero)
            high_code = np.uint64(high << low_bits)
            for position in range(len(positions)):
                covering = popcount(positions[position] & high_code)
                low = int(positions[position]) & (bins - 1)
                score = load(scratch, scores + position)
                flipped = zero - (score & sign_mask)
                hit = covering & 1 if is_gf2 else covering
                store(scratch, low, load(scratch, low) + (flipped if hit else score))

            # Two bits a pass. For one bit, (a, b) becomes (a + b, a - b) over GF(2), else (a + b, a).
            for level in range(0, low_bits, 2):
                step = 1 << level
                for quarter in range(bins >> 2):
                    i = (quarter >> level << (level + 2)) | (quarter & (step - 1))
                    a, b = load(scratch, i), load(scratch, i + step)
                    c, d = load(scratch, i + 2 * step), load(scratch, i + 3 * step)
                    a, b = a + b, a - (b & sign_mask)
                    c, d = c + d, c - (d & sign_mask)
                    store(scratch, i, a + c)
                    store(scratch, i + step, b + d)
                    store(scratch, i + 2 * step, a - (c & sign_mask))
                    store(scratch, i + 3 * step, b - (d & sign_mask))

            before, index = best, zero
            for low in range(bins):
                value = load(scratch, low)
                best_low = where_greater(value, best, index, best_low)
                best = where_greater(value, best, value, best)
                index = index + one
            best_high = where_greater(best, before, repeat(scratch, high), best_high)

        store(scratch, staging, best)
        store(scratch, staging + 1, total)
        store(scratch, staging + 2, best_low)
        store(scratch, staging + 3, best_high)
        for lane in range(lanes):
            line = first + lane
            saved = scratch[staging, lane] - scratch[staging + 1, lane]
            codes[line] = scratch[staging + 3, lane] << low_bits | scratch[staging + 2, lane]
            costs[line] = weigh(lines.ones[line], lines.ones[line], lines.shifts) - (saved >> int(is_gf2))
