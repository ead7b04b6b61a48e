"""A 0/1 matrix in compressed sparse rows (CSR). Its size and the time of its operations follow its ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.packed import BitMatrix

ITEM = np.int32
START_BYTES = 8
ITEM_BYTES = 4
MANY_ENTRIES = 1 << 23  # above it, work that takes several words for each goes piece by piece
PIECE_ENTRIES = 1 << 20


def starts_of(lengths: Array) -> Array:
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def entry_spans(lengths: Array, entries: int) -> Iterator[slice]:
    """Yield slices of rows that each have about `entries` stored cells. Each row counts as one more."""
    running = np.cumsum(lengths + 1)
    first = 0
    while first < len(lengths):
        end = int(np.searchsorted(running, running[first] + entries))
        yield slice(first, end)
        first = end


def distinct(*arrays: Array) -> Array:
    """The arrays' distinct values, in rising order. np.unique hashes, which is several times slower on indices."""
    values = np.sort(np.concatenate(arrays))
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


@dataclass(frozen=True)
class SparseMatrix:
    """Row i stores the columns items[starts[i]:starts[i + 1]], in rising order. All other cells are zero.

    A stored cell is a one, or is missing where `is_missing` says so. `is_missing` is None if no cell is missing.
    """

    starts: Array
    items: Array
    columns: int
    is_missing: Array | None = None

    def __post_init__(self) -> None:
        if self.is_missing is not None and not self.is_missing.any():
            object.__setattr__(self, "is_missing", None)

    @staticmethod
    def from_pairs(
        rows: Array, items: Array, shape: tuple[int, int], is_missing: Array | None = None
    ) -> "SparseMatrix":
        """Make a matrix from the row and the column of each stored cell.

        The pairs may come in any order, and may repeat.
        """
        item_bits = max(shape[1] - 1, 1).bit_length()
        is_short = shape[0] << item_bits + (is_missing is not None) < 1 << 32  # such keys sort twice as fast
        key_type: type = np.uint32 if is_short else np.int64
        keys: Array = rows.astype(key_type)
        keys <<= item_bits
        np.bitwise_or(keys, items, out=keys, dtype=key_type, casting="unsafe")
        if is_missing is not None:
            keys = keys << 1 | is_missing
        if not (keys[1:] > keys[:-1]).all():
            keys.sort()
            is_new = np.append(True, keys[1:] != keys[:-1])
            keys = keys if is_new.all() else keys[is_new]
        if is_missing is not None:
            is_missing = (keys & 1).astype(np.bool_)
            keys >>= 1
        starts = np.searchsorted(keys, np.arange(shape[0] + 1, dtype=key_type) << item_bits)
        keys &= (1 << item_bits) - 1
        return SparseMatrix(starts, keys.astype(ITEM), shape[1], is_missing)

    @staticmethod
    def from_lists(lists: Sequence[Array], columns: int) -> "SparseMatrix":
        """Make a matrix from an array of columns for each row. Every array must be in rising order."""
        items = np.concatenate([np.zeros(0, ITEM), *lists], dtype=ITEM)
        return SparseMatrix(starts_of(np.array([len(each) for each in lists], np.int64)), items, columns)

    @staticmethod
    def one_each(items: Array, columns: int) -> "SparseMatrix":
        """Make a matrix whose row i has a single one, in column items[i]."""
        return SparseMatrix(np.arange(len(items) + 1), items.astype(ITEM), columns)

    @staticmethod
    def zeros(rows: int, columns: int) -> "SparseMatrix":
        return SparseMatrix(np.zeros(rows + 1, np.int64), np.zeros(0, ITEM), columns)

    @staticmethod
    def from_packed(matrix: BitMatrix) -> "SparseMatrix":
        listed = matrix.ones if matrix.known is None else matrix.ones | (~matrix.known & bits.full_row(matrix.columns))
        starts = starts_of(np.bitwise_count(listed).sum(axis=1, dtype=np.int64))
        items = np.empty(starts[-1], ITEM)
        is_missing = None if matrix.known is None else np.empty(starts[-1], np.bool_)
        for span in bits.row_spans(matrix.rows, matrix.columns):
            rows, words = np.nonzero(listed[span])
            places = np.flatnonzero(bits.unpack(listed[span][rows, words, None], 64).view(np.bool_))
            entries = slice(starts[span.start], starts[span.stop])
            items[entries] = words[places >> 6] * 64 + (places & 63)
            if is_missing is not None:
                is_missing[entries] = bits.unpack(matrix.ones[span][rows, words, None], 64).reshape(-1)[places] == 0
        return SparseMatrix(starts, items, matrix.columns, is_missing)

    @staticmethod
    def stack(parts: Sequence["SparseMatrix"]) -> "SparseMatrix":
        if len(parts) == 1:
            return parts[0]
        is_missing = None
        if any(part.has_missing for part in parts):
            is_missing = np.concatenate([part.missing_flags() for part in parts])
        starts = starts_of(np.concatenate([part.lengths() for part in parts]))
        return SparseMatrix(starts, np.concatenate([part.items for part in parts]), parts[0].columns, is_missing)

    @property
    def rows(self) -> int:
        return len(self.starts) - 1

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    @property
    def has_missing(self) -> bool:
        return self.is_missing is not None

    @property
    def arrays(self) -> list[Array]:
        """The arrays that define the matrix, for a checksum."""
        return [self.starts, self.items] if self.is_missing is None else [self.starts, self.items, self.is_missing]

    def row(self, row: int) -> Array:
        return self.items[self.starts[row] : self.starts[row + 1]]

    def lengths(self) -> Array:
        """The number of stored cells in each row."""
        return self.starts[1:] - self.starts[:-1]

    def entry_rows(self) -> Array:
        """The row of each stored cell."""
        return np.repeat(np.arange(self.rows, dtype=ITEM), self.lengths())

    def cell_numbers(self) -> Array:
        """For each stored cell, its row times the number of columns, plus its column. They rise."""
        return self.entry_rows().astype(np.int64) * self.columns + self.items

    def missing_flags(self) -> Array:
        return np.zeros(len(self.items), np.bool_) if self.is_missing is None else self.is_missing

    def pieces(self) -> Iterator[tuple[slice, "SparseMatrix"]]:
        """Runs of rows, and where they lie."""
        spans = entry_spans(self.lengths(), max(PIECE_ENTRIES, self.columns))
        return ((span, self.take_rows(span)) for span in spans)

    def column_sums(self, row_weights: Array | None = None) -> Array:
        """The number of stored cells in each column, or the sum of their rows' weights."""
        sums = np.zeros(self.columns, np.int64)
        for span, piece in self.pieces():
            weights = None if row_weights is None else np.repeat(row_weights[span], piece.lengths())
            sums += np.bincount(piece.items, weights, self.columns).astype(np.int64)
        return sums

    def row_sums(self, values: Array) -> Array:
        """Sum `values`, which has one integer for each stored cell, by row."""
        running = np.zeros(len(values) + 1, np.uint64 if values.dtype == np.uint64 else np.int64)
        np.cumsum(values, out=running[1:])
        return running[self.starts[1:]] - running[self.starts[:-1]]

    def weighted_lengths(self, column_weights: Array) -> Array:
        """The weight of each row's stored cells."""
        return self.row_sums(column_weights.take(self.items))

    def row_sizes(self) -> Array:
        """The ones in each row."""
        return self.lengths() if self.is_missing is None else self.row_sums(~self.is_missing)

    def count_ones(self) -> int:
        return len(self.items) - self.count_missing()

    def count_missing(self) -> int:
        return 0 if self.is_missing is None else int(np.count_nonzero(self.is_missing))

    def cells(self) -> Array:
        """The matrix with one byte for each cell, and zeros for missing cells.

        Use it on blocks and factors, not on whole inputs.
        """
        cells = np.zeros((self.rows, self.columns), np.uint8)
        cells[self.entry_rows(), self.items] = ~self.missing_flags()
        return cells

    def known_cells(self) -> Array:
        known = np.ones((self.rows, self.columns), np.uint8)
        known[self.entry_rows(), self.items] = ~self.missing_flags()
        return known

    def _words(self) -> Array:
        return bits.from_pairs(self.entry_rows(), self.items, (self.rows, self.columns))

    def to_packed(self) -> BitMatrix:
        if self.is_missing is None:
            return BitMatrix(self._words(), self.columns)
        missing = self.keep(self.is_missing)._words()
        return BitMatrix(self._words() ^ missing, self.columns, bits.full_row(self.columns) ^ missing)

    def _with_entries(self, starts: Array, entries: Array | slice) -> "SparseMatrix":
        is_missing = None if self.is_missing is None else self.is_missing[entries]
        return SparseMatrix(starts, self.items[entries], self.columns, is_missing)

    def keep(self, is_kept: Array) -> "SparseMatrix":
        """The matrix with zeros in place of the stored cells that are not kept."""
        if is_kept.all():
            return self
        entries = np.flatnonzero(is_kept)
        return self._with_entries(np.searchsorted(entries, self.starts), entries)

    def without_missing(self) -> "SparseMatrix":
        """The matrix with zeros in place of its missing cells."""
        return self if self.is_missing is None else self.keep(~self.is_missing)

    def firsts(self, counts: Array) -> "SparseMatrix":
        """The matrix with only the first counts[i] stored cells of each row i."""
        return self._from_places(self.starts[:-1], np.minimum(self.lengths(), counts))

    def _from_places(self, firsts: Array, lengths: Array) -> "SparseMatrix":
        starts = starts_of(lengths)
        entries = np.repeat(firsts - starts[:-1], lengths)
        entries += np.arange(len(entries))
        return self._with_entries(starts, entries)

    def take_rows(self, chosen: Array | slice) -> "SparseMatrix":
        if isinstance(chosen, slice):
            first, end, _ = chosen.indices(self.rows)
            starts = self.starts[first : end + 1]
            return self._with_entries(starts - starts[0], slice(starts[0], starts[-1]))
        firsts = self.starts[:-1][chosen]
        lengths = self.starts[1:][chosen] - firsts
        if lengths.sum() > MANY_ENTRIES and len(spans := list(entry_spans(lengths, PIECE_ENTRIES))) > 1:
            rows = np.arange(self.rows)[chosen]
            return SparseMatrix.stack([self.take_rows(rows[span]) for span in spans])
        return self._from_places(firsts, lengths)

    def take_columns(self, chosen: Array) -> "SparseMatrix":
        places = np.zeros(self.columns, ITEM)  # from 1, so that the untouched part of a long array costs nothing
        places[chosen] = np.arange(1, len(chosen) + 1)
        if (places[chosen] != np.arange(1, len(chosen) + 1)).any():  # a column is taken twice
            return self.transposed().take_rows(chosen).transposed()
        kept = self.keep(places.take(self.items) > 0)
        items = places.take(kept.items) - 1
        if (chosen[1:] > chosen[:-1]).all():
            return SparseMatrix(kept.starts, items, len(chosen), kept.is_missing)
        return SparseMatrix.from_pairs(kept.entry_rows(), items, (self.rows, len(chosen)), kept.is_missing)

    def transposed(self) -> "SparseMatrix":
        if len(self.items) <= MANY_ENTRIES:
            return SparseMatrix.from_pairs(self.items, self.entry_rows(), (self.columns, self.rows), self.is_missing)
        starts = starts_of(self.column_sums())
        ends = starts[:-1].copy()
        items = np.empty_like(self.items)
        is_missing = None if self.is_missing is None else np.empty_like(self.is_missing)
        for span, piece in self.pieces():
            turned = SparseMatrix.from_pairs(
                piece.items, piece.entry_rows(), (self.columns, piece.rows), piece.is_missing
            )
            places = np.repeat(ends - turned.starts[:-1], turned.lengths()) + np.arange(len(turned.items))
            items[places] = turned.items + span.start
            if is_missing is not None:
                is_missing[places] = turned.missing_flags()
            ends += turned.lengths()
        return SparseMatrix(starts, items, self.rows, is_missing)

    def is_among(self, other: "SparseMatrix") -> Array:
        """Flag the stored cells that the other matrix stores too."""
        own, others = self.cell_numbers(), np.append(other.cell_numbers(), -1)
        return others[np.searchsorted(others[:-1], own)] == own

    def union(self, *others: "SparseMatrix") -> "SparseMatrix":
        """A one in each cell that any of the matrices stores. None may have missing cells."""
        if not any(len(other.items) for other in others):
            return self
        rows, items = zip(*((part.entry_rows(), part.items) for part in (self, *others)), strict=True)
        return SparseMatrix.from_pairs(np.concatenate(rows), np.concatenate(items), (self.rows, self.columns))

    def to_scipy(self, dtype: type) -> Any:
        """A CSR array with a one in each stored cell."""
        import scipy.sparse  # few runs need it, and it is slow to load

        cells: Array = np.ones(len(self.items), dtype)
        return scipy.sparse.csr_array((cells, self.items, self.starts), (self.rows, self.columns))

    def times(self, other: "SparseMatrix") -> "SparseMatrix":
        """The Boolean product of the stored cells."""
        spread = other.take_rows(self.items)
        return SparseMatrix.from_pairs(self.entry_rows()[spread.entry_rows()], spread.items, (self.rows, other.columns))

    def with_rows(self, lists: dict[int, Array]) -> "SparseMatrix":
        """The matrix with some rows replaced. It is for factors, which have no missing cells."""
        lengths = self.lengths()
        pieces = []
        end = 0
        for row in sorted(lists):
            pieces += [self.items[end : self.starts[row]], lists[row]]
            lengths[row] = len(lists[row])
            end = self.starts[row + 1]
        return SparseMatrix(starts_of(lengths), np.concatenate([*pieces, self.items[end:]], dtype=ITEM), self.columns)
