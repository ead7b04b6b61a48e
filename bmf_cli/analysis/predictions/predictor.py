"""The probabilities that a Boolean result gives to the cells of an input, and to its rows' having each factor."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.analysis.predictions.blend import SMALLEST, Blend
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block, placed
from bmf_cli.core.control import Stop
from bmf_cli.core.errors import require
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import Matrix, as_sparse
from bmf_cli.core.noise_model import NoiseModel, common_flags
from bmf_cli.core.objective import BOOLEAN, Objective
from bmf_cli.core.sparse import ITEM, SparseMatrix, entry_spans
from bmf_cli.core.threads import SERIAL
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.pipeline.summarize import Reservoir
from bmf_cli.solvers.base.penalties import RowPenalties
from bmf_cli.solvers.base.sampling import random_stream, usual_size
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.noise.choice import REFIT_WORK, NoisePenalties, with_likeliest_rows
from bmf_cli.solvers.noise.em import fit
from bmf_cli.solvers.noise.likelihood import Likelihood
from bmf_cli.storage.save import label_heading
from bmf_cli.storage.tables import OutputTable, Rows

ANY_ZEROS = Objective("boolean")  # under noise, even a row of a cover may lack a column of its factor
FEWEST_ROWS = 50  # to fit rates to, unless the result itself was made from hardly more
BLOCK_CELLS = 1 << 19  # whose probabilities one thread works out at a time


class Prediction(NamedTuple):
    """For each cell that was wanted."""

    probabilities: Array
    by_model: Array  # the same under the noise model alone
    causes: Array  # the factor that accounts for much of that, or -1


def _model_of_totals(report: Report, columns: int) -> NoiseModel:
    """A noise model from the figures of a report alone, with one rate inside the product and one outside."""
    facts = report["input"]
    ones_inside = facts["ones"] - report["missed_ones"]
    zeros_outside = facts["rows"] * facts["columns"] - facts["missing"] - facts["ones"] - report["covered_zeros"]
    outside = np.full(columns, np.log2((report["missed_ones"] + 0.5) / (zeros_outside + 0.5)))
    inside = float(np.log2((ones_inside + 0.5) / (report["covered_zeros"] + 0.5)))
    shares = (np.array([factor["rows"] for factor in report["factors"]]) + 0.5) / (facts["rows"] + 1)
    return NoiseModel(
        np.zeros(1), np.ones(1), outside.clip(-30, 30), np.maximum(outside, inside).clip(-30, 30), inside, shares
    )


class Predictor:
    """A result with its noise model, and what a first pass over the input has taught. Threads may share it."""

    def __init__(self, result: Factorization, matched: Matched) -> None:
        require(
            result.objective.kind == BOOLEAN,
            f"{matched.name} has the {result.objective.product} product, and probabilities are for the Boolean one. "
            "Factor the input with bmf boolean.",
        )
        self.result, self.matched = result, matched
        self.v = as_sparse(matched.v).transposed()
        self.rows, self.has_labels = 0, False
        reservoir = Reservoir(usual_size(self.v.columns, matched.dataset.is_sparse), random_stream(0, "summary"))
        for block in matched.blocks():
            self.rows += block.matrix.rows
            self.has_labels = block.labels is not None
            reservoir.add(WeightedMatrix.of(block.matrix))
        self._sample = as_sparse(reservoir.sample().matrix)
        self.model = matched.noise_model(result) or self._fitted_model()
        self.likelihood = Likelihood(self.model, self.v, ANY_ZEROS, is_bound=False)
        self._penalties = NoisePenalties.of(self.model, self.v, self.rows, np.zeros(self.v.rows, np.bool_))

    def _fitted_model(self) -> NoiseModel:
        report, pool = self.result.report, self.matched.pool
        if "missed_ones" in report and self.rows < min(FEWEST_ROWS, report["input"]["rows"] / 2):
            return _model_of_totals(report, self.v.columns)
        u = RowPenalties.of_cost(ANY_ZEROS, self.v).choose(self._sample, self.v, None, False, HUGE, pool, None, 0)
        fitted = fit(self._sample, u, self.v, ANY_ZEROS, pool)
        return with_likeliest_rows(fitted, Stop()).converged(Stop()).model

    @cached_property
    def blend(self) -> Blend | None:
        return Blend.fit(self._sample, self.rows, lambda matrix, wanted: self._by_model(matrix, wanted)[0])

    def _factors_of(self, matrix: SparseMatrix) -> SparseMatrix:
        return self._penalties.choose(matrix, self.likelihood.v, None, False, HUGE, SERIAL, None, REFIT_WORK)

    def held_factors(self, matrix: SparseMatrix) -> SparseMatrix:
        """The likeliest U of these rows. Every row has the factors of common columns."""
        common = np.flatnonzero(common_flags(self.result.report))
        every_row = np.arange(matrix.rows).repeat(len(common))
        shape = matrix.rows, self.v.rows
        return self._factors_of(matrix).union(SparseMatrix.from_pairs(every_row, np.tile(common, matrix.rows), shape))

    def _by_model(self, matrix: SparseMatrix, wanted: SparseMatrix) -> tuple[Array, Array]:
        return self.likelihood.probabilities(matrix, self._factors_of(matrix), wanted)

    def predict(self, matrix: SparseMatrix, wanted: SparseMatrix) -> Prediction:
        """Predict the stored cells of `wanted` from the rows of `matrix`."""
        by_model, causes = self._by_model(matrix, wanted)
        blended = self.blend.blended(matrix, wanted, by_model) if self.blend else by_model
        return Prediction(blended.clip(SMALLEST, 1 - SMALLEST), by_model, causes)

    def all_cells(self, matrix: Matrix) -> Array:
        """probabilities[row, column] of a one."""
        rows, columns = matrix.rows, matrix.columns
        wanted = SparseMatrix(np.arange(rows + 1) * columns, np.tile(np.arange(columns, dtype=ITEM), rows), columns)
        return self.predict(as_sparse(matrix), wanted).probabilities.reshape(rows, columns).astype(np.float32)

    def filled(self, matrix: Matrix) -> Array:
        """The cells, with the likelier value in each missing one."""
        cells = matrix.cells()
        if matrix.has_missing:
            rows = as_sparse(matrix)
            wanted = rows.keep(rows.missing_flags())
            cells[wanted.entry_rows(), wanted.items] = self.predict(rows, wanted).probabilities > 0.5
        return cells

    def memberships(self, matrix: Matrix) -> Array:
        """probabilities[row, factor] that the row has the factor.

        A factor of common columns is no part of the model, and every row has it.
        """
        rows = as_sparse(matrix)
        found = self.likelihood.expect(rows, self._factors_of(rows), listed=self.v.rows).memberships
        found[:, common_flags(self.result.report)] = 1
        return found.astype(np.float32)

    def blocks(self, columns: int) -> Iterator[Block]:
        """The input, in blocks that are small enough to have so many numbers for each row."""
        return (part for block in self.matched.blocks() for part in block.split(BLOCK_CELLS // columns))

    def labelled_blocks(
        self, column_weights: Array, most: int, row_weight: int = 1
    ) -> Iterator[tuple[slice, SparseMatrix, list[str]]]:
        """The input with its labels or numbers, in blocks whose stored cells and rows weigh about `most`."""
        for span, block in placed(self.matched.blocks()):
            matrix, labels = as_sparse(block.matrix), block.labels or numbered(block.matrix.rows, span.start + 1)
            for part in entry_spans(matrix.weighted_lengths(column_weights) + row_weight, most):
                yield slice(span.start + part.start, span.start + part.stop), matrix.take_rows(part), labels[part]

    def probability_table(self) -> OutputTable:
        """Every cell's probability, laid out like the input."""
        _ = self.blend  # before the threads need it

        def blocks() -> Iterator[Rows]:
            return self.matched.pool.map(
                lambda block: (self.all_cells(block.matrix), block.labels), self.blocks(self.v.columns)
            )

        heading = label_heading({"input": self.matched.describe()}) if self.has_labels else None
        return OutputTable((self.rows, self.v.columns), blocks, self.matched.names, heading, np.float32)
