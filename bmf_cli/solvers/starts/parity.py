"""A start over GF(2), from the matrix's parity checks.

Where A has rank k, all but k of its columns are sums of the others. With noise, such a set of columns still adds up to
zero in clearly more than half of the rows. So it can be tested alone, which a row's bitmask cannot. Rows that break the
fewest checks are the cleanest, and so each check that is found speeds up the next. V spans what the checks leave.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.packed import BitMatrix
from bmf_cli.kernels.parity import COLUMNS, Checks, Window, find_checks
from bmf_cli.kernels.runtime.lanes import LANES, aligned_vectors
from bmf_cli.solvers.base.problem import Factors, Problem
from bmf_cli.solvers.base.sampling import draw_distinct

ROWS = 4096  # that test a set; more would seldom find a check that these miss
VECTOR_ROWS = 64 * LANES
FEWEST_ROWS = 64  # no set stands out from chance in fewer
DRAWS = 200  # in a round, between two looks at which rows are clean
ROUND_WORK = 1_000_000
IDLE_ROUNDS = 4  # without a new check, which end a search that has enough of them
PATIENCE = 25  # rounds after a find, in which a search goes on whatever it has spent
BARREN_TIME = 0.15  # of the time limit, for a search that finds nothing
MISSING_WEIGHT = 0.3  # of a row's missing cell, beside 1 for a broken check that is nearly always even
FITTING_ROUNDS = 3


def _window(matrix: BitMatrix) -> Window:
    ones, missing = np.zeros((2, -(-matrix.rows // VECTOR_ROWS) * VECTOR_ROWS, COLUMNS), np.uint8)
    ones[: matrix.rows, : matrix.columns] = matrix.cells()
    missing[: matrix.rows, : matrix.columns] = 1 - matrix.known_cells()
    missing[matrix.rows :] = 1

    def by_columns(cells: Array) -> Array:
        vectors = aligned_vectors(len(cells) // VECTOR_ROWS * COLUMNS)
        vectors.reshape(-1, COLUMNS, LANES)[:] = bits.pack(cells.T).reshape(COLUMNS, -1, LANES).transpose(1, 0, 2)
        return vectors

    real = slice(matrix.rows)
    return Window(
        bits.pack(ones[real]), bits.pack(missing[real]), by_columns(ones), by_columns(missing), matrix.columns
    )


def _cleanest_first(window: Window, sets: Array, odd_shares: Array, rng: np.random.Generator) -> Array:
    """Order the rows by how many checks they break and how many cells they miss, with the fewest first."""
    is_broken = np.bitwise_count(window.ones[:, :1] & sets[:, 0] ^ window.ones[:, 1:] & sets[:, 1]) & 1
    noise = (is_broken * (1 - 2 * odd_shares)).sum(axis=1) + MISSING_WEIGHT * np.bitwise_count(window.missing).sum(
        axis=1
    )
    return np.lexsort((rng.random(len(noise)), noise))


def _left_by(sets: Array, is_in_play: Array) -> Array:
    """Return a basis[vector, column] of the null space of these independent checks, on the columns that are in play."""
    cells = bits.unpack(sets, COLUMNS)
    is_free = is_in_play.copy()
    pivots = []
    for row in cells:
        pivots.append(row.argmax())
        reduced = row.copy()
        cells[cells[:, pivots[-1]] > 0] ^= reduced
        row[:] = reduced
    is_free[pivots] = False
    basis = np.eye(COLUMNS, dtype=np.uint8)[is_free]
    basis[:, pivots] = cells[:, is_free].T
    return basis


class ParityChecks:
    """The parity checks among a sample of the columns. If the matrix is wider than tall, it is transposed first."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._is_turned = problem.data.matrix.columns > problem.data.matrix.rows
        self._problem = problem.on(problem.data.transposed()) if self._is_turned else problem
        data = self._problem.data
        self._rng = rng
        self._columns = draw_distinct(data.column_counts.min(axis=0) * data.column_weights, COLUMNS, rng)
        self._rows = draw_distinct(data.row_weights, ROWS, rng)
        self._checks = Checks.none()

    @property
    def sets(self) -> Array:
        return self._checks.sets[: self._checks.number[0]]

    def search(self, sizes: Sequence[int], work: float) -> None:
        """Look for checks until `work` is spent, and for longer while it finds some.

        `sizes` are the ranks that it assumes in turn.
        """
        columns = len(self._columns)
        sizes = [size for size in sizes if size < min(columns, len(self._rows))]
        if not sizes or len(self._rows) < FEWEST_ROWS:
            return
        window = _window(self._problem.data.bits.take_rows(self._rows).take_columns(self._columns))
        random = self._rng.integers(0, 1 << 63, 1, np.uint64)
        rounds = idle = turn = 0
        stop = self._problem.stop
        deadline = time.monotonic() + BARREN_TIME * stop.seconds_left()
        while not stop:
            is_finding = idle < min(rounds, PATIENCE)
            if not is_finding and (rounds * ROUND_WORK >= work or time.monotonic() > deadline):
                return
            size = sizes[turn % len(sizes)]
            before = len(self.sets)
            best = self.sets[: columns - size]
            wishes = np.full((2, 2), ~np.uint64(0))
            if rounds % 2:  # what is known of the rows holds for these columns alone
                wishes[1] = np.bitwise_or.reduce(best)
            order = _cleanest_first(window, best, self._checks.odd_shares[: len(best)], self._rng)
            find_checks(window, order, size, DRAWS, wishes, random, self._checks)
            rounds += 1
            idle = 0 if len(self.sets) > before else idle + 1
            turn += idle > 0 and len(self.sets) < columns - size
            if idle >= IDLE_ROUNDS and len(self.sets) >= columns - size:
                return

    @property
    def rank(self) -> int:
        """The rank that the checks imply. It is 0 if they leave nothing, as on data with uneven columns."""
        return int(self._is_checked.sum()) - len(self.sets)

    @property
    def _is_checked(self) -> Array:
        return bits.unpack(self.sets, COLUMNS).sum(axis=0) > 0

    def factors(self, rank: int) -> Factors | None:
        """Return factors of at most that rank from the best checks, or None if there is no check."""
        if len(self.sets) == 0:
            return None
        is_checked = self._is_checked
        basis = _left_by(self.sets[: max(is_checked.sum() - rank, 0)], is_checked)[:rank]
        problem = replace(self._problem, rank=rank)
        narrow = problem.on(problem.data.take_columns(self._columns[np.flatnonzero(is_checked)]))
        u = narrow.fit_u(bits.bitmasks_of(bits.pack(basis[:, is_checked]), int(is_checked.sum()))).u
        found, _ = problem.alternate(problem.fit_u(problem.fit_v(u).v, u), FITTING_ROUNDS, u_is_best=True)
        return Factors(found.v, found.u, found.cost) if self._is_turned else found
