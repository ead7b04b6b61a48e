"""The packed 0/1 matrix that all layers share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array


@dataclass(frozen=True)
class BitMatrix:
    """`ones` and `known` are packed rows. A missing cell is zero in both; `known` is None if none is."""

    ones: Array
    columns: int
    known: Array | None = None

    @staticmethod
    def from_cells(ones: Array, known: Array | None = None) -> "BitMatrix":
        if known is None or known.all():
            return BitMatrix(bits.pack(ones), ones.shape[1])
        mask = bits.pack(known)
        return BitMatrix(bits.pack(ones) & mask, ones.shape[1], mask)

    @staticmethod
    def from_codes(codes: Array, rank: int) -> "BitMatrix":
        """U from the codes of the rows, or V transposed from those of the columns."""
        return BitMatrix(codes[:, None], rank)

    @staticmethod
    def stack(parts: Sequence["BitMatrix"]) -> "BitMatrix":
        if len(parts) == 1:
            return parts[0]
        known = None
        if any(part.known is not None for part in parts):
            known = np.concatenate([part.known_words() for part in parts])
        return BitMatrix(np.concatenate([part.ones for part in parts]), parts[0].columns, known)

    @property
    def rows(self) -> int:
        return len(self.ones)

    @property
    def nbytes(self) -> int:
        return self.ones.nbytes * (1 if self.known is None else 2)

    @property
    def codes(self) -> Array:
        """The inverse of `from_codes`, for at most 64 columns."""
        return self.ones[:, 0]

    def column(self, column: int) -> Array:
        """One byte for each row."""
        words = self.ones[:, column // 64]
        return (words >> np.uint64(column % 64) & np.uint64(1)).astype(np.uint8)

    def row_sizes(self) -> Array:
        """The ones in each row."""
        return np.bitwise_count(self.ones).sum(axis=1, dtype=np.int64)

    def count_ones(self) -> int:
        return bits.count_bits(self.ones)

    def count_missing(self) -> int:
        return 0 if self.known is None else self.rows * self.columns - bits.count_bits(self.known)

    def known_words(self) -> Array:
        if self.known is None:
            return np.broadcast_to(bits.full_row(self.columns), self.ones.shape)
        return self.known

    def cells(self) -> Array:
        """One byte a cell, with missing cells as zeros. For blocks and factors, not for whole inputs."""
        return bits.unpack(self.ones, self.columns)

    def known_cells(self) -> Array:
        return bits.unpack(self.known_words(), self.columns)

    def take_rows(self, chosen: Array | slice) -> "BitMatrix":
        return BitMatrix(self.ones[chosen], self.columns, None if self.known is None else self.known[chosen])

    def take_columns(self, chosen: Array) -> "BitMatrix":
        known = None if self.known is None else bits.select_columns(self.known, self.columns, chosen)
        return BitMatrix(bits.select_columns(self.ones, self.columns, chosen), len(chosen), known)

    def transposed(self) -> "BitMatrix":
        known = None if self.known is None else bits.transpose(self.known, self.columns)
        return BitMatrix(bits.transpose(self.ones, self.columns), self.rows, known)


@dataclass(frozen=True)
class Block:
    """Consecutive rows, with their labels if they have any."""

    matrix: BitMatrix
    labels: list[str] | None = None
    notes: frozenset[str] = frozenset()  # choices made while reading, for the report
    share: float = 0.0  # of the input, for estimates of time and size
    names: list[str] | None = None  # of the columns; only a block that is the whole matrix carries them

    def split(self, rows: int) -> Iterator["Block"]:
        for span in bits.spans(self.matrix.rows, rows):
            part = self.matrix.take_rows(span)
            labels = None if self.labels is None else self.labels[span]
            yield Block(part, labels, self.notes, self.share * part.rows / self.matrix.rows)

    def transposed(self) -> "Block":
        return replace(self, matrix=self.matrix.transposed(), labels=self.names, names=self.labels)


def join_blocks(blocks: Iterable[Block], names: list[str] | None = None) -> Block:
    parts = list(blocks)
    labels = None
    if parts[0].labels is not None:
        labels = [label for part in parts for label in part.labels or ()]
    notes = frozenset().union(*(part.notes for part in parts))
    share = sum(part.share for part in parts)
    return Block(BitMatrix.stack([part.matrix for part in parts]), labels, notes, share, names)


def batched(blocks: Iterable[Block], rows: int) -> Iterator[Block]:
    """The same rows in blocks of exactly `rows`, but for the last."""
    held: list[Block] = []
    count = 0
    for block in blocks:
        held.append(block)
        count += block.matrix.rows
        if count >= rows:
            pieces = list(join_blocks(held).split(rows))
            count %= rows
            held = [pieces.pop()] if count else []
            yield from pieces
    if count:
        yield join_blocks(held)
