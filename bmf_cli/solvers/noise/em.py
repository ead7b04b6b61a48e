"""Fitting the noise model to given factors by expectation maximization (EM), and the evidence for each factor."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.matrix import Matrix, as_sparse
from bmf_cli.core.noise_model import ACTIVITIES, NoiseModel, activity_bits
from bmf_cli.core.objective import BOOLEAN, Objective
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.kernels.noise.rates import bits_at_rates, likeliest_rates
from bmf_cli.solvers.noise.likelihood import Expectation, ExpectedCounts, Likelihood

MOST_STEPS = 20
# What a step must gain for another to follow: so many bits, and such a share of them all.
LEAST_GAIN = 0.3
USUAL_SHARE = 1e-4
ROUGH_SHARE = 2e-3  # is enough to tell which of two searches is ahead
WEIGHT_STEPS = 40  # on the weights alone, when activities are first tried; they need no pass over the cells
WEIGHT_ROWS = 5000  # that those steps look at
WEIGHT_PENALTY = 1.0  # rows that each activity loses in a step, so that those which few rows need die out
POOLING_STEPS = 3  # that decide which columns have the usual rate inside the product
FLAG_BITS = 2  # about what it costs to say that a column has a rate of its own there


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.5g}") for value in values.tolist()])


def _weights(rows: Array) -> Array:
    """The weights of activities that so many rows have, by the rule of Figueiredo and Jain (2002). Some may be 0."""
    weights = np.maximum(rows - min(WEIGHT_PENALTY, rows.max() / 2), 0)
    return weights / weights.sum()


def _inside_rates(model: NoiseModel, v: SparseMatrix, counts: ExpectedCounts, own: Array | None) -> NoiseModel:
    """Give a column its own rate inside the product if that pays, or if it is among `own`. The others share one."""
    columns = np.flatnonzero(v.column_sums())
    inside, floors, activities = np.maximum(counts.inside[columns], 0), model.outside[columns], model.activities
    own_rates = np.maximum(likeliest_rates(inside, activities), floors)
    own_bits = bits_at_rates(inside, activities, own_rates) + FLAG_BITS
    own_bits += model.own_inside_bits(v, round(counts.rows.sum()))[columns]
    is_forced = np.isin(columns, () if own is None else own)
    is_own = is_forced | model.has_own_inside[columns]
    usual = model.usual_inside
    for _ in range(POOLING_STEPS):
        if not is_own.all():
            usual = float(likeliest_rates(inside[~is_own].sum(axis=0, keepdims=True), activities)[0])
        is_own = is_forced | (own_bits < bits_at_rates(inside, activities, np.maximum(floors, usual)))
    rates = np.maximum(model.outside, usual)
    rates[columns[is_own]] = own_rates[is_own]
    return replace(model, inside=rates, usual_inside=usual)


def maximized(model: NoiseModel, v: SparseMatrix, counts: ExpectedCounts, own: Array | None = None) -> NoiseModel:
    """The M-step: the model that suits these counts best. The columns `own` get rates of their own inside."""
    shares = _rounded((counts.members.sum(axis=1) + 0.5) / (counts.rows.sum() + 1)).clip(max=0.99999)
    outside = likeliest_rates(counts.outside, model.activities)
    inside = np.where(model.has_own_inside, model.inside, np.maximum(outside, model.usual_inside))
    model = replace(model, outside=outside, inside=inside, shares=shares * (model.shares > 0))
    weights = _weights(counts.rows)
    model = _inside_rates(model, v, counts, own)
    return replace(model, activities=model.activities[weights > 0], weights=_rounded(weights[weights > 0]))


def evidence(likelihood: Likelihood, counts: ExpectedCounts) -> Array:
    """The bits that each factor saves: how much longer the description is without it.

    The rates outside the product are fitted again without it. The rows keep their activities and their other factors.
    """
    model, holders = likelihood.model, likelihood.holders
    columns, activities, rows = holders.entry_rows(), model.activities, counts.rows.sum()

    def least_bits(cells: Array) -> Array:
        return bits_at_rates(cells, activities, likeliest_rates(cells, activities))

    outside = counts.outside[columns]
    gains = least_bits(np.maximum(outside + counts.own, 0)) - least_bits(outside)
    gains -= bits_at_rates(counts.own, activities, model.inside[columns])
    is_alone = model.has_own_inside & (holders.lengths() == 1)
    gains -= ((model.own_inside_bits(likelihood.v, round(rows)) + FLAG_BITS) * is_alone)[columns]
    members = counts.members.sum(axis=1)
    shares = np.where(model.shares > 0, model.shares, 0.5)
    naming = -members * np.log2(shares) - (rows - members) * np.log2(1 - shares) - counts.entropies
    saved = np.bincount(holders.items, gains, holders.columns) - naming - model.factor_bits(likelihood.v, round(rows))
    return saved * (model.shares > 0)


@dataclass(frozen=True)
class Fitted:
    """Factors on a matrix, with a noise model. Everything else is computed when it is first needed."""

    matrix: SparseMatrix
    u: SparseMatrix
    v: SparseMatrix
    model: NoiseModel
    objective: Objective
    pool: Pool
    listed: int = 0  # the last factors whose memberships are wanted

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.model, self.v, self.objective)

    @cached_property
    def expectation(self) -> Expectation:
        return self.likelihood.expect(self.matrix, self.u, self.pool, self.listed)

    @cached_property
    def bits(self) -> float:
        """The length of the whole description."""
        return self.expectation.counts.bits + self.model.bits(self.v, self.matrix.rows)

    @property
    def evidence(self) -> Array:
        return evidence(self.likelihood, self.expectation.counts)

    @property
    def row_activities(self) -> Array:
        return self.model.nearest_activities(self.expectation.posteriors)

    def take(self, factors: Array) -> "Fitted":
        model = self.model.with_shares(self.model.shares[factors])
        return replace(self, u=self.u.take_columns(factors), v=self.v.take_rows(factors), model=model)

    def stepped(self, own: Array | None = None) -> "Fitted":
        """One step of EM."""
        return replace(self, model=maximized(self.model, self.likelihood.v, self.expectation.counts, own))

    def converged(self, stop: Stop, least_share: float = USUAL_SHARE, own: Array | None = None) -> "Fitted":
        """Take steps of EM until they gain little."""
        best = self
        for _ in range(MOST_STEPS):
            if stop:
                break
            before, best = best, min(best, best.stepped(own), key=lambda fitted: fitted.bits)
            if before.bits - best.bits < LEAST_GAIN + least_share * best.bits:
                break
        return best

    def with_activities(self, stop: Stop, least_share: float) -> "Fitted":
        """Let the rows differ in their activity, if that shortens the description."""
        trial = replace(self, model=replace(self.model, activities=ACTIVITIES, weights=np.ones(len(ACTIVITIES))))
        rows = self.matrix.rows
        step = -(-rows // WEIGHT_ROWS)
        some = np.arange(0, rows, step)
        likelihoods = trial.likelihood.expect(self.matrix.take_rows(some), self.u.take_rows(some), self.pool).posteriors
        weights = np.ones(len(ACTIVITIES))
        for _ in range(WEIGHT_STEPS):
            mixed = np.einsum("ra,a->r", likelihoods, weights) + np.finfo(np.float32).tiny
            weights = _weights(weights * np.einsum("ra,r->a", likelihoods, 1 / mixed) * rows / len(some))
        even = likelihoods[:, ACTIVITIES == 0].ravel() + np.finfo(np.float32).tiny
        gain = np.log2(mixed / even).sum() * rows / len(some)
        if np.count_nonzero(weights) == 1 or gain < activity_bits(2, rows):
            return self
        model = replace(self.model, activities=ACTIVITIES[weights > 0], weights=_rounded(weights[weights > 0]))
        return min(self, replace(self, model=model).converged(stop, least_share), key=lambda fitted: fitted.bits)


def fit(
    matrix: Matrix,
    u: Matrix,
    v: Matrix,
    objective: Objective,
    pool: Pool,
    stop: Stop | None = None,
    least_share: float = USUAL_SHARE,
) -> Fitted:
    """Fit the noise model to factors, first with equal rows and then with activities. A stop cuts the steps short.

    A factor without rows or without columns is no part of the model.
    """
    u, v, stop = as_sparse(u), as_sparse(v), stop if stop is not None else Stop()
    is_modelled = u.column_sums() * v.lengths() > 0
    rates = np.zeros(v.columns)
    first = NoiseModel(np.zeros(1), np.ones(1), rates, rates, 0.0, is_modelled / 2)
    # Under the integer product no factor is summed out, so this first step counts the cells of U as it stands.
    counted = Fitted(as_sparse(matrix), u, v, first, objective if objective.kind != BOOLEAN else Objective(), pool)
    return (
        replace(counted.stepped(), objective=objective).converged(stop, least_share).with_activities(stop, least_share)
    )


def fit_baseline(matrix: Matrix, objective: Objective, pool: Pool) -> Fitted:
    """The noise model with no factor."""
    return fit(matrix, SparseMatrix.zeros(matrix.rows, 0), SparseMatrix.zeros(0, matrix.columns), objective, pool)
