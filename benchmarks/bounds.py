"""How near the proved bounds come to the costs."""

from pathlib import Path

import numpy as np

from benchmarks.common import Bench, bmf

# What the neighbour and median bounds proved in a plain numpy trial: of a recipe for `bmf generate`, or of a data set.
PLANTED_TRIALS = [
    (("gf2", 160, 6, 0.02, 0.5), 24_156),
    (("gf2", 500, 8, 0.05, 0.5), 190_244),
    (("boolean", 500, 5, 0.05, 0.5), 183_266),
    (("boolean", 160, 8, 0.02, 0.2), 18_100),
]
TRIALS = [("chess", 5, 11_710), ("cbcl", 10, 32_480), ("audio", 5, 385), ("congress", 5, 586), ("votes", 5, 442)]
OPTIMA = [("heart", 2), ("tumor", 3), ("zoo", 5)]


def _proved(report: dict) -> str:
    return f"{report['lower_bound']} of {report['cost']} by {report['bound_by']}, {report['seconds']['solve']:.1f} s"


def _certified(bench: Bench) -> None:
    for command, product in (("gf2", "gf2"), ("boolean", "boolean"), ("lp", "integer")):
        path, _ = bench.plant("a.npy", 12_000, 400, 6, product=product, density=0.5, noise=0.04)
        a = np.load(path).astype(np.float32)
        a[np.random.default_rng(0).random(a.shape) < 0.01] = np.nan
        np.save(path, a)
        done = bmf(command, path, "-k", 6, "--eps", 0.05, "-o", bench.scratch / "result")
        is_met = done.report["certified"] and done.seconds <= 10
        bench.figure(f"planted 12,000 x 400, {command} --eps 0.05", _proved(done.report), "certified in 10 s", is_met)


def _streamed(bench: Bench) -> None:
    path, _ = bench.plant("a.csv", 2_000_000, 400, 6, product="gf2", density=0.5, noise=0.04)
    plain, proved = (
        bmf("gf2", path, "-k", 6, "--stream", "-o", bench.scratch / "result", *eps) for eps in ((), ("--eps", 0.2))
    )
    ratio = proved.report["proved_ratio"]
    measured = f"{ratio:.3f}, {proved.seconds:.0f} s against {plain.seconds:.0f} s, {proved.megabytes:.0f} MB"
    is_met = proved.report["certified"] and proved.seconds <= 4 * plain.seconds
    bench.figure("planted 2,000,000 x 400, --stream --eps 0.2", measured, "1.2, 4x", is_met)


def _trial(bench: Bench, name: str, path: Path, product: str, rank: int, target: int) -> None:
    report = bench.factor(path, product, rank, "--eps", 0.01, "--time-limit", 10).report
    bench.figure(f"{name} {product} k={rank}, 10 s", _proved(report), target, report["lower_bound"] >= target)


def run(bench: Bench) -> None:
    for name, measure in (("certified", _certified), ("streamed", _streamed)):
        if bench.wants(name):
            measure(bench)
    for number, ((product, columns, rank, noise, density), target) in enumerate(
        PLANTED_TRIALS if bench.wants("trials") else ()
    ):
        path, _ = bench.plant(f"{number}.npy", 8000, columns, rank, product=product, density=density, noise=noise)
        _trial(bench, f"planted 8000 x {columns}", path, product, rank, target)
    for name, rank, target in TRIALS if bench.has_data() and bench.wants("trials") else ():
        _trial(bench, name, bench.path(name), "boolean", rank, target)
    for name, rank in OPTIMA if bench.has_data() and bench.wants("optima") else ():
        report = bench.factor(bench.path(name), "boolean", rank, "--method", "exact", "--time-limit", 120).report
        bench.figure(f"optimum of {name}, k={rank}", _proved(report), "proved in 120 s", report["optimal"])


def published(bench: Bench) -> None:
    for name, rank, bound, _ in bench.table("bounds.tsv") if bench.has_data() else ():
        report = bench.factor(bench.path(name), "boolean", int(rank), "--method", "exact", "--time-limit", 60).report
        bench.figure(f"{name}, k={rank}", _proved(report), bound, (report["lower_bound"] or 0) >= int(bound))
