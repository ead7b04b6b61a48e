"""Planted factors, transposes and time limits."""

import numpy as np

from benchmarks.common import Bench, bmf, read_matrix

# rows, columns, rank, product, density, noise, seconds allowed, options
CASES = [
    (20_000, 500, 10, "boolean", 0.2, 0.01, 3, ()),
    (20_000, 500, 10, "boolean", 0.2, 0.15, 3, ()),
    (20_000, 500, 10, "gf2", 0.5, 0.05, 3, ()),
    (20_000, 1000, 32, "boolean", 0.05, 0.01, 60, ()),
    (20_000, 1000, 64, "boolean", 0.05, 0.01, 60, ()),
    (4000, 200, 10, "gf2", 0.5, 0.2, 31.5, ("--time-limit", 30)),
]


def _transposes(bench: Bench) -> None:
    for name, product, rank in (("lymp", "boolean", 10), ("thyroid", "integer", 10), ("mushroom", "gf2", 5)):
        np.save(turned := bench.scratch / f"{name}.npy", read_matrix(bench.path(name)).T)
        runs = [bench.factor(path, product, rank) for path in (bench.path(name), turned)]
        costs, times = (sorted(values) for values in zip(*((run.cost, run.solving) for run in runs), strict=True))
        measured = f"costs {costs}, {times[1] / times[0]:.2f}x in time"
        is_met = costs[1] <= 1.01 * costs[0] and times[1] <= 2 * times[0]
        bench.figure(f"transpose of {name}, {product}, k={rank}", measured, "1%, 2x", is_met)


def _time_limits(bench: Bench) -> None:
    for rows, columns, rank, command in (
        (300, 40, 20, "gf2"),
        (20_000, 1000, 64, "boolean"),
        (1_000_000, 200, 18, "gf2"),
        (200, 200_000, 10, "lp"),
    ):
        path, _ = bench.plant("timed.npy", rows, columns, rank, noise=0.2)
        seconds = bmf(command, path, "-k", rank, "--time-limit", 2, "-o", bench.scratch / "r").solving
        bench.figure(
            f"--time-limit 2, {command}, {rows:,} x {columns:,}, k={rank}", f"{seconds:.2f} s", "2.3 s", seconds <= 2.3
        )


def run(bench: Bench) -> None:
    for number, (rows, columns, rank, product, density, noise, allowed, options) in enumerate(CASES):
        name = f"planted {product} k={rank}, {rows:,} x {columns:,}, {noise:.0%} flips"
        if bench.wants(name):
            path, flips = bench.plant(
                f"{number}.npy", rows, columns, rank, product=product, density=density, noise=noise
            )
            done = bench.factor(path, product, rank, *options)
            measured = f"{done.cost} in {done.solving:.1f} s"
            bench.figure(name, measured, f"{flips} in {allowed:g} s", done.cost <= flips and done.solving <= allowed)
    if bench.wants("limits"):
        _time_limits(bench)
    if bench.wants("transposes") and bench.has_data():
        _transposes(bench)
