"""`bmf review`: the cells that deserve a look, with the likeliest faults first.

A zero is `missing` as far as a one is probable there. A one is `extra` as far as it is improbable, and as far as its
column is otherwise held through factors. So a one-off request ranks low. With attributes, the rules of roles decide
what is probable, since somebody who kept an old role fits that role perfectly.
"""

import functools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.analysis.predictions.explained import NEARLY_ALL, Explained
from bmf_cli.analysis.predictions.predictor import BLOCK_CELLS, Predictor
from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Factorization, numbered
from bmf_cli.core.noise_model import probability
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.reading.attributes import AttributeTable
from bmf_cli.reading.exclusive import numbered_pairs, read_exclusive
from bmf_cli.solvers.base.factor_cells import count_cells
from bmf_cli.solvers.rules.following import follow

KINDS = ("extra", "missing", "conflict")
NO_FACTOR = -1
LEAST_WEIGHT = 0.01  # of an extra one in a column that no factor accounts for, so that those are in order too
DOUBTFUL = 0.5  # the probability of a cell on which a row's record and its other cells disagree
DIGITS = 4


class Finding(NamedTuple):
    kind: str
    row: str
    column: str
    score: float
    reason: str


class Cells(NamedTuple):
    """Cells that are to be reviewed, with an entry for each in every array."""

    rows: Array
    columns: Array
    probabilities: Array  # of a one
    factors: Array  # that has the column and is nearest to the row, or NO_FACTOR
    held: Array  # how many columns of that factor the row has

    def take(self, chosen: Array) -> "Cells":
        return Cells(*(each[chosen] for each in self))

    @staticmethod
    def joined(parts: "tuple[Cells, ...]") -> "Cells":
        return Cells(*map(np.concatenate, zip(*parts, strict=True)))


