"""A matrix whose rows and columns have weights, which is all that a solver ever sees."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.kernels.lines import SPARE, Lines, layout
from bmf_cli.matrix import BitMatrix


class Factors(NamedTuple):
    """U as one code for each row, V as one code for each column, and their cost."""

    u: Array
    v: Array
    cost: float


def _row_hashes(words: Array, seed: int) -> Array:
    salts = np.random.default_rng(seed).integers(0, 1 << 63, words.shape[1], np.uint64) * 2 + 1
    hashes = np.empty(len(words), np.uint64)
    for span in bits.row_spans(len(words), words.shape[1] * 64):
        mixed = words[span] * salts
        mixed ^= mixed >> np.uint64(29)
        hashes[span] = mixed @ salts
    return hashes


def group_equal_rows(matrix: BitMatrix) -> tuple[Array, Array]:
    """The first row of each group of equal rows, in order, and the group of every row."""
    planes = [matrix.ones] if matrix.known is None else [matrix.ones, matrix.known]
    for attempt in range(0, 1 << 30, 2):
        hashes = sum(_row_hashes(plane, attempt + i) for i, plane in enumerate(planes))
        order = np.argsort(hashes)
        ordered = np.take(hashes, order)
        starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
        leader = np.empty(matrix.rows, np.int64)
        leader[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=matrix.rows))
        leads = leader == np.arange(matrix.rows)
        copies = np.flatnonzero(~leads)
        if all(
            np.array_equal(plane.take(copies[span], axis=0), plane.take(leader[copies[span]], axis=0))
            for plane in planes
            for span in bits.row_spans(len(copies), matrix.columns)
        ):
            break
    return np.flatnonzero(leads), (np.cumsum(leads) - 1)[leader]


def leaders_of(groups: Array) -> Array:
    """The first member of each group."""
    leaders = np.empty(int(groups.max()) + 1, np.int64)
    leaders[groups[::-1]] = np.arange(len(groups))[::-1]
    return leaders


@dataclass(frozen=True)
class WeightedMatrix:
    """Cell (i, j) counts row_weights[i] * column_weights[j] times."""

    matrix: BitMatrix
    row_weights: Array
    column_weights: Array

    @staticmethod
    def of(matrix: BitMatrix, row_weights: Array | None = None) -> "WeightedMatrix":
        weights = np.ones(matrix.rows, np.int64) if row_weights is None else row_weights
        return WeightedMatrix(matrix, weights, np.ones(matrix.columns, np.int64))

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.rows, self.matrix.columns

    @cached_property
    def rows(self) -> Lines:
        if self.column_weights.max() == 1:
            return Lines.of_rows(self.matrix)
        return Lines.of_columns(self.matrix.transposed(), self.column_weights)

    @cached_property
    def columns(self) -> Lines:
        return Lines.of_columns(self.matrix, self.row_weights)

    def transposed(self) -> "WeightedMatrix":
        return WeightedMatrix(self.matrix.transposed(), self.column_weights, self.row_weights)

    def take_rows(self, chosen: Array, weights: Array | None = None) -> "WeightedMatrix":
        weights = self.row_weights[chosen] if weights is None else weights
        return WeightedMatrix(self.matrix.take_rows(chosen), weights, self.column_weights)

    def take_columns(self, chosen: Array) -> "WeightedMatrix":
        return WeightedMatrix(self.matrix.take_columns(chosen), self.row_weights, self.column_weights[chosen])

    def merge_rows(self) -> tuple["WeightedMatrix", Array]:
        """Equal rows as one, which loses nothing, and where each row went."""
        leaders, groups = group_equal_rows(self.matrix)
        if len(leaders) == self.matrix.rows:
            return self, groups
        return self.take_rows(leaders, np.bincount(groups, self.row_weights).astype(np.int64)), groups

    def merge_columns(self) -> tuple["WeightedMatrix", Array]:
        merged, groups = self.transposed().merge_rows()
        return (self if merged.matrix.rows == self.matrix.columns else merged.transposed()), groups

    def split_weights(self) -> tuple["WeightedMatrix", Array, Array]:
        """The same costs from weights that are powers of two, and the row and column behind each new one."""
        (rows, row_weights), (columns, column_weights) = map(_split, (self.row_weights, self.column_weights))
        matrix = self.matrix.take_rows(rows).take_columns(columns)
        return WeightedMatrix(matrix, row_weights, column_weights), rows, columns


def _split(weights: Array) -> tuple[Array, Array]:
    items, shifts = layout(weights)
    real = items != SPARE
    return items[real], 1 << np.repeat(shifts, 64)[real]
