"""A Boolean result beside an input and its rows' attributes: the rule of each factor, and what the rules call for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmf_cli.analysis.predictions.predictor import Predictor
from bmf_cli.core.attributes import Attributes
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import numbered
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.rules import Rule, stored_rules
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.reading.attributes import AttributeTable, Joined
from bmf_cli.solvers.base.factor_cells import count_cells
from bmf_cli.solvers.rules.following import completed_rules, scored

NEARLY_ALL = 0.8  # of the rows: a factor that so many have is for everybody, and needs no rule


class DueCells(NamedTuple):
    """The cells that are likelier ones than not, by the rows' records alone."""

    cells: SparseMatrix
    probabilities: Array  # [cell]
    factors: Array  # [cell]: the one that calls for it most surely


@dataclass(frozen=True)
class Explained:
    """The rules are those that the result has stored, or else they are learnt from the rows that hold each factor."""

    joined: Joined
    rules: list[Rule | None]
    v: SparseMatrix
    shares: Array  # [factor]: of the rows that hold it
    column_fills: Array  # [one of V]: the share of the factor's holders that have the column

    @staticmethod
    def of(predictor: Predictor, table: AttributeTable | None) -> "Explained | None":
        """Given a table, this takes a pass over the input."""
        if table is None:
            return None
        matched, v = predictor.matched, predictor.v

        def survey(block: Block) -> tuple[list[str], SparseMatrix, Array]:
            matrix = as_sparse(block.matrix)
            u = predictor.held_factors(matrix)
            return block.labels or [], u, np.array(count_cells(matrix, u, v)[1][:2])

        labels, parts, counts = zip(*matched.pool.map(survey, matched.blocks()), strict=True)
        holders, (zeros, ones) = SparseMatrix.stack(parts).transposed(), np.sum(counts, axis=0)
        joined = table.joined([each for part in labels for each in part] or numbered(holders.columns))
        fills = v.row_sums(ones) / np.maximum(v.row_sums(ones + zeros), 1)
        stored = stored_rules(predictor.result.report)
        rules = completed_rules(stored, joined.of_rows, holders, fills)
        rules = [rule and scored(rule, joined.of_rows, holders.row(factor)) for factor, rule in enumerate(rules)]
        return Explained(joined, rules, v, holders.lengths() / holders.columns, (ones + 0.5) / (ones + zeros + 1))

    def due_cells(self, attributes: Attributes) -> DueCells:
        """What the rules call for in rows with these records, together with the factors that are for everybody."""
        lists, weights = [], []
        for rule, share in zip(self.rules, self.shares.tolist(), strict=True):
            weights.append(rule.precision if rule else share * (share >= NEARLY_ALL))
            meets = attributes.meets(rule) if rule else np.ones(attributes.rows, np.bool_)
            lists.append(np.flatnonzero(meets & (weights[-1] > 0.5)))
        u = SparseMatrix.from_lists(lists, attributes.rows).transposed()
        spread = SparseMatrix(self.v.starts, np.arange(len(self.v.items)), len(self.v.items)).take_rows(u.items)
        rows, factors, entries = u.entry_rows()[spread.entry_rows()], u.items[spread.entry_rows()], spread.items
        columns, probabilities = self.v.items[entries], np.array(weights)[factors] * self.column_fills[entries]
        order = np.flatnonzero(probabilities > 0.5)
        order = order[np.lexsort((-probabilities[order], columns[order], rows[order]))]
        order = order[np.unique(rows[order].astype(np.int64) * self.v.columns + columns[order], return_index=True)[1]]
        cells = SparseMatrix.from_pairs(rows[order], columns[order], (attributes.rows, self.v.columns))
        return DueCells(cells, probabilities[order], factors[order])

    def purpose(self, factor: int) -> str:
        """Whom a factor is for, as the end of a sentence about it."""
        rule = self.rules[factor]
        return f"which is for {rule.text}" if rule else "which nearly every row has"
