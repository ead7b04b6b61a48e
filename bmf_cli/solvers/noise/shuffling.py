"""Testing factors against shuffles of the matrix that keep the totals of its rows and of its columns.

The noise model only approximates those totals, and a factor can gain by making up for that. It then gains as much on a
shuffle, where a real factor gains next to nothing. There are two such cases:

- The totals are not spread as the model has them, say because no basket is empty. That gains little, so only the
  factors of a weak result are tested, on a shuffle of all rows.
- Ones do not grow with a row's activity as the model has them, say because popular columns fill up sooner. The factor
  then has just the most active rows. Such a factor is tested on a shuffle among rows of like totals.
"""

from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.solvers.base.sampling import random_stream
from bmf_cli.solvers.noise.choice import with_likeliest_rows
from bmf_cli.solvers.noise.em import Fitted
from bmf_cli.solvers.noise.likelihood import ExpectedCounts

TRADE_ROUNDS = 12  # after which a row has hardly a one left that it did not trade
NEAR_SHARE = 0.03  # of the rows, in order of their totals: so far apart rows of like totals may be...
FEWEST_NEAR = 6  # ...or so many rows
# A result is weak if it saves under this share of its rows' bits. The totals of a stronger one can all but fix the
# matrix, as those of nested roles or of a single block do, so a shuffle would leave its factors in place.
WEAK_SAVING = 0.1
LEAST_DEPENDENCE = 0.2  # of a factor's rows on their activity, as a share of the variance, for it to be tested
MOST_SHUFFLED_GAIN = 0.5  # of a real factor's gain on the matrix itself


def shuffled(matrix: SparseMatrix, rng: np.random.Generator, is_local: bool = False) -> SparseMatrix:
    """Shuffle by curveball trades (Strona and others, 2014). Missing cells stay where they are.

    In each round the rows form pairs, and each pair deals out again the ones in which its two rows differ. If
    `is_local`, the rows of a pair have about the same share of ones.
    """
    rows, columns, is_missing = matrix.entry_rows(), matrix.items.copy(), matrix.missing_flags()
    ones = matrix.row_sizes()
    densities = ones / np.maximum(matrix.columns - matrix.lengths() + ones, 1)
    reach = max(NEAR_SHARE * matrix.rows, FEWEST_NEAR)
    for _ in range(TRADE_ROUNDS):
        order = rng.permutation(matrix.rows)
        if is_local:
            order = order[np.argsort(densities[order], kind="stable")]
            order = order[np.argsort(np.arange(matrix.rows) + reach * rng.random(matrix.rows))]
        pairs = (np.argsort(order) // 2)[rows]
        keys = pairs * matrix.columns + columns
        by_key = np.argsort(keys, kind="stable")
        is_twin = np.diff(keys[by_key], prepend=-1, append=-1) == 0
        traded = by_key[~is_twin[1:] & ~is_twin[:-1] & ~is_missing[by_key]]
        columns[traded] = columns[traded[np.argsort(pairs[traded] + rng.random(len(traded)) / 2)]]
    return SparseMatrix.from_pairs(rows, columns, (matrix.rows, matrix.columns), matrix.is_missing)


def _dependence(counts: ExpectedCounts) -> Array:
    """For each factor, the share of the variance of having it that the rows' activity explains."""
    shares = counts.members.sum(axis=1) / counts.rows.sum()
    between = (counts.members**2 / np.maximum(counts.rows, 1e-9)).sum(axis=1) / counts.rows.sum() - shares**2
    return between / np.maximum(shares * (1 - shares), 1e-9)


def _gain_on_shuffle(fitted: Fitted, seed: int, is_local: bool) -> Array:
    """Flag the factors that gain nearly as much on a shuffle, where the rows choose them anew."""
    noise = replace(fitted, matrix=shuffled(fitted.matrix, random_stream(seed, "shuffle"), is_local))
    noise = with_likeliest_rows(noise, Stop()).converged(Stop())
    own_bits = fitted.model.factor_bits(fitted.v, fitted.u.rows)
    return noise.evidence + own_bits > MOST_SHUFFLED_GAIN * (fitted.evidence + own_bits)


def follow_from_totals(fitted: Fitted, baseline: Fitted, seed: int) -> Array:
    """Flag the Boolean factors that save bits, but only by making up for the model's view of the totals."""
    counts, saves_bits = fitted.expectation.counts, fitted.evidence > 0
    flags = np.zeros(fitted.v.rows, np.bool_)
    if saves_bits.any() and counts.bits > (1 - WEAK_SAVING) * baseline.expectation.counts.bits:
        flags = _gain_on_shuffle(fitted, seed, is_local=False)
    is_suspect = saves_bits & ~flags & (_dependence(counts) > LEAST_DEPENDENCE)
    if is_suspect.any() and ((local := _gain_on_shuffle(fitted, seed, is_local=True)) & is_suspect).any():
        flags |= local  # the flaw is proved, so other factors may owe their gain to it too
    return flags & saves_bits
