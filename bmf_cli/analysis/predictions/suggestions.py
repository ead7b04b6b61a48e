"""`bmf suggest`: for each row, the likeliest columns that it lacks.

Only some columns of a row are weighed: those of the factors that share a one with it, and those that are likeliest
without any. So the work follows the ones, and no step holds all cells.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmf_cli.analysis.predictions.explained import Explained
from bmf_cli.analysis.predictions.predictor import BLOCK_CELLS, Predictor
from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.errors import in_words
from bmf_cli.core.factorization import numbered
from bmf_cli.core.noise_model import telling_columns
from bmf_cli.core.sparse import ITEM, SparseMatrix

USUAL_TOP = 10
NAMED_COLUMNS = 3  # of a row, in the reason for a suggestion
LEAST_RISE = 1.25  # by which the blend must raise a probability, for similar rows to be its reason
RECORD_BLOCK = 4096  # rows that have only a record, and get their columns at a time
DIGITS = 6


class SuggestedCell(NamedTuple):
    row: str
    column: str
    probability: float
    reason: str


def _best(cells: SparseMatrix, probabilities: Array, top: int) -> Array:
    """The places of each row's likeliest cells, by row and then by falling probability."""
    rows = cells.entry_rows()
    order = np.lexsort((-probabilities, rows))
    return order[np.arange(len(order)) - cells.starts[rows] < top]


class Suggester:
    """Makes the `top` suggestions of each row. Threads may share it.

    Without `top`, a row of the input gets USUAL_TOP, and one that has only a record gets all that its rules call for.
    """

    def __init__(self, predictor: Predictor, explained: Explained | None, top: int | None) -> None:
        self.predictor, self.explained = predictor, explained
        self.top, self._record_top = (
            min(top or usual, predictor.v.columns) for usual in (USUAL_TOP, predictor.v.columns)
        )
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
        self._due_reasons = [
            f"part of {name}, {explained.purpose(factor)}"
            for factor, name in enumerate(self._factor_names)
            if explained
        ]

    def _candidates(self, matrix: SparseMatrix) -> SparseMatrix:
        """The cells that are worth weighing under the noise model."""
        likelihood = self.predictor.likelihood
        counts = np.minimum(matrix.lengths() + self.top, matrix.columns)
        places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        every_row = np.arange(matrix.rows)
        rows = np.append(every_row.repeat(counts), every_row.repeat(len(self._blended)))
        columns = np.append(self._likeliest[places], np.tile(self._blended, matrix.rows))
        usual = SparseMatrix.from_pairs(rows, columns, (matrix.rows, matrix.columns))
        return usual.union(matrix.times(likelihood.holders).times(likelihood.v))

    def _in_block(self, part: tuple[slice, SparseMatrix, list[str]]) -> list[SuggestedCell]:
        span, matrix, labels = part
        ones, wanted = matrix.without_missing(), self._candidates(matrix)
        due = self.explained.due_cells(self.explained.joined.of_rows.take_rows(span)) if self.explained else None
        wanted = wanted.union(due.cells) if due else wanted
        wanted = wanted.keep(~wanted.is_among(ones))
        probabilities, by_model, causes = self.predictor.predict(matrix, wanted)
        due_factors = np.full(len(causes), -1)
        if due:
            is_due, is_lacked = wanted.is_among(due.cells), due.cells.is_among(wanted)
            probabilities[is_due] = np.maximum(probabilities[is_due], due.probabilities[is_lacked])
            due_factors[is_due] = due.factors[is_lacked]

        @functools.lru_cache(maxsize=self.top)
        def held_of(row: int, factor: int) -> list[str]:
            held = {*ones.row(row).tolist()}
            return [self._names[column] for column in self._telling[factor] if column in held]

        def reason(row: int, due_factor: int, cause: int, is_raised: bool) -> str:
            if due_factor >= 0:
                return self._due_reasons[due_factor]
            if cause >= 0 and (held := held_of(row, cause)):
                return f"part of {self._factor_names[cause]}, of which this row has {in_words(held, NAMED_COLUMNS)}"
            return "frequent in similar rows" if is_raised else "by its frequency in all rows"

        best, is_raised = _best(wanted, probabilities, self.top), probabilities > LEAST_RISE * by_model
        facts = wanted.entry_rows(), wanted.items, probabilities.round(DIGITS), due_factors, causes, is_raised
        return [
            SuggestedCell(labels[row], self._names[column], probability, reason(row, *more))
            for row, column, probability, *more in zip(*(each[best].tolist() for each in facts), strict=True)
        ]

    def _of_records(self, explained: Explained) -> Iterator[SuggestedCell]:
        """The suggestions for the records that belong to no row of the input."""
        labels = explained.joined.other_labels
        for span in bits.spans(len(labels), RECORD_BLOCK):
            cells, probabilities, factors = explained.due_cells(explained.joined.others.take_rows(span))
            best = _best(cells, probabilities, self._record_top)
            facts = cells.entry_rows() + span.start, cells.items, probabilities.round(DIGITS), factors
            for row, column, probability, factor in zip(*(each[best].tolist() for each in facts), strict=True):
                yield SuggestedCell(labels[row], self._names[column], probability, self._due_reasons[factor])

    def __iter__(self) -> Iterator[SuggestedCell]:
        if self.explained:
            yield from self._of_records(self.explained)
        predictor, likelihood = self.predictor, self.predictor.likelihood
        reach = likelihood.holders.weighted_lengths(likelihood.v.lengths()) + 1  # [column]: its factors' columns
        blocks = predictor.labelled_blocks(reach, BLOCK_CELLS, self.top + len(self._blended))
        for found in predictor.matched.pool.map(self._in_block, blocks):
            yield from found