class Review:
    """All findings of an input. `pairs` are the places of the exclusive columns."""

    def __init__(self, predictor: Predictor, explained: Explained | None, pairs: list[tuple[int, int]]) -> None:
        self.predictor, self.explained, self.pairs = predictor, explained, pairs
        self._holders = predictor.v.transposed()
        self._names = predictor.matched.names or numbered(predictor.v.columns)
        self._factor_names = predictor.result.factor_names
        blocks = predictor.labelled_blocks(self._holders.weighted_lengths(predictor.v.lengths()) + 1, BLOCK_CELLS * 8)
        labels, extra, missing, conflicts, counts = zip(
            *predictor.matched.pool.map(self._in_block, blocks), strict=True
        )
        self.labels = [label for part in labels for label in part]
        self._column_ones, expected_ones = functools.reduce(operator.add, counts)
        self._cells = {"extra": Cells.joined(extra), "missing": Cells.joined(missing)}
        self._conflicts = np.concatenate(conflicts)
        weights = np.maximum(expected_ones / np.maximum(self._column_ones, 1), LEAST_WEIGHT)
        self._scores = {
            "extra": (1 - self._cells["extra"].probabilities) * weights[self._cells["extra"].columns],
            "missing": self._cells["missing"].probabilities,
        }

    @property
    def counts(self) -> dict[str, int]:
        return {kind: len(scores) for kind, scores in self._scores.items()} | {"conflict": len(self._conflicts)}

    def _with_factors(self, matrix: SparseMatrix, cells: SparseMatrix, probabilities: Array, u: SparseMatrix) -> Cells:
        """Name a factor for each cell: one of the row's in `u`, or else that of which the row has the largest share."""
        v, rows = self.predictor.v, cells.entry_rows()
        offers = self._holders.take_rows(cells.items)
        of_cell, shape = offers.entry_rows(), (cells.rows, v.rows)
        pairs = SparseMatrix.from_pairs(rows[of_cell], offers.items, shape)
        places = np.searchsorted(pairs.cell_numbers(), rows[of_cell].astype(np.int64) * v.rows + offers.items)
        ones = count_cells(matrix, pairs, v)[0].ones[places]
        order = np.lexsort((pairs.is_among(u)[places] + ones / (v.lengths()[offers.items] + 1), of_cell))
        best = order[offers.starts[1:][offers.lengths() > 0] - 1]
        factors, held = np.full(len(rows), NO_FACTOR, np.int32), np.zeros(len(rows), np.int32)
        factors[of_cell[best]], held[of_cell[best]] = offers.items[best], ones[best]
        return Cells(rows, cells.items, probabilities.astype(np.float32), factors, held)

    def _in_block(self, part: tuple[slice, SparseMatrix, list[str]]) -> tuple[list[str], Cells, Cells, Array, Array]:
        """Return the labels, the extra and the missing cells, the conflicts, and two counts for each column.

        Those are its ones, and how many of them are expected.
        """
        (span, matrix, labels), predictor = part, self.predictor
        v, ones = predictor.v, matrix.without_missing()
        u = by_records = likeliest = predictor.held_factors(matrix)
        is_ruled = np.zeros(v.columns, np.bool_)
        if self.explained:
            rules, attributes = self.explained.rules, self.explained.joined.of_rows.take_rows(span)
            followed = follow(matrix, u.transposed(), v, rules, attributes, np.zeros(matrix.rows, np.bool_))
            by_records, likeliest = followed.by_records.transposed(), followed.likeliest.transposed()
            is_ruled = v.column_sums(np.array([bool(rule and rule.is_binding) for rule in rules], np.int64)) > 0
        products = by_records.times(v), likeliest.times(v)

        def probabilities(cells: SparseMatrix) -> Array:
            model, columns = predictor.model, cells.items
            first, second = (cells.is_among(product) for product in products)
            rates = np.where(first, model.inside[columns], model.outside[columns])
            by_rules = np.where(first == second, probability(rates), DOUBTFUL)
            return np.where(is_ruled[columns], by_rules, predictor.likelihood.probabilities(matrix, u, cells)[0])

        due = by_records.union(likeliest)
        zeros = products[0].union(products[1])
        zeros = zeros.keep(~zeros.is_among(matrix))
        of_ones, of_zeros = probabilities(ones), probabilities(zeros)
        is_extra, is_missing = of_ones <= DOUBTFUL, of_zeros >= DOUBTFUL
        extra = self._with_factors(matrix, ones.keep(is_extra), of_ones[is_extra], u)
        missing = self._with_factors(matrix, zeros.keep(is_missing), of_zeros[is_missing], due)
        counts = np.array([ones.column_sums(), ones.keep(~is_extra).column_sums()])
        extra, missing = (cells._replace(rows=cells.rows + span.start) for cells in (extra, missing))
        return labels, extra, missing, self._conflicts_in(ones) + [span.start, 0], counts

    def _conflicts_in(self, ones: SparseMatrix) -> Array:
        """Each row with each pair that it holds, as [row, the pair's number]."""
        by_column = ones.transposed()
        lists = [np.intersect1d(by_column.row(first), by_column.row(second)) for first, second in self.pairs]
        found = SparseMatrix.from_lists(lists, ones.rows).transposed()
        return np.column_stack([found.entry_rows(), found.items])

    def _reason(self, kind: str, row: int, column: int, chance: float, factor: int, held: int) -> str:
        if factor == NO_FACTOR:
            return f"in no factor; {self._column_ones[column]:,} of the {len(self.labels):,} rows have it"
        part = f"part of {self._factor_names[factor]}"
        has = f"{'only ' * (kind == 'extra')}{held} of its {len(self.predictor.v.row(factor))} columns"
        rule = self.explained.rules[factor] if self.explained else None
        if self.explained is None or rule is None or not rule.is_binding:
            is_usual = kind == "missing" and self._column_ones[column] >= NEARLY_ALL * len(self.labels)
            return f"{part}; nearly every row has it" if is_usual else f"{part}; this row has {has}"
        record = " and ".join(self.explained.joined.of_rows.field(field).text(row) for field in rule.fields)
        if chance == DOUBTFUL:
            return f"{part}, which is for {rule.text}; this row has {record}, but its cells suggest otherwise"
        return f"{part}, which is for {rule.text}; this row has {record if kind == 'extra' else has}"

    def findings(self, kind: str, top: int | None = None) -> Iterator[Finding]:
        """Those of one kind, with the highest score first."""
        if kind == "conflict":
            for row, pair in self._conflicts[:top].tolist():
                first, second = (self._names[column] for column in self.pairs[pair])
                yield Finding(
                    kind, self.labels[row], first, 1.0, f"{first} and {second} are exclusive; this row has both"
                )
            return
        scores = self._scores[kind].astype(float).round(DIGITS)
        order = np.argsort(-scores, kind="stable")[:top]
        for chunk in np.array_split(order, len(order) // BLOCK_CELLS + 1):
            facts = (each.tolist() for each in (scores[chunk], *self._cells[kind].take(chunk)))
            for score, row, column, *more in zip(*facts, strict=True):
                yield Finding(
                    kind, self.labels[row], self._names[column], score, self._reason(kind, row, column, *more)
                )


def review_of(result: Factorization, matched: Matched, table: AttributeTable | None, exclusive: Any) -> Review:
    """`exclusive` is what that option was given, or None for the pairs of the result."""
    names = matched.names or numbered(matched.v.rows)
    pairs = result.report.get("exclusive", []) if exclusive is None else read_exclusive(exclusive, names)
    predictor = Predictor(result, matched)
    return Review(predictor, Explained.of(predictor, table), numbered_pairs(pairs, names))
