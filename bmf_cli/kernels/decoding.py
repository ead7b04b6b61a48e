"""The argmin over GF(2) when there are too many codes to try: information-set decoding.

An information set is a set of positions whose cells determine the codeword. Trying every pattern of up to e
errors on each of s disjoint sets finds every codeword nearer than s (e + 1), which can prove the best one.
"""

from typing import NamedTuple

import numpy as np

from bmf_cli.bits import Array
from bmf_cli.kernels.jit import Flags, Floats, IntRows, WordRows, Words, kernel
from bmf_cli.kernels.words import NONE, Packed, bit, mask_of, popcount, weigh

MAX_SETS = 12


class InformationSets(NamedTuple):
    """Row s * rank + j of `words` is the codeword that has, of set s, only position pivots[s, j]."""

    pivots: IntRows
    words: WordRows
    codes: Words
    disjoint: int  # so many of the first sets share no position


def _as_integer(words: Array) -> int:
    return int.from_bytes(words.tobytes(), "little")


def _eliminate(factors: list[int], preferred: int, start: int) -> list[tuple[int, int, int]]:
    """A reduced basis as (pivot, codeword, code), with pivots among `preferred`, from `start` on, if it can."""
    basis: list[tuple[int, int, int]] = []
    for index, word in enumerate(factors):
        code = 1 << index
        for pivot, other, other_code in basis:
            if word >> pivot & 1:
                word, code = word ^ other, code ^ other_code
        if word:
            choices = word & preferred or word
            choices = choices >> start << start or choices
            pivot = (choices & -choices).bit_length() - 1
            basis = [(p, w ^ word, c ^ code) if w >> pivot & 1 else (p, w, c) for p, w, c in basis]
            basis.append((pivot, word, code))
    return basis


def information_sets(factors: Array) -> InformationSets:
    rows, length = [_as_integer(factor) for factor in factors], factors.shape[1] * 64
    bases, used, disjoint = [], 0, 0
    for index in range(MAX_SETS):
        bases.append(_eliminate(rows, ~used, index * length // MAX_SETS))
        pivots = sum(1 << pivot for pivot, _, _ in bases[-1])
        disjoint += disjoint == index and not pivots & used
        used |= pivots
    entries = [entry for basis in bases for entry in basis]
    words = bytearray(b"".join(word.to_bytes(length // 8, "little") for _, word, _ in entries))
    return InformationSets(
        np.array([pivot for pivot, _, _ in entries], np.int64).reshape(MAX_SETS, len(bases[0])),
        np.frombuffer(words, np.uint64).reshape(-1, factors.shape[1]),
        np.array([code for _, _, code in entries], np.uint64),
        disjoint,
    )


@kernel
def argmin_by_decoding(
    lines: Packed, sets: InformationSets, residual: Words, codes: Words, costs: Floats, proved: Flags
) -> None:
    """Fill `codes`, `costs` and `proved`, trying no error and each single error on every set."""
    rank, shifts = sets.pivots.shape[1], lines.shifts
    for line in range(len(codes)):
        ones, known = lines.ones[line], lines.known[mask_of(lines, line)]
        best, best_code, unseen_cost = weigh(ones, ones, shifts), NONE, 0
        for s in range(len(sets.pivots)):
            if best <= unseen_cost:
                break
            code, all_known = NONE, True
            for w in range(len(shifts)):
                residual[w] = ones[w]
            for j in range(rank):
                word, mask = sets.pivots[s, j] >> 6, bit(sets.pivots[s, j] & 63)
                all_known = all_known and (known[word] & mask) != NONE
                if ones[word] & mask:
                    code ^= sets.codes[s * rank + j]
                    for w in range(len(shifts)):
                        residual[w] ^= sets.words[s * rank + j, w]
            cost = weigh(residual, known, shifts)
            if cost < best:
                best, best_code = cost, code
            for j in range(s * rank, (s + 1) * rank):
                cost = 0
                for w in range(len(shifts)):
                    cost += popcount((residual[w] ^ sets.words[j, w]) & known[w]) << shifts[w]
                if cost < best:
                    best, best_code = cost, code ^ sets.codes[j]
            if all_known and s < sets.disjoint:
                unseen_cost += 2
        codes[line], costs[line], proved[line] = best_code, best, best <= unseen_cost or rank == 0
