"""Long sparse data: a million rows of 300 planted factors, five of which only a few rows use."""

from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.common import Bench, listed_cost
from benchmarks.sparse import random_lists

COLUMNS, RANK = 50_000, 300
RARE_ROWS = (5, 10, 20, 50, 100)


def _ones_at(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> scipy.sparse.csr_array:
    return (scipy.sparse.csr_array((np.ones(len(rows), np.int8), (rows, columns)), shape) > 0).astype(np.int8)


def plant(path: Path, rows: int) -> int:
    """Returns the plant's cost. Noise drops 5% of the ones, and adds one to each row."""
    rng = np.random.default_rng(0)
    usual = RANK - len(RARE_ROWS)
    takers = np.repeat(np.arange(rows), rng.integers(1, 4, rows))
    factors = np.append(rng.integers(usual, size=len(takers)), np.repeat(np.arange(usual, RANK), RARE_ROWS))
    u = _ones_at(np.append(takers, rng.integers(rows, size=sum(RARE_ROWS))), factors, (rows, RANK))
    v = random_lists(rng, (RANK, COLUMNS), 10, 40).astype(np.int8)
    a = (u @ v > 0).astype(np.int8)
    a.data[rng.random(a.nnz, np.float32) < 0.05] = 0
    a = (a + _ones_at(np.arange(rows), rng.integers(COLUMNS, size=rows), a.shape) > 0).astype(np.uint8)
    scipy.sparse.save_npz(path, a, compressed=False)
    return listed_cost(a, u, v, "boolean")


def run(bench: Bench) -> None:
    seconds = []
    for rows in (50_000, 1_000_000):
        cost = plant(path := bench.scratch / "long.npz", rows)
        done = bench.run_listed("boolean", path, "-k", RANK)
        seconds.append(done.seconds)
        measured = f"{done.cost - cost:+} on the plant, {done.seconds:.0f} s, {done.megabytes:.0f} MB"
        bench.figure(
            f"{rows:,} x {COLUMNS:,}, k={RANK}", measured, "+0, 1200 MB", done.cost <= cost and done.megabytes <= 1200
        )
    bench.figure(
        "20 times the rows", f"{seconds[1] / seconds[0]:.1f}x the time", "2.5x", seconds[1] <= 2.5 * seconds[0]
    )
