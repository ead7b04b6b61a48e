"""The row argmin, on rows near the span of V: density 0.2 (0.5 over GF(2)), with 5% of the cells flipped."""

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.baseline import argmin_by_product
from benchmarks.common import Bench, best_time, multiply
from bmf_cli.core import bits
from bmf_cli.core.objective import PRODUCTS, Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.argmin import decoding
from bmf_cli.kernels.argmin.best_bitmasks import best_bitmasks
from bmf_cli.kernels.lines import Lines
from bmf_cli.kernels.runtime.lanes import WIDE_LANES, aligned_vectors, load_wide, store
from bmf_cli.kernels.runtime.words import popcount

CASES = [(50, 10, product, 2, 10) for product in PRODUCTS]
CASES += [(1000, 15, "integer", 2, 1000), (1000, 15, "boolean", 2, 20), (1000, 15, "gf2", 2, 20)]
CASES += [(1000, 15, "integer", 1, 100), (1000, 15, "integer", 3, 100)]


def _problem(rows: int, columns: int, rank: int, product: str) -> tuple[np.ndarray, np.ndarray]:
    rng, density = np.random.default_rng(0), 0.5 if product == "gf2" else 0.2
    u, v = rng.random((rows, rank)) < density, rng.random((rank, columns)) < density
    return (multiply(u, v, product) > 0) ^ (rng.random((rows, columns), np.float32) < 0.05), v


def _ours(a: np.ndarray, v: np.ndarray, objective: Objective, pool: Pool = SERIAL) -> tuple[float, np.ndarray]:
    lines, bitmasks = Lines.of_rows(BitMatrix.from_cells(a)), bits.bitmasks_of(bits.pack(v), a.shape[1])
    seconds = best_time(lambda: best_bitmasks(lines, bitmasks, len(v), objective, pool), 7)
    return seconds, best_bitmasks(lines, bitmasks, len(v), objective).costs


def _against_product(bench: Bench, columns: int, rank: int, product: str, p: int, target: int) -> None:
    a, v = _problem(100_000 if columns == 50 else 4096, columns, rank, product)
    # The time to build the codewords is left out, by taking that of a run on one row away.
    theirs = best_time(lambda: argmin_by_product(a, v, product, p), 2) - best_time(
        lambda: argmin_by_product(a[:1], v, product, p), 2
    )
    ours, costs = _ours(a, v, Objective(product, p))
    expected = (np.abs(a[:200] - multiply(argmin_by_product(a[:200], v, product, p), v, product)) ** p).sum(axis=1)
    assert np.array_equal(costs[:200], expected)
    measured = f"{theirs / ours:,.0f}x ({ours / len(a) * 1e6:.3f} us a row)"
    bench.figure(f"row argmin, d={columns} k={rank} {product} p={p}", measured, f"{target}x", theirs / ours >= target)


def run(bench: Bench) -> None:
    with threadpool_limits(1):
        for case in CASES:
            _against_product(bench, *case)
        for product in PRODUCTS:
            a, v = _problem(1_000_000, 50, 10, product)
            with Pool(1) as one, Pool(2) as two:
                ratio = _ours(a, v, Objective(product), one)[0] / _ours(a, v, Objective(product), two)[0]
            bench.figure(f"two threads against one, 1,000,000 rows, {product}", f"{ratio:.2f}x", "1.8x", ratio >= 1.8)


@numba.njit
def _only_add(vectors: np.ndarray, rounds: int) -> None:
    """Six additions a round, in registers, of which few wait for each other."""
    a, b, c = load_wide(vectors, 0), load_wide(vectors, 1), load_wide(vectors, 2)
    d, e, f = load_wide(vectors, 3), load_wide(vectors, 4), load_wide(vectors, 5)
    for _ in range(rounds):
        a, b, c, d, e, f = a + b, b + c, c + d, d + e, e + f, f + a
    store(vectors, 0, a + b + c + d + e + f)


@numba.njit
def _only_count(words: np.ndarray, rounds: int) -> int:
    count = 0
    for mask in range(rounds):
        for word in words:
            count += popcount(word & np.uint64(mask))
    return count


def _peak_seconds(unit: str) -> float:
    """Of one addition of 64 bytes, or of one count of a masked word, in a loop that does nothing else."""
    if unit == "additions":
        return best_time(lambda: _only_add(aligned_vectors(6, np.int16, WIDE_LANES), 1_000_000)) / 6_000_000
    return best_time(lambda: _only_count(np.arange(1000, dtype=np.uint64), 5000)) / 5_000_000


# For each kernel: a case that it gets, and the operations on one row that its algorithm cannot do without.
LEAST_OPERATIONS = {
    "Walsh-Hadamard transform": ((120, 15, "gf2"), "additions", 2**15 * (8 + 1) / WIDE_LANES),  # 8 bits, 1 comparison
    "subset-sum transform": ((50, 10, "boolean"), "additions", 2**10 * (8 / 2 + 1) / WIDE_LANES),
    "table of squares": ((50, 10, "integer"), "additions", 2**10 * 2 / 8),  # eight keys to a vector
    "integer pruning": ((1000, 15, "integer"), "counts", 15 * 16),  # each factor meets the row's 16 words
    "Boolean pruning": ((1000, 15, "boolean"), "counts", 15 * 16),
    "decoding": ((1000, 24, "gf2"), "counts", decoding.MAX_SETS * (24 + 1) * 16),
}


def limits(bench: Bench) -> None:
    for name, ((columns, rank, product), unit, operations) in LEAST_OPERATIONS.items():
        a, v = _problem(20_000, columns, rank, product)
        rounds = [(_ours(a, v, Objective(product))[0] / len(a), _peak_seconds(unit)) for _ in range(5)]
        ours, peak = np.min(rounds, axis=0)
        bench.say(
            f"{name:26} d={columns} k={rank}: {ours * 1e9:.0f} ns a row, {ours / operations / peak:.1f} times "
            f"the limit of {operations:.0f} {unit} at {peak * 1e9:.2f} ns"
        )
