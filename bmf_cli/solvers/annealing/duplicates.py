"""Keeping an update from having a factor twice, or nearly twice."""

from collections import defaultdict

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.sparse import SparseMatrix, distinct
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.solvers.base.sparse_factors import SparseFactors
from bmf_cli.solvers.base.weighted import WeightedMatrix

# A new factor is a variant of old ones if they have this share of its columns, its rows nearly fit them, and each of
# them has so many times its rows. It then stands for rows that lack a few cells of a factor, or have kept some cells of
# a former one. As a factor it would hide those faults, and every month would bring more of its kind.
VARIANT_COLUMN_SHARE = 0.75
VARIANT_ROW_RATIO = 4
RAGGED_FILL = 0.8  # below it, the rows of a new factor have each kept other cells, and need not nearly fit the old ones


def groups_of_duplicates(v: SparseMatrix) -> list[list[int]]:
    """Return each group of two or more factors that have the same columns. Factors without columns are ignored."""
    groups = defaultdict(list)
    for factor in np.flatnonzero(v.lengths()).tolist():
        groups[v.row(factor).tobytes()].append(factor)
    return [group for group in groups.values() if len(group) > 1]


def merged(factors: SparseFactors, heirs: dict[int, int]) -> SparseFactors:
    """Each factor among the keys of `heirs` gives its rows to its heir, and is left with no rows and no columns."""
    empty = dict.fromkeys(heirs, factors.rows.items[:0])
    rows: dict[int, Array] = {}
    for factor, heir in heirs.items():
        rows[heir] = distinct(rows.get(heir, factors.rows.row(heir)), factors.rows.row(factor))
    return SparseFactors(factors.rows.with_rows(rows | empty), factors.columns.with_rows(empty))


def without_duplicates(factors: SparseFactors, constraints: Constraints) -> SparseFactors:
    """Merge each new factor into an earlier one that has the same columns."""
    pairs = ((factor, first) for first, *others in groups_of_duplicates(factors.columns) for factor in others)
    return merged(factors, {factor: first for factor, first in pairs if factor >= constraints.anchored})


def without_variants(data: WeightedMatrix, factors: SparseFactors, constraints: Constraints) -> SparseFactors:
    """Drop the new factors that are variants of old ones. Their ones are left uncovered."""
    heights, widths = factors.sizes(data)
    old = factors.columns.take_rows(slice(constraints.anchored))

    def is_variant(factor: int) -> bool:
        rows, columns = factors.rows.row(factor), factors.columns.row(factor)
        is_larger = heights[: constraints.anchored] >= VARIANT_ROW_RATIO * heights[factor]
        ones = as_sparse(data.matrix.take_rows(rows)).column_sums(data.row_weights[rows]) * data.column_weights
        is_nearly_fitted = 2 * old.weighted_lengths(ones) > heights[factor] * widths[: constraints.anchored]
        is_nearly_fitted |= ones[columns].sum() < RAGGED_FILL * heights[factor] * widths[factor]
        explained = np.intersect1d(columns, old.take_rows(np.flatnonzero(is_larger & is_nearly_fitted)).items)
        return data.column_weights[explained].sum() >= VARIANT_COLUMN_SHARE * widths[factor]

    places = [factor for factor in range(factors.rank) if factor < constraints.anchored or not is_variant(factor)]
    return factors.take(np.array(places, np.int64))
