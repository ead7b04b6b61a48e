"""Where a search begins: factors that are exact for a simple reason, and first guesses at V."""

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.objective import GF2
from bmf_cli.kernels.lines import SPARE, Lines
from bmf_cli.solvers.base.centres import distances_to
from bmf_cli.solvers.base.elimination import eliminate
from bmf_cli.solvers.base.problem import Factors, Problem, lowest_cost
from bmf_cli.solvers.base.sampling import draw
from bmf_cli.solvers.base.weighted import WeightedMatrix

NEIGHBOURS = 15  # that vote on a line's cells
VOTING_ROUNDS = 2
DENSEST_CHILD = 4  # its number; the first three may go to the search's given starts
PROBE_ROWS = 4  # for each factor: so many usually rule out a low rank over GF(2), at a fraction of the cost


def _unit_bitmasks(count: int, chosen: Array) -> Array:
    bitmasks = np.zeros(count, np.uint64)
    bitmasks[chosen] = np.uint64(1) << np.arange(len(chosen), dtype=np.uint64)
    return bitmasks


def perfect_factors(problem: Problem) -> Factors | None:
    """Factors of cost 0, if there are at most k distinct rows or columns, or the rank over GF(2) allows."""
    matrix = problem.data.bits
    rank = problem.rank
    rows = np.flatnonzero(matrix.ones.any(axis=1))
    if len(rows) <= rank:
        return Factors(_unit_bitmasks(matrix.rows, rows), bits.bitmasks_of(matrix.ones[rows], matrix.columns), 0.0)
    columns = np.flatnonzero(bits.unpack(np.bitwise_or.reduce(matrix.ones, keepdims=True), matrix.columns))
    if len(columns) <= rank:
        return Factors(matrix.take_columns(columns).bitmasks, _unit_bitmasks(matrix.columns, columns), 0.0)
    if (
        problem.objective.kind != GF2
        or not eliminate(matrix.take_rows(slice(PROBE_ROWS * rank)), Stop(), rank).is_complete
    ):
        return None
    found = eliminate(matrix, Stop(), rank)
    return (
        Factors(found.u.bitmasks, bits.bitmasks_of(found.basis.ones, matrix.columns), 0.0)
        if found.is_complete
        else None
    )


def densest_columns(data: WeightedMatrix, rank: int, luck: Array | int = 1) -> Array:
    """Return a V that gives each of the densest columns a factor of its own.

    A column's ones are multiplied by its `luck`.
    """
    _, ones = data.column_counts
    return _unit_bitmasks(len(ones), np.argsort(-ones * data.column_weights * luck, kind="stable")[:rank])


def _denoised_lines(lines: Lines, chances: Array, count: int, rng: np.random.Generator, stop: Stop) -> Array:
    """Return bitmasks for the other side, whose factors are random rows (or columns) after a majority vote of their
    nearest neighbours.

    Under heavy noise, no single row is close enough to a true factor for the exact steps to find it.
    """
    bitmasks = np.zeros(int(lines.items.max()) + 1, np.uint64)
    real = lines.items != SPARE
    for t, line in enumerate(draw(rng, chances, count)):
        if stop:
            break
        centre = lines.packed.ones[line]
        for _ in range(VOTING_ROUNDS):
            distances = distances_to(lines, centre)
            near = np.argsort(distances, kind="stable")[:NEIGHBOURS]
            # Neighbours lie nearer to the closest of them than to the crowd.
            near = near[distances[near] <= (distances[near[:2]].max() + distances.mean()) / 2]
            votes = bits.unpack(lines.packed.ones[near], len(lines.items)).sum(axis=0, dtype=np.int64)
            casting_vote = bits.unpack(centre[None], len(lines.items))[0]
            cells = 2 * votes + casting_vote > len(near)
            centre = bits.pack(cells[None])[0]
        bitmasks[lines.items[cells & real]] |= np.uint64(1 << t)
    return bitmasks


def first_guess(problem: Problem, number: int, rng: np.random.Generator) -> Factors:
    """Return the start of child `number`.

    The kinds take turns: denoised rows, no factors, and denoised columns. One child gets the densest rows or columns.
    """
    data = problem.data
    rank = problem.rank
    no_u, no_v, _ = problem.no_factors()  # as warm starts, they let a late step end at once
    if number == DENSEST_CHILD:
        by_columns = densest_columns(data, rank)
        by_rows = densest_columns(data.transposed(), rank)
        return lowest_cost(problem.fit_u(by_columns, no_u), problem.fit_v(by_rows, no_v))
    if number % 3 == 0:
        return problem.fit_u(_denoised_lines(data.rows, data.row_weights, rank, rng, problem.stop), no_u)
    if number % 3 == 2:
        return problem.fit_v(_denoised_lines(data.columns, data.column_weights, rank, rng, problem.stop), no_v)
    return problem.evaluate(problem.no_factors())
