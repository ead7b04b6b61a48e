"""Choosing each row's factors under the noise model: the likeliest set, at the row's own activity."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.matrix import Matrix, as_sparse, used_columns
from bmf_cli.core.noise_model import NoiseModel
from bmf_cli.core.objective import Objective
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.base.penalties import PERTURBING_WORK, RowPenalties
from bmf_cli.solvers.noise.em import Fitted
from bmf_cli.solvers.noise.likelihood import Likelihood

DIGITS = 3  # after the point, of a penalty in bits
REFIT_WORK = 60_000  # for a row that has good factors already, beyond its first descent
ROUNDS = 2  # of estimating the activities from the factors, and choosing the factors again


def _penalties_at(model: NoiseModel, columns: Array, activity: float) -> tuple[Array, Array]:
    """The bits that a missed one and a covered zero cost in these columns, for a row with that activity."""
    inside, outside = model.inside[columns], model.outside[columns]
    covered_zero = np.logaddexp2(0, inside + activity) - np.logaddexp2(0, outside + activity)
    return (inside - outside - covered_zero).round(DIGITS), covered_zero.round(DIGITS)


@dataclass(frozen=True, kw_only=True)
class NoisePenalties(RowPenalties):
    """The penalties in bits for a row of the usual activity, and the model that adapts them to any other row."""

    model: NoiseModel

    @staticmethod
    def of(model: NoiseModel, v: Matrix, rows: int, is_common: Array) -> "NoisePenalties":
        """The model was fitted to so many rows. A factor that is no part of it is taken to be too rare for those."""
        shares = np.where(model.shares > 0, model.shares, 1 / (rows + 2))
        factors = np.where(is_common, math.nan, np.log2((1 - shares) / shares).round(DIGITS))
        columns = used_columns(v)
        cells = _penalties_at(model, columns, model.usual_activity)
        return NoisePenalties(factors, columns, *cells, are_bits=True, model=model)

    def choose(
        self,
        matrix: Matrix,
        v: SparseMatrix,
        warm_start: Matrix | None,
        from_below: bool,
        most: int,
        pool: Pool,
        stop: Stop | None,
        work: int = PERTURBING_WORK,
    ) -> SparseMatrix:
        matrix = as_sparse(matrix)
        if len(self.model.activities) == 1:
            return super().choose(matrix, v, warm_start, from_below, most, pool, stop, work)
        u = as_sparse(warm_start) if warm_start else super().choose(matrix, v, None, from_below, most, pool, stop, 0)
        likelihood = Likelihood(self.model, v, Objective("boolean"))
        chosen_at = np.full(matrix.rows, math.nan)
        for _ in range(ROUNDS):
            activities = self.model.nearest_activities(likelihood.expect(matrix, u, pool).posteriors)
            groups = [np.flatnonzero((activities == each) & (chosen_at != each)) for each in self.model.activities]
            order, parts = np.arange(matrix.rows), [u]
            for activity, rows in zip(self.model.activities, groups, strict=True):
                if len(rows):
                    penalties = RowPenalties(
                        self.factors, self.columns, *_penalties_at(self.model, self.columns, activity)
                    )
                    order[rows] = sum(part.rows for part in parts) + np.arange(len(rows))
                    parts.append(
                        penalties.choose(
                            matrix.take_rows(rows), v, u.take_rows(rows), from_below, most, pool, stop, work
                        )
                    )
            u, chosen_at = SparseMatrix.stack(parts).take_rows(order), activities
        return u


def with_likeliest_rows(fitted: Fitted, stop: Stop, most_factors: int = HUGE) -> Fitted:
    """Let each row choose its Boolean factors again, under the fitted model."""
    u, from_below = fitted.u, fitted.objective.from_below
    penalties = NoisePenalties.of(fitted.model, fitted.v, u.rows, np.zeros(u.columns, np.bool_))
    return replace(
        fitted, u=penalties.choose(fitted.matrix, fitted.v, u, from_below, most_factors, fitted.pool, stop, REFIT_WORK)
    )
