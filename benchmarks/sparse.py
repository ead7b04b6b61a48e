"""Sparse data at ranks in the hundreds."""

from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.common import Bench, Case, listed_cost

# The lowest costs of GreCon2, of the fullest lines, and of simple greedy and neighbourhood searches given minutes.
CASES = [
    Case("americas_large", "boolean", 100, 13_416),
    Case("americas_large", "boolean", 200, 4502),
    Case("americas_small", "boolean", 100, 455),
    Case("dna", "boolean", 100, 3665),
    Case("customer", "boolean", 100, 3006),
    Case("citeulike_a", "boolean", 100, 170_675),
    Case("bms2", "boolean", 100, 254_150),
    Case("retail", "boolean", 100, 648_119),
]


def random_lists(rng: np.random.Generator, shape: tuple[int, int], fewest: int, most: int) -> scipy.sparse.csr_array:
    lists = [rng.choice(shape[1], size, replace=False) for size in rng.integers(fewest, most + 1, shape[0])]
    starts = np.cumsum([0, *map(len, lists)])
    return scipy.sparse.csr_array((np.ones(starts[-1], np.int32), np.concatenate(lists), starts), shape)


def plant_roles(
    path: Path, shape: tuple[int, int], rank: int, widths: tuple[int, int], held: tuple[int, int], is_noisy: bool
) -> int:
    """Saves the matrix, and returns the plant's cost. Noise drops 5% of the ones, and adds one to each row."""
    rng = np.random.default_rng(0)
    u, v = random_lists(rng, (shape[0], rank), *held), random_lists(rng, (rank, shape[1]), *widths)
    a = (u @ v > 0).astype(np.int32)
    if is_noisy:
        a.data[rng.random(a.nnz) < 0.05] = 0
        a = (a + random_lists(rng, shape, 1, 1) > 0).astype(np.int32)
    scipy.sparse.save_npz(path, a.astype(np.uint8))
    return listed_cost(a, u, v, "boolean")


def _planted(bench: Bench) -> None:
    seconds = []
    for scale in (1, 10):
        path = bench.scratch / "planted.npz"
        shape, rank = (20_000 * scale, 5000 * scale), 100 * scale
        cost = plant_roles(path, shape, rank, (10, 40), (1, 3), is_noisy=True)
        done = bench.run_listed("boolean", path, "-k", rank)
        seconds.append(done.seconds)
        measured = f"{done.cost / cost - 1:+.2%}, {done.seconds:.0f} s, {done.megabytes:.0f} MB"
        is_met = done.cost <= 1.02 * cost and done.seconds <= 120 and done.megabytes <= 1500
        bench.figure(f"planted {shape[0]:,} x {shape[1]:,}, k={rank}", measured, "2%, 120 s, 1500 MB", is_met)
    bench.figure("ten times the size", f"{seconds[1] / seconds[0]:.1f}x the time", "15x", seconds[1] <= 15 * seconds[0])


def _across_64(bench: Bench) -> None:
    for command in ("boolean", "frobenius"):
        below, above = (bench.run_listed(command, bench.listed("americas_small"), "-k", rank) for rank in (64, 65))
        measured = f"{below.cost}, {above.cost} in {below.solving:.1f}, {above.solving:.1f} s"
        is_smooth = above.cost <= below.cost and 2 / 3 < above.solving / below.solving < 3 / 2
        bench.figure(f"americas_small {command}, k=64 and 65", measured, "no jump", is_smooth)


def run(bench: Bench) -> None:
    if bench.wants("planted"):
        _planted(bench)
    if not bench.has_data():
        return
    for case in filter(bench.wants, CASES):
        done = bench.run_listed("boolean", bench.listed(case.data), "-k", case.rank, "--time-limit", 30)
        bench.figure(f"{case}, 30 s", f"{done.cost}, {done.megabytes:.0f} MB", case.target, done.cost <= case.target)
    if bench.wants("retail k=10"):
        done = bench.run_listed("boolean", bench.listed("retail"), "-k", 10)
        is_met = done.cost <= 752_361 and done.seconds <= 4 and done.megabytes <= 400
        measured = f"{done.cost}, {done.seconds:.1f} s, {done.megabytes:.0f} MB"
        bench.figure("retail, k=10", measured, "752361, 4 s, 400 MB", is_met)
    if bench.wants("across 64"):
        _across_64(bench)
