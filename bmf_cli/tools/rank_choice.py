"""Choosing a rank: by the length of a description of the matrix, or by the error on cells that were hidden."""

from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.matrix import Matrix
from bmf_cli.core.objective import Cost
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.seeds import random_stream
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.pipeline.tally import Tally
from bmf_cli.solvers.base.description import bits_of

HIDDEN_SHARE = 0.1


def description_of(result: Factorization, matrix: Matrix, pool: Pool) -> Report:
    """The report's keys for the bits."""
    return bits_of(matrix, result.u.matrix, result.v_transposed.matrix.transposed(), result.objective, pool)


def hide_cells(matrix: Matrix, seed: int) -> tuple[Matrix, Matrix]:
    """The matrix without some of its cells, and a matrix of only those.

    A tenth of the cells of a sparse matrix would not fit in memory, so there only ones are hidden, as zeros.
    """
    rng = random_stream(seed, "hidden cells")
    if isinstance(matrix, SparseMatrix):
        is_hidden = (rng.random(len(matrix.items), np.float32) < HIDDEN_SHARE) & ~matrix.gap_flags()
        return matrix.keep(~is_hidden), replace(matrix, is_gap=~is_hidden)
    hidden = np.empty_like(matrix.ones)
    for span in bits.row_spans(matrix.rows, matrix.columns):
        hidden[span] = bits.pack(rng.random((span.stop - span.start, matrix.columns), np.float32) < HIDDEN_SHARE)
    shown = BitMatrix(matrix.ones & ~hidden, matrix.columns, matrix.known_words() & ~hidden)
    test = BitMatrix(matrix.ones & hidden, matrix.columns, matrix.known_words() & hidden)
    return shown, test


def held_out_cost(result: Factorization, test: Matrix) -> Cost:
    """A sparse test has all the zeros, so they count as much as the share of them that would have been hidden."""
    tally = Tally.of(test, result.u.matrix, result.v_transposed.matrix.transposed())
    objective = replace(result.objective, from_below=False)  # factors could not keep clear of a hidden zero
    if isinstance(test, BitMatrix):
        return tally.cost(objective)
    on_ones = replace(tally, counts=tally.counts * [0, 1]).cost(objective)
    return round(on_ones + HIDDEN_SHARE * (tally.cost(objective) - on_ones), 2)


def suggested_rank(scores: dict[int, list[float]], select: str) -> int:
    """`scores` has one for each seed at each rank. The best description counts, but the mean held-out cost."""
    combined = {rank: min(each) if select == "mdl" else sum(each) / len(each) for rank, each in scores.items()}
    return min(sorted(combined), key=lambda rank: combined[rank])


def doubts_about(name: str, suggested: int, ranks: list[int], saves_bits: bool) -> list[str]:
    """`name` says whose suggestion it is."""
    if not saves_bits:
        return [f"For {name}, no rank beats having no factors: nothing beats the columns' own rates."]
    edges = {"highest": max(ranks)} | ({"lowest": min(ranks)} if min(ranks) > 1 else {})
    return [
        f"For {name}, the suggested rank is the {edge} that was tried, so a better one may lie beyond. Try -k auto."
        for edge, rank in edges.items()
        if rank == suggested
    ][:1]
