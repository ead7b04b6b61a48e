"""Factors as pairs, which is how roles are imported: (row, factor) and (factor, column).

Pairs cannot show a line that has no factor, nor tell two lines of one name apart. So each side has a second file
with every line in order and its number of pairs.
"""

import csv
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import quote
from bmf_cli.core.factorization import labels_of
from bmf_cli.core.limits import MAX_LINE_BYTES
from bmf_cli.core.matrix import as_sparse, smaller
from bmf_cli.core.sparse import ITEM, SparseMatrix, entry_spans
from bmf_cli.reading.escapes import escape_all, unescape
from bmf_cli.reading.sources import blaming
from bmf_cli.storage.file_names import U_PAIR_FILES, V_PAIR_FILES

BATCH_ROWS = 1 << 14
BATCH_PAIRS = 1 << 16  # their text stays in the cache


def _write_lines(stream: IO[bytes], lines: Iterable[str]) -> None:
    stream.write("".join(lines).encode(errors="backslashreplace"))


def _pairs_of(label: str, factors: list[str], is_v: bool) -> str:
    before, after = ("", f",{label}\n") if is_v else (f"{label},", "\n")
    return before + (after + before).join(factors) + after


def write_pairs(stream: IO[bytes], blocks: Iterable[Block], names: list[str], is_v: bool) -> None:
    stream.write(b"factor,column\n" if is_v else b"row,factor\n")
    factors = np.array(escape_all(names), object)
    for block, labels in labels_of(blocks, BATCH_ROWS):
        for span in entry_spans(block.matrix.row_sizes(), BATCH_PAIRS):
            lists = as_sparse(block.matrix.take_rows(span))
            held = factors.take(lists.items).tolist()
            owners = zip(escape_all(labels[span]), itertools.pairwise(lists.starts.tolist()), strict=True)
            lines = (_pairs_of(label, held[first:end], is_v) for label, (first, end) in owners if first < end)
            _write_lines(stream, lines)


def write_counts(stream: IO[bytes], blocks: Iterable[Block], is_v: bool) -> None:
    stream.write(b"column,factors\n" if is_v else b"row,factors\n")
    for block, labels in labels_of(blocks, BATCH_ROWS):
        counted = zip(escape_all(labels), block.matrix.row_sizes().tolist(), strict=True)
        _write_lines(stream, (f"{label},{count}\n" for label, count in counted))


def _records(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8", newline="") as file:
        yield from itertools.islice(csv.reader(file), 1, None)


def read_pairs(folder: Path, names: list[str], is_v: bool) -> Block:
    """U, or V transposed, with its labels."""
    pairs_path, counts_path = (folder / name for name in (V_PAIR_FILES if is_v else U_PAIR_FILES))
    numbers = {name: number for number, name in enumerate(names)}
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    with blaming(str(counts_path), "list of rows or columns"):
        labels, counts = zip(*_records(counts_path), strict=True)
        lengths = list(map(int, counts))
    with blaming(str(pairs_path), "list of pairs"):
        owners = itertools.chain.from_iterable(map(itertools.repeat, labels, lengths))
        factors = []
        for pair, owner in zip(_records(pairs_path), owners, strict=True):
            label, factor = pair[::-1] if is_v else pair
            if label != owner:
                raise ValueError(f"{quote(label)} is out of step with {counts_path.name}")
            factors.append(numbers[unescape(factor)])
        rows = np.repeat(np.arange(len(labels)), lengths)
    matrix = SparseMatrix.from_pairs(rows, np.array(factors, ITEM), (len(labels), len(names)))
    return Block(smaller(matrix), list(map(unescape, labels)))
