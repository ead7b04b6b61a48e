"""Logistic PCA by variational Bayes, which takes up the structure that is too weak or too gradual for a factor.

The log odds of a cell are the inner product of a vector for its row and one for its column. Each vector has a Gaussian
posterior, which Newton steps fit in turn. The priors are fitted too, so there is no penalty to tune. Uncertain log odds
are drawn toward zero by the probit approximation of MacKay (1992).
"""

from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array

COMPONENTS = 12  # beside the two offsets; the work grows with their square
ROUNDS = 20  # of a step on the rows and one on the columns
LEAST_VARIANCE = 0.7  # of a prior; left to itself, variational Bayes lets useful components of a small matrix die
ROW_STEPS = 8  # for rows whose columns are fixed
# Where ones are rare, full Newton steps overshoot and swing. So only such a share of each is taken, and it moves the
# log odds of a line by at most so much, as a root mean square.
DAMPING = 0.6
LONGEST_STEP = 1.0
FIRST_SPREAD = 0.3  # of the components, at the start
FIXED_VARIANCE = 1e-6  # of a component that is held at 1, so that the other side's becomes an offset
ROW_CONSTANT, COLUMN_CONSTANT = range(2)  # those components


def sigmoid(log_odds: Array) -> Array:
    return (1 + np.tanh(log_odds / 2)) / 2


class Gaussians(NamedTuple):
    """The posterior of each row's vector, or of each column's."""

    means: Array  # [line, component]
    covariances: Array  # [line, component, component]

    @staticmethod
    def at(means: Array) -> "Gaussians":
        return Gaussians(means.astype(np.float32), np.zeros((*means.shape, means.shape[1]), np.float32))

    def second_moments(self) -> Array:
        return (self.covariances + self.means[:, :, None] * self.means[:, None, :]).reshape(len(self.means), -1)

    def prior(self, constant: int) -> tuple[Array, Array]:
        """The mean and the variance of each component over all lines."""
        means = self.means.mean(axis=0)
        variances = self.means.var(axis=0) + np.einsum("lcc->c", self.covariances) / len(self.means)
        variances = np.maximum(variances, LEAST_VARIANCE)
        means[constant], variances[constant] = 1, FIXED_VARIANCE
        return means, variances


def _log_odds(own: Gaussians, other: Gaussians) -> tuple[Array, Array]:
    """Return the predicted log odds of each cell, and the factor by which their uncertainty has shrunk them."""
    means = own.means @ other.means.T
    variances = np.maximum(own.second_moments() @ other.second_moments().T - means * means, 0)
    shrinkage = 1 / np.sqrt(1 + np.float32(np.pi / 8) * variances)
    return shrinkage * means, shrinkage


def _stepped(ones: Array, known: Array, own: Gaussians, other: Gaussians, prior: tuple[Array, Array]) -> Gaussians:
    """One Newton step for the vectors of one side, whose lines are the rows of `ones` and `known`."""
    log_odds, shrinkage = _log_odds(own, other)
    chances = sigmoid(log_odds)
    curvatures = known * shrinkage * chances * (1 - chances)
    shape = own.covariances.shape
    covariances = np.linalg.inv((curvatures @ other.second_moments()).reshape(shape) + np.diag(1 / prior[1]))
    uncertainty = (curvatures @ other.covariances.reshape(len(other.means), -1)).reshape(shape)
    gradients = (known * (ones - chances)) @ other.means - (own.means - prior[0]) / prior[1]
    gradients -= np.einsum("lab,lb->la", uncertainty, own.means)
    steps = np.float32(DAMPING) * np.einsum("lab,lb->la", covariances, gradients)
    lengths = np.sqrt(np.abs(np.sum(steps @ (other.means.T @ other.means) * steps, axis=1)) / len(other.means))
    return Gaussians(own.means + steps / np.maximum(lengths / LONGEST_STEP, 1)[:, None], covariances)


class LogisticPca(NamedTuple):
    """The vectors of the columns, and of the rows that they were fitted to. Cells are 0/1 arrays[row, column]."""

    rows: Gaussians
    columns: Gaussians

    @staticmethod
    def fit(ones: Array, known: Array, rng: np.random.Generator) -> "LogisticPca":
        rows, columns = (rng.normal(0, FIRST_SPREAD, (count, COMPONENTS + 2)) for count in ones.shape)
        rows[:, ROW_CONSTANT], rows[:, COLUMN_CONSTANT], columns[:, COLUMN_CONSTANT] = 1, 0, 1
        counts = (ones * known).sum(axis=0)
        columns[:, ROW_CONSTANT] = np.log((counts + 0.5) / (known.sum(axis=0) - counts + 0.5))
        return LogisticPca(Gaussians.at(rows), Gaussians.at(columns)).refined(ones, known, ROUNDS)

    def refined(self, ones: Array, known: Array, rounds: int) -> "LogisticPca":
        """Take further rounds on the same rows."""
        rows, columns = self
        for _ in range(rounds):
            rows = _stepped(ones, known, rows, columns, rows.prior(ROW_CONSTANT))
            columns = _stepped(ones.T, known.T, columns, rows, columns.prior(COLUMN_CONSTANT))
        return LogisticPca(rows, columns)

    def log_odds(self, ones: Array, known: Array) -> Array:
        """The log odds of every cell of any rows, given their known cells."""
        prior = self.rows.prior(ROW_CONSTANT)
        rows = Gaussians(np.tile(prior[0], (len(ones), 1)), np.tile(np.diag(prior[1]), (len(ones), 1, 1)))
        for _ in range(ROW_STEPS):
            rows = _stepped(ones, known, rows, self.columns, prior)
        return _log_odds(rows, self.columns)[0]
