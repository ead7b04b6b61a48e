"""Finding the rows that are equal."""

import itertools

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import BitMatrix

HASH_SHIFT = 29  # folds the well-mixed high bits of a product into its low ones


def _row_hashes(words: Array, seed: int) -> Array:
    odd_salts = np.random.default_rng(seed).integers(0, 1 << 63, words.shape[1], np.uint64) * 2 + 1
    hashes = np.empty(len(words), np.uint64)
    for span in bits.row_spans(len(words), words.shape[1] * 64):
        mixed = words[span] * odd_salts
        mixed ^= mixed >> np.uint64(HASH_SHIFT)
        hashes[span] = mixed @ odd_salts
    return hashes


def _first_with_same(hashes: Array) -> Array:
    """For each hash, where it first occurs."""
    order = np.argsort(hashes)
    ordered = np.take(hashes, order)
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    firsts = np.empty(len(hashes), np.int64)
    firsts[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(hashes)))
    return firsts


def group_equal_rows(matrix: BitMatrix) -> tuple[Array, Array]:
    """The first row of each group of equal rows, in order, and the group of every row.

    Rows are grouped by a hash and then compared. Should two that differ share a hash, it starts again with another.
    """
    planes = [matrix.ones] if matrix.known is None else [matrix.ones, matrix.known]
    seeds = itertools.count()
    while True:
        leader = _first_with_same(np.sum([_row_hashes(plane, next(seeds)) for plane in planes], axis=0))
        leads = leader == np.arange(matrix.rows)
        copies = np.flatnonzero(~leads)
        if all(
            np.array_equal(plane.take(copies[span], axis=0), plane.take(leader[copies[span]], axis=0))
            for plane in planes
            for span in bits.row_spans(len(copies), matrix.columns)
        ):
            return np.flatnonzero(leads), (np.cumsum(leads) - 1)[leader]


def leaders_of(groups: Array) -> Array:
    """The first member of each group."""
    leaders = np.empty(int(groups.max()) + 1, np.int64)
    leaders[groups[::-1]] = np.arange(len(groups))[::-1]
    return leaders
