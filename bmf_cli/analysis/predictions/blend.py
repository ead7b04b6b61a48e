"""Blending the noise model's probabilities with those of logistic PCA, by how well each predicts hidden cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmf_cli.analysis.predictions.logistic_pca import LogisticPca, sigmoid
from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.solvers.base.sampling import draw_systematic, random_stream
from bmf_cli.solvers.base.sparse_factors import largest

# Logistic PCA works on every cell. So it gets only the columns with the most ones, and a sample of the rows.
FEWEST_COLUMNS, MOST_COLUMNS = 128, 1024
PREDICTED_CELLS = 5e7  # over all rows of the input, which take about ten seconds
FITTED_CELLS, FITTED_ROWS = 2_000_000, 10_000
FEWEST_ROWS = 20  # fewer have nothing to teach
HIDDEN_SHARE = 0.1
LAST_ROUNDS = 5  # with the hidden cells shown again
# The weights of the noise model, of logistic PCA and of a constant, before any hidden cell is seen. The factors were
# found with those cells, which flatters them on a small matrix.
USUAL_WEIGHTS = np.array([0.2, 0.8, 0.0])
WEIGHT_PRECISION = 100  # of that guess
NEWTON_STEPS = 30
LEAST_GAIN = 0.005  # of the noise model's log loss, for logistic PCA to be worth its time
FLATTERY = 10  # nats that the noise model may seem to gain on the hidden cells, just for having seen them
SMALLEST = 1e-6  # probability, and 1 less that is the largest


def _features(probabilities: Array, log_odds: Array) -> Array:
    clipped = probabilities.clip(SMALLEST, 1 - SMALLEST)
    return np.column_stack([np.log(clipped / (1 - clipped)), log_odds, np.ones(len(log_odds))])


def _log_loss(log_odds: Array, values: Array) -> float:
    return float(np.sum(np.logaddexp(0, log_odds) - values * log_odds))


def _weights(features: Array, values: Array) -> Array:
    """Logistic regression by Newton's method, with a Gaussian prior around USUAL_WEIGHTS."""
    weights = USUAL_WEIGHTS
    for _ in range(NEWTON_STEPS):
        chances = sigmoid(features @ weights)
        gradient = features.T @ (values - chances) - WEIGHT_PRECISION * (weights - USUAL_WEIGHTS)
        hessian = (features.T * chances * (1 - chances)) @ features + WEIGHT_PRECISION * np.eye(len(weights))
        weights = weights + np.linalg.solve(hessian, gradient).clip(-0.25, 0.25)  # a full step can overshoot
    return weights


def _dense(matrix: SparseMatrix, columns: Array) -> tuple[Array, Array]:
    part = matrix.take_columns(columns)
    return part.cells().astype(np.float32), part.known_cells().astype(np.float32)


class Blend(NamedTuple):
    """Logistic PCA on some columns, and the weights of the two log odds there."""

    columns: Array
    pca: LogisticPca
    weights: Array

    @staticmethod
    def fit(sample: SparseMatrix, rows: int, by_model: Callable[[SparseMatrix, SparseMatrix], Array]) -> "Blend | None":
        """Fit it to a sample of an input that has so many rows. Return None if the noise model alone does as well.

        `by_model` takes a matrix and the cells that are wanted, and returns their probabilities under the noise model.
        """
        rng = random_stream(0, "hidden cells")
        count = int(np.clip(PREDICTED_CELLS / rows, FEWEST_COLUMNS, MOST_COLUMNS))
        columns = np.sort(largest(sample.without_missing().column_sums(), count))
        height = min(FITTED_CELLS // len(columns), FITTED_ROWS, sample.rows)
        if height < FEWEST_ROWS:
            return None
        sample = sample.take_rows(np.sort(draw_systematic(np.ones(sample.rows), height, rng)))
        ones, known = _dense(sample, columns)
        is_hidden = (rng.random(ones.shape) < HIDDEN_SHARE) & (known > 0)
        hidden = as_sparse(BitMatrix.from_cells(is_hidden))
        hidden = SparseMatrix(hidden.starts, columns[hidden.items].astype(hidden.items.dtype), sample.columns)
        shown = known * ~is_hidden
        pca = LogisticPca.fit(ones, shown, rng)
        features = _features(by_model(_without(sample, hidden), hidden), pca.log_odds(ones, shown)[is_hidden])
        weights = _weights(features, ones[is_hidden])
        alone, blended = (_log_loss(log_odds, ones[is_hidden]) for log_odds in (features[:, 0], features @ weights))
        if blended >= (1 - LEAST_GAIN) * alone + FLATTERY:
            return None
        return Blend(columns, pca.refined(ones, known, LAST_ROUNDS), weights)

    def blended(self, matrix: SparseMatrix, wanted: SparseMatrix, probabilities: Array) -> Array:
        """Return the probabilities of the wanted cells, given those under the noise model."""
        places = np.searchsorted(self.columns, wanted.items).clip(max=len(self.columns) - 1)
        cells = np.flatnonzero(self.columns[places] == wanted.items)
        rows, of_cell = np.unique(wanted.entry_rows()[cells], return_inverse=True)
        blended = probabilities.copy()
        if len(rows):
            log_odds = self.pca.log_odds(*_dense(matrix.take_rows(rows), self.columns))[of_cell, places[cells]]
            blended[cells] = sigmoid(_features(probabilities[cells], log_odds) @ self.weights)
        return blended


def _without(matrix: SparseMatrix, hidden: SparseMatrix) -> SparseMatrix:
    """The matrix with the stored cells of `hidden` missing."""
    shown = matrix.keep(~matrix.is_among(hidden))
    rows, columns = np.append(shown.entry_rows(), hidden.entry_rows()), np.append(shown.items, hidden.items)
    is_missing = np.append(shown.missing_flags(), np.ones(len(hidden.items), np.bool_))
    return SparseMatrix.from_pairs(rows, columns, (matrix.rows, matrix.columns), is_missing)
