"""What chooses a rank: the length of a description of the matrix, or the error on cells that were hidden."""

from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.matrix import Matrix, widened
from bmf_cli.core.objective import Cost, Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.pipeline.cell_counts import CellCounts
from bmf_cli.solvers.base.sampling import random_stream, rows_to_fit
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.noise.description import Description

HIDDEN_SHARE = 0.1


def description_of(result: Factorization, matrix: Matrix, pool: Pool) -> Report:
    """Fit the noise model to a result. Return the report's keys for the bits and for the models."""
    u, v, objective = result.u.matrix, result.v_transposed.matrix.transposed(), result.objective
    matrix = widened(matrix, v.columns)
    rows = rows_to_fit(matrix.rows, matrix.columns, isinstance(matrix, SparseMatrix))
    description = Description.fit(matrix.take_rows(rows), u.take_rows(rows), v, objective, pool)
    return description.bits(v, matrix.rows, description.row_bits(matrix, u, v, objective, pool)) | description.listed()


def hide_cells(matrix: Matrix, seed: int) -> tuple[Matrix, Matrix]:
    """The matrix without some of its cells, and a matrix of only those.

    A tenth of the cells of a sparse matrix would not fit in memory, so there only ones are hidden, as zeros.
    """
    rng = random_stream(seed, "hidden cells")
    if isinstance(matrix, SparseMatrix):
        is_hidden = (rng.random(len(matrix.items), np.float32) < HIDDEN_SHARE) & ~matrix.missing_flags()
        return matrix.keep(~is_hidden), replace(matrix, is_missing=~is_hidden)
    hidden = np.empty_like(matrix.ones)
    for span in bits.row_spans(matrix.rows, matrix.columns):
        hidden[span] = bits.pack(rng.random((span.stop - span.start, matrix.columns), np.float32) < HIDDEN_SHARE)
    shown = BitMatrix(matrix.ones & ~hidden, matrix.columns, matrix.known_words() & ~hidden)
    test = BitMatrix(matrix.ones & hidden, matrix.columns, matrix.known_words() & hidden)
    return shown, test


def _cost_on(test: Matrix, u: Matrix, v: Matrix, objective: Objective) -> Cost:
    """A sparse test has all the zeros, so they count as much as the share of them that would have been hidden."""
    cell_counts = CellCounts.of(test, u, v, objective)
    objective = replace(objective, from_below=False)  # factors could not keep clear of a hidden zero
    if isinstance(test, BitMatrix):
        return cell_counts.cost(objective)
    on_ones = replace(cell_counts, counts=cell_counts.counts * [0, 1]).cost(objective)
    return round(on_ones + HIDDEN_SHARE * (cell_counts.cost(objective) - on_ones), 2)


def held_out_cost(result: Factorization, test: Matrix) -> Cost:
    v = result.v_transposed.matrix.take_rows(slice(test.columns))  # kept factors may have added columns
    return _cost_on(test, result.u.matrix, v.transposed(), result.objective)


def held_out_baseline(shown: Matrix, test: Matrix, objective: Objective) -> Cost:
    """The cost on the hidden cells of guessing the cheaper value in each column."""
    zeros, ones = WeightedMatrix.of(shown).column_counts
    is_one = (zeros == 0) & (ones > 0) if objective.from_below else ones * objective.miss_cost > zeros
    u = BitMatrix.from_bitmasks(np.ones(shown.rows, np.uint64), 1)
    return _cost_on(test, u, BitMatrix.from_cells(is_one[None]), objective)
