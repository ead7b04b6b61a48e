"""Large inputs: planted Boolean rank 10 with 1% flips, unless named. It needs 5 GB of temporary space."""

import numpy as np
import scipy.sparse

from benchmarks.common import Bench, Run, best_time, bmf, multiply


def _boolean(bench: Bench, path: object, *options: object) -> Run:
    return bmf("boolean", path, "-k", 10, "-o", bench.scratch / "result", *options)


def _million(bench: Bench) -> Run:
    path, flips = bench.plant("million.csv", 1_000_000, 200)
    theirs = best_time(lambda: np.loadtxt(path, np.uint8, delimiter=","), 2)
    held = min((_boolean(bench, path) for _ in range(3)), key=lambda run: run.seconds)
    measured = f"{held.seconds:.2f} s, {held.megabytes:.0f} MB, cost {held.cost - flips:+} flips"
    is_met = held.seconds <= theirs and held.megabytes <= 600 and held.cost <= flips
    bench.figure("1,000,000 x 200 CSV, whole process", measured, f"{theirs:.2f} s, 600 MB", is_met)
    streamed = _boolean(bench, path, "--stream")
    measured = f"{streamed.seconds:.1f} s, {streamed.megabytes:.0f} MB, cost {streamed.cost - flips:+} flips"
    bench.figure("--stream, 1,000,000 rows", measured, "500 MB", streamed.megabytes <= 500 and streamed.cost <= flips)
    path.unlink()
    return streamed


def _ten_million(bench: Bench, small: Run) -> None:
    path, flips = bench.plant("ten.csv", 10_000_000, 200)
    large = _boolean(bench, path, "--stream")
    measured = f"{large.seconds:.1f} s, {large.megabytes:.0f} MB, cost {large.cost - flips:+} flips"
    is_met = (
        large.megabytes <= min(500, 1.1 * small.megabytes)
        and large.seconds <= 11 * small.seconds
        and large.cost <= flips
    )
    bench.figure("--stream, 10,000,000 rows", measured, "+10% MB, 11x", is_met)
    one, two = (_boolean(bench, path, "--workers", count).report for count in (1, 2))
    slow, fast = (run["seconds"]["total"] - run["distributed"]["startup_seconds"] for run in (one, two))
    same = one["files"] == two["files"] == large.report["files"]
    measured = f"{slow / fast:.2f}x ({slow:.1f} s, {fast:.1f} s), same bytes: {same}"
    bench.figure("two workers against one", measured, "1.7x", slow / fast >= 1.7 and same)
    bench.say(f"  with one worker: {one['seconds']}, {one['distributed']}")
    share = two["distributed"]["bytes_sent"][0] / (10_000_000 * 200 / 8)
    bench.figure("bytes sent in round one", f"{share:.1%} of the packed matrix", "5%", share < 0.05)
    path.unlink()


def _rare_factor(bench: Bench) -> None:
    rng = np.random.default_rng(0)
    u, v = rng.random((1_000_000, 10), np.float32) < 0.2, rng.random((10, 200)) < 0.2
    u[:, 9] = np.arange(len(u)) >= 999_000
    parts = [
        (multiply(rows, v, "boolean") > 0) ^ (rng.random((len(rows), 200), np.float32) < 0.01)
        for rows in np.split(u, 20)
    ]
    np.save(path := bench.scratch / "rare.npy", np.vstack(parts))
    for options in ((), ("--stream",)):
        _boolean(bench, path, *options)
        differing = int((np.loadtxt(bench.scratch / "result/V.csv", delimiter=",") != v[9]).sum(axis=1).min())
        bench.figure(
            f"a factor of the last 0.1% of rows {' '.join(options)}",
            f"{differing} of 200 columns differ",
            0,
            differing == 0,
        )


def _coreset_loss(bench: Bench) -> None:
    for name in ("mushroom", "thyroid"):
        held = bench.factor(bench.path(name), "boolean", 10).cost
        streamed = bench.factor(bench.path(name), "boolean", 10, "--stream", "--coreset-size", 2000, "--passes", 3).cost
        bench.figure(
            f"{name} streamed on 2000 rows, 3 passes", f"{streamed} against {held}", "3%", streamed <= 1.03 * held
        )


def _retail(bench: Bench) -> None:
    baskets = [[int(item) for item in line.split()] for line in bench.path("retail.dat").read_text().splitlines()]
    items, pointers = np.concatenate(baskets), np.cumsum([0, *map(len, baskets)])
    scipy.sparse.save_npz(
        path := bench.scratch / "retail.npz", scipy.sparse.csr_array((np.ones(len(items), bool), items, pointers))
    )
    simple, done = len(items) - np.sort(np.bincount(items))[-10:].sum(), _boolean(bench, path)
    measured = f"{done.cost} against {simple}, {done.seconds:.1f} s, {done.megabytes:.0f} MB"
    bench.figure(
        "retail as sparse NPZ",
        measured,
        "lower, 30 s, 1.5 GB",
        done.cost < simple and done.seconds <= 30 and done.megabytes <= 1500,
    )


def run(bench: Bench) -> None:
    if bench.wants("million") or bench.wants("ten"):
        small = _million(bench)
        if bench.wants("ten"):
            _ten_million(bench, small)
    if bench.wants("rare"):
        _rare_factor(bench)
    if bench.has_data():
        for name, measure in (("coreset", _coreset_loss), ("retail", _retail)):
            if bench.wants(name):
                measure(bench)
