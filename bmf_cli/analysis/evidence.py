"""How much each factor of a result says about an input, beyond noise with the same row and column totals."""

import functools
import operator
from typing import NamedTuple

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import Matrix, smaller
from bmf_cli.core.noise_model import NoiseModel
from bmf_cli.core.objective import BOOLEAN
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.pipeline.cell_counts import CellCounts
from bmf_cli.solvers.base.sampling import rows_to_fit
from bmf_cli.solvers.noise.description import Description
from bmf_cli.solvers.noise.em import evidence, fit, fit_baseline
from bmf_cli.solvers.noise.likelihood import ExpectedCounts
from bmf_cli.solvers.noise.shuffling import follow_from_totals


class Evidence(NamedTuple):
    """What one pass over the input shows of the factors."""

    cell_counts: CellCounts
    model: NoiseModel
    bits_saved: Array  # [factor]
    beats_noise: Array  # [factor]
    column_ones: Array
    column_cells: Array  # that are known


def _judged_on_sample(result: Factorization, matched: Matched) -> tuple[Description, Array]:
    """Return the result's noise models, and flags for the factors that only follow from the totals.

    `boolean -k auto` has stored its models and tested its factors. For any other result, that is done on a sample.
    """
    u, v, objective = result.u.matrix, matched.v.transposed(), result.objective
    flags = np.zeros(v.rows, np.bool_)
    if "prices" in result.report and (stored := Description.of_report(result.report)):
        return stored.on_columns(matched.kept, v.columns), flags
    rows = rows_to_fit(u.rows, v.columns, matched.dataset.is_sparse)
    sample = matched.take_rows(rows, result.u)
    fitted = fit(sample, u.take_rows(rows), v, objective, matched.pool)
    baseline = fit_baseline(sample, objective, matched.pool)
    if objective.kind == BOOLEAN:
        flags = follow_from_totals(fitted, baseline, result.report["seed"])
    return Description(fitted.model, baseline.model), flags


def weigh_factors(result: Factorization, matched: Matched) -> Evidence:
    v, objective, rows = smaller(matched.v.transposed()), result.objective, result.u.matrix.rows
    description, follows_from_totals = _judged_on_sample(result, matched)
    likelihood, baseline = description.likelihoods(v, objective)

    def count(pair: tuple[Block, Matrix]) -> tuple[CellCounts, ExpectedCounts, float]:
        matrix, u = pair[0].matrix, pair[1]
        no_factors = baseline.expect(matrix, SparseMatrix.zeros(u.rows, 0)).counts
        return CellCounts.of(matrix, u, v, objective), likelihood.expect(matrix, u).counts, no_factors.bits

    parts = matched.pool.map(count, matched.beside(result.u, matched.name))
    cell_counts, counts, baseline_bits = functools.reduce(
        lambda sums, part: tuple(map(operator.add, sums, part)), parts
    )
    saved = evidence(likelihood, counts)
    bits = description.bits(v, rows, np.array([counts.bits, baseline_bits]))
    # Factors of noise can prop each other up. So those that save bits must also do so together.
    is_shorter = bits["description_bits"] + np.minimum(saved, 0).sum() < bits["baseline_bits"]
    beats_noise = is_shorter & (saved > 0) & ~follows_from_totals
    known = counts.cells[:, :-1].sum(axis=1)
    return Evidence(cell_counts, description.model, saved, beats_noise, counts.cells[:, -1], known)
