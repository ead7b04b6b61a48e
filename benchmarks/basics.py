"""Start-up, the default run on congress, and kBMF+."""

import numpy as np

import bmf_cli
from benchmarks.baseline import kbmf_plus
from benchmarks.common import COMMANDS, Bench, best_time, bmf, python_seconds, read_matrix

PAPER_CONGRESS = {2: 38.8, 3: 36.6, 5: 32.7, 10: 23.9, 15: 14.8}


def _start_up(bench: Bench) -> None:
    path = bench.path("congress") if bench.data else bench.plant("small.csv", 435, 16)[0]
    options = path, "-k", 10, "-o", bench.scratch / "result"
    first = bmf("frobenius", *options, NUMBA_CACHE_DIR=str(bench.scratch / "cache")).seconds
    bench.figure("the very first run, compiling", f"{first:.1f} s", "20 s", first <= 20)
    seconds = np.median([bmf("--help").seconds for _ in range(5)])
    bench.figure("whole process: bmf --help", f"{seconds:.2f} s", "0.2 s", seconds <= 0.2)
    pairs = [(bmf("kbmf-plus", *options).seconds, python_seconds("import numba")) for _ in range(15)]
    ours, theirs = np.median(pairs, axis=0)
    measured = f"{ours / theirs:.2f}x ({ours:.2f} s against {theirs:.2f} s)"
    bench.figure("whole process: kbmf-plus, 435 x 16, against import numba", measured, "1.3x", ours <= 1.3 * theirs)


def run(bench: Bench) -> None:
    _start_up(bench)
    if not bench.has_data():
        return
    for product, target in (("integer", 360), ("gf2", 360), ("boolean", 320)):
        done = bench.factor(bench.path("congress"), product, 10)
        measured, is_met = f"{done.cost} in {done.seconds:.1f} s", done.cost <= target and done.seconds <= 3
        bench.figure(f"{COMMANDS[product]} on congress, k=10, whole process", measured, f"{target} in 3 s", is_met)
    congress, mushroom = (read_matrix(bench.path(name)) for name in ("congress", "mushroom"))
    for rank, paper in PAPER_CONGRESS.items():
        runs = [bmf_cli.factorize(congress, rank, product="gf2", method="kbmf-plus", seed=seed) for seed in range(10)]
        mean = np.mean([result.report["frobenius_error"] for result in runs])
        bench.figure(
            f"kbmf-plus, gf2, congress, k={rank}, mean of 10", f"{mean:.1f}", f"{paper} + 5%", mean <= 1.05 * paper
        )
    for product in COMMANDS:
        theirs = best_time(lambda product=product: kbmf_plus(mushroom, 15, product))
        options = bench.path("mushroom"), product, 15, "--product", product
        ours = min(bench.factor(*options, command="kbmf-plus").solving for _ in range(3))
        measured = f"{theirs / ours:.1f}x ({ours:.3f} s against {theirs:.2f} s)"
        bench.figure(f"kbmf-plus against scikit-learn, mushroom, k=15, {product}", measured, "30x", theirs / ours >= 30)
