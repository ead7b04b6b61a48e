"""Choosing a rank: by the length of a description of the matrix, or by the error on cells that were hidden."""

import math
from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.matrix import Matrix
from bmf_cli.core.objective import Cost
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.seeds import random_stream
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.pipeline.tally import Tally

HIDDEN_SHARE = 0.1


def _subset_bits(total: int, chosen: int) -> float:
    """To say how many of `total` are chosen, and which."""
    log_ways = math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
    return math.log2(total + 1) + log_ways / math.log(2)


def description_length(report: Report) -> float:
    """The bits that spell out each factor, then the wrong cells among the product's zeros and among its others.

    A missed one counts as often as it costs.
    """
    facts = report["input"]
    factors = sum(
        _subset_bits(facts["rows"], factor["rows"]) + _subset_bits(facts["columns"], factor["columns"])
        for factor in report["factors"]
    )
    covered = facts["ones"] - report["missed_ones"] + report["covered_zeros"]
    uncovered = facts["rows"] * facts["columns"] - facts["missing"] - covered
    missed = report["miss_cost"] * _subset_bits(uncovered, report["missed_ones"])
    return factors + missed + _subset_bits(covered, report["covered_zeros"])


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
