"""The description length of a result: its noise model beside the one without factors, and their bits on all rows."""

from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Report
from bmf_cli.core.matrix import Matrix, as_sparse
from bmf_cli.core.noise_model import NoiseModel
from bmf_cli.core.objective import Objective
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.solvers.noise.em import fit, fit_baseline
from bmf_cli.solvers.noise.likelihood import Likelihood

DIGITS = 2  # after the point, in a report


class Description(NamedTuple):
    """The two models. They may have been fitted to a sample, since any parameters give an honest code for all rows."""

    model: NoiseModel
    baseline: NoiseModel

    @staticmethod
    def fit(matrix: Matrix, u: Matrix, v: Matrix, objective: Objective, pool: Pool) -> "Description":
        baseline = fit_baseline(matrix, objective, pool).model
        model = fit(matrix, u, v, objective, pool).model
        return Description(model if model.shares.any() else baseline.with_shares(model.shares), baseline)

    @staticmethod
    def of_report(report: Report) -> "Description | None":
        """The stored models, or None if the report has no description length under this noise model."""
        if report.get("baseline_model") is None:
            return None
        return Description(NoiseModel.of_report(report["noise_model"]), NoiseModel.of_report(report["baseline_model"]))

    def on_columns(self, places: Array, columns: int) -> "Description":
        return Description(*(model.on_columns(places, columns) for model in self))

    def likelihoods(self, v: Matrix, objective: Objective) -> tuple[Likelihood, Likelihood]:
        return Likelihood(self.model, v, objective), Likelihood(
            self.baseline, SparseMatrix.zeros(0, v.columns), objective
        )

    def row_bits(self, matrix: Matrix, u: Matrix, v: Matrix, objective: Objective, pool: Pool = SERIAL) -> Array:
        """The bits of these rows with the factors, and without. Those of different rows add up."""
        rows = as_sparse(matrix)
        pairs = zip(self.likelihoods(v, objective), (u, SparseMatrix.zeros(u.rows, 0)), strict=True)
        return np.array([likelihood.expect(rows, factors, pool).counts.bits for likelihood, factors in pairs])

    def bits(self, v: Matrix, rows: int, row_bits: Array) -> Report:
        """The report's two lengths, from the `row_bits` of all rows."""
        found, baseline = row_bits.tolist()
        return {
            "description_bits": round(found + self.model.bits(v, rows), DIGITS),
            "baseline_bits": round(baseline + self.baseline.bits(SparseMatrix.zeros(0, v.columns), rows), DIGITS),
        }

    def listed(self, order: Array | slice = slice(None)) -> Report:
        """The report's keys for the models, with the factors in that order."""
        return {
            "noise_model": self.model.with_shares(self.model.shares[order]).listed(),
            "baseline_model": self.baseline.listed(),
        }
