"""A lower bound from the singular values: no matrix of rank k is nearer than the truncated SVD."""

import math

import numpy as np

from bmf_cli import bits
from bmf_cli.objective import INTEGER
from bmf_cli.solvers.alternation import Problem

LARGEST_SIDE = 2000  # the eigenvalues cannot be interrupted


def spectral_work(problem: Problem) -> float:
    """Infinite where the bound does not hold. At rank 1 all products and all p agree."""
    data, objective = problem.data, problem.objective
    holds = data.matrix.known is None and (problem.rank == 1 or objective.kind == INTEGER and objective.p >= 2)
    short, long = sorted(data.shape)
    if not holds or short > LARGEST_SIDE:
        return math.inf
    return long * short * (1 + short / 80) + short**3 / 20 + 20_000


def spectral_bound(problem: Problem) -> int | None:
    """None if the run was stopped first."""
    data = problem.data if problem.data.matrix.rows >= problem.data.matrix.columns else problem.data.transposed()
    gram = np.zeros((data.matrix.columns, data.matrix.columns))
    for span in bits.row_spans(data.matrix.rows, data.matrix.columns * 4):
        if problem.stop:
            return None
        cells = data.matrix.take_rows(span).cells() * np.sqrt(data.row_weights[span, None])
        gram += cells.T @ cells
    gram *= np.sqrt(np.outer(data.column_weights, data.column_weights))
    tail = np.linalg.eigvalsh(gram)[: -problem.rank].sum()
    # The margin is far above the rounding error. The squared error is whole, and no more than the cost.
    return max(math.ceil(tail - 1e-9 * np.trace(gram) - 1e-6), 0)
