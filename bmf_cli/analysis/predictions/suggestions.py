"""`bmf suggest`: for each row, the likeliest columns that it lacks.

Only some columns of a row are weighed: those of the factors that share a one with it, and those that are likeliest
without any. So the work follows the ones, and no step holds all cells.
"""

import functools
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from bmf_cli.analysis.predictions.predictor import BLOCK_CELLS, Predictor
from bmf_cli.core.blocks import Block, placed
from bmf_cli.core.errors import in_words
from bmf_cli.core.factorization import numbered
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.noise_model import telling_columns
from bmf_cli.core.sparse import ITEM, SparseMatrix, entry_spans
from bmf_cli.reading.escapes import escape_all
from bmf_cli.storage.tables import csv_line

NAMED_COLUMNS = 3  # of a row, in the reason for a suggestion
LEAST_RISE = 1.25  # by which the blend must raise a probability, for similar rows to be its reason
DIGITS = 6


class SuggestedCell(NamedTuple):
    row: str
    column: str
    probability: float
    reason: str


class Suggester:
    """Makes the `top` suggestions of each row. Threads may share it."""

    def __init__(self, predictor: Predictor, top: int) -> None:
        self.predictor = predictor
        self.top = min(top, predictor.v.columns)
        likelihood, matched = predictor.likelihood, predictor.matched
        self._names = matched.names or numbered(predictor.v.columns)
        self._factor_names = predictor.result.factor_names
        self._telling = [
            each.tolist() for each in telling_columns(likelihood.v, predictor.model.shares, predictor.model)
        ]
        self._blended = predictor.blend.columns if predictor.blend else np.zeros(0, ITEM)
        every_column = SparseMatrix.from_lists([np.arange(predictor.v.columns)], predictor.v.columns)
        no_ones, no_factors = SparseMatrix.zeros(1, predictor.v.columns), SparseMatrix.zeros(1, predictor.v.rows)
        self._likeliest = np.argsort(-likelihood.probabilities(no_ones, no_factors, every_column)[0], kind="stable")
        self._reach = likelihood.holders.weighted_lengths(likelihood.v.lengths())  # [column]: its factors' columns

    def _candidates(self, matrix: SparseMatrix) -> SparseMatrix:
        """The cells that are worth weighing. None of them is a one."""
        likelihood, shape = self.predictor.likelihood, (matrix.rows, matrix.columns)
        holders = likelihood.holders.take_rows(matrix.items)
        touched = SparseMatrix.from_pairs(
            matrix.entry_rows()[holders.entry_rows()], holders.items, (matrix.rows, holders.columns)
        )
        of_factors = likelihood.v.take_rows(touched.items)
        counts = np.minimum(matrix.lengths() + self.top, matrix.columns)
        places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        every_row = np.arange(matrix.rows)
        rows = (
            touched.entry_rows()[of_factors.entry_rows()],
            every_row.repeat(counts),
            every_row.repeat(len(self._blended)),
        )
        columns = of_factors.items, self._likeliest[places], np.tile(self._blended, matrix.rows)
        found = SparseMatrix.from_pairs(np.concatenate(rows), np.concatenate(columns), shape)
        return found.keep(~np.isin(found.cell_numbers(), matrix.without_missing().cell_numbers(), assume_unique=True))

    def _in_block(self, block: Block) -> list[SuggestedCell]:
        matrix, labels = as_sparse(block.matrix), block.labels or []
        ones, wanted = matrix.without_missing(), self._candidates(matrix)
        probabilities, by_model, causes = self.predictor.predict(matrix, wanted)
        rows = wanted.entry_rows()
        order = np.argsort(rows - probabilities, kind="stable")  # by row, and then by falling probability
        best = order[np.arange(len(order)) - wanted.starts[rows] < self.top]

        @functools.lru_cache(maxsize=self.top)
        def held_of(row: int, factor: int) -> list[str]:
            held = {*ones.row(row).tolist()}
            return [self._names[column] for column in self._telling[factor] if column in held]

        def reason(row: int, cause: int, is_raised: bool) -> str:
            if cause >= 0 and (held := held_of(row, cause)):
                return f"part of {self._factor_names[cause]}, of which this row has {in_words(held, NAMED_COLUMNS)}"
            return "frequent in similar rows" if is_raised else "by its frequency in all rows"

        is_raised = probabilities > LEAST_RISE * by_model
        facts = (each[best].tolist() for each in (rows, wanted.items, probabilities.round(DIGITS), causes, is_raised))
        return [
            SuggestedCell(labels[row], self._names[column], probability, reason(row, cause, raised))
            for row, column, probability, cause, raised in zip(*facts, strict=True)
        ]

    def _blocks(self) -> Iterator[Block]:
        """The input, with labels or numbers, in blocks that have about BLOCK_CELLS candidates."""
        for span, block in placed(self.predictor.matched.blocks()):
            matrix, labels = as_sparse(block.matrix), block.labels or numbered(block.matrix.rows, span.start + 1)
            candidates = matrix.weighted_lengths(self._reach + 1) + self.top + len(self._blended)
            yield from (Block(matrix.take_rows(part), labels[part]) for part in entry_spans(candidates, BLOCK_CELLS))

    def __iter__(self) -> Iterator[list[SuggestedCell]]:
        """Yield the suggestions of one block of rows after another."""
        return self.predictor.matched.pool.map(self._in_block, self._blocks())


def write_suggestions(stream: IO[bytes], suggester: Suggester) -> None:
    stream.write(csv_line(SuggestedCell._fields))
    for found in filter(None, suggester):
        rows, columns, probabilities, reasons = map(list, zip(*found, strict=True))
        lines = zip(escape_all(rows), escape_all(columns), map(str, probabilities), escape_all(reasons), strict=True)
        stream.write("".join(",".join(line) + "\n" for line in lines).encode(errors="backslashreplace"))
