"""Large inputs: planted Boolean rank 10 with 1% flips, unless named. It needs 5 GB of temporary space."""

import numpy as np

from benchmarks.common import Bench, Run, bmf, multiply, python_seconds


def _boolean(bench: Bench, path: object, *options: object) -> Run:
    return bmf("boolean", path, "-k", 10, "-o", bench.scratch / "result", *options)


def _against_loadtxt(bench: Bench) -> None:
    path, flips = bench.plant("nine.csv", 1_000_000, 200, 9)
    reading = f"import numpy; numpy.loadtxt({str(path)!r}, numpy.uint8, delimiter=',')"
    pairs = [(bmf("boolean", path, "-k", 9, "-o", bench.scratch / "r"), python_seconds(reading)) for _ in range(7)]
    ours, theirs = np.median([(run.seconds, seconds) for run, seconds in pairs], axis=0)
    run = pairs[0][0]
    measured = f"{ours / theirs:.2f}x ({ours:.2f} s), {run.megabytes:.0f} MB, cost {run.cost - flips:+} flips"
    is_met = ours <= 0.5 * theirs and run.megabytes <= 600 and run.cost <= flips
    bench.figure("1,000,000 x 200 CSV, k=9, whole process against loadtxt", measured, "0.5x, 600 MB", is_met)
    path.unlink()


def _million(bench: Bench) -> Run:
    path, flips = bench.plant("million.csv", 1_000_000, 200)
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


def run(bench: Bench) -> None:
    if bench.wants("loadtxt"):
        _against_loadtxt(bench)
    if bench.wants("million") or bench.wants("ten"):
        small = _million(bench)
        if bench.wants("ten"):
            _ten_million(bench, small)
    if bench.wants("rare"):
        _rare_factor(bench)
    if bench.wants("coreset") and bench.has_data():
        _coreset_loss(bench)
