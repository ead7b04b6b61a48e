"""Dense planted factors over GF(2), which only parity checks find."""

from pathlib import Path

import numpy as np

from benchmarks.common import Bench, multiply

PLANTS = [(16, 0.1), (20, 0.05), (24, 0.05), (32, 0.01), (32, 0.03), (40, 0.001), (48, 0.01), (64, 0.005)]
FORMS = {"2000 x 300": (2000, 300, 0), "300 x 2000": (300, 2000, 0), "1% missing": (2000, 300, 0.01)}
SECONDS = 10


def _plant(bench: Bench, rank: int, noise: float, rows: int, columns: int, missing: float) -> tuple[Path, int]:
    """With the flips among the known cells."""
    rng = np.random.default_rng(rank)
    flips, gaps = (rng.random((rows, columns)) < share for share in (noise, missing))
    a = multiply(rng.integers(2, size=(rows, rank)), rng.integers(2, size=(rank, columns)), "gf2") != flips
    np.save(path := bench.scratch / f"{rank}-{noise}-{rows}-{missing}.npy", np.where(gaps, np.nan, a))
    return path, int(np.sum(flips & ~gaps))


def run(bench: Bench) -> None:
    for rank, noise in PLANTS:
        for form, (rows, columns, missing) in FORMS.items():
            if bench.wants(name := f"k={rank}, {noise:.1%} flips, {form}"):
                path, flips = _plant(bench, rank, noise, rows, columns, missing)
                done = bench.factor(path, "gf2", rank)
                measured = f"{done.cost - flips:+} on the plant, in {done.seconds:.1f} s"
                bench.figure(name, measured, f"+0 in {SECONDS} s", done.cost <= flips and done.seconds <= SECONDS)
    if bench.wants("mushroom") and bench.has_data():
        done = bench.factor(bench.path("mushroom"), "gf2", 20)
        bench.figure("mushroom, k=20", f"{done.cost} in {done.solving:.1f} s", 38_336, done.cost <= 38_336)
