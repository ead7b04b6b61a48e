"""-k auto: its bits on public data, the ranks of plants, and that it finds nothing in chance."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.common import COMMANDS, Bench, Run, bmf, multiply
from benchmarks.sparse import plant_roles

SHUFFLED = ("wild/groceries.csv", "paleo.csv", "chess.csv", "mushroom.csv", "sparse/dna.dat.gz", "dblp.csv")


def _auto(bench: Bench, path: Path, product: str, *options: object) -> Run:
    """`verify` counts its bits again."""
    folder = bench.scratch / "result"
    done = bmf(COMMANDS[product], path, "-k", "auto", "-o", folder, "--output-format", "pairs", *options)
    bmf("verify", folder, path)
    return done


def _found(done: Run) -> int:
    """Without an empty factor, and without one of common columns."""
    return sum(0 < factor["rows"] < done.report["input"]["rows"] for factor in done.report["factors"])


def run(bench: Bench) -> None:
    for name, *_, target in bench.table("descriptions.tsv") if bench.has_data() else ():
        report = _auto(bench, bench.listed(name, shuffled=True), "boolean", "--time-limit", 15).report
        bits = round(report["description_bits"])
        bench.figure(f"{name}, 15 s", f"{bits} at rank {report['rank']}", target, bits <= int(target))


def _plants(rng: np.random.Generator) -> Iterator[tuple[str, str, int, np.ndarray, list[str]]]:
    """Each with its name, product, rank and options."""

    def product_of(shape: tuple[int, int], rank: int, density: float, product: str = "boolean") -> np.ndarray:
        v = rng.random((rank, shape[1])) < density
        if product == "integer":
            v = rng.integers(rank + 2, size=shape[1]) == np.arange(rank)[:, None]
        return multiply(rng.random((shape[0], rank)) < density, v, product) > 0

    def flipped(a: np.ndarray, share: float) -> np.ndarray:
        return a ^ (rng.random(a.shape, np.float32) < share)

    yield "dense, 20% flips", "boolean", 9, flipped(product_of((2000, 200), 9, 0.25), 0.2), []
    a = product_of((3000, 400), 18, 0.08)
    yield "55% of the ones lost", "boolean", 18, flipped(a & (rng.random(a.shape) > 0.55), 0.005), []
    a = flipped(product_of((3000, 150), 6, 0.12), 0.02)
    yield (
        "columns of very unequal popularity",
        "boolean",
        6,
        a | (rng.random(a.shape) < 0.9 / np.arange(1, 151) ** 0.7),
        [],
    )
    a = flipped(product_of((1500, 120), 7, 0.2), 0.05)
    yield "30% missing", "boolean", 7, np.where(rng.random(a.shape) < 0.3, np.nan, a), []
    yield "integer, 5% flips", "integer", 11, flipped(product_of((2000, 200), 11, 0.3, "integer"), 0.05), []
    yield "GF(2), 1% flips", "gf2", 13, flipped(product_of((2000, 300), 13, 0.5, "gf2"), 0.01), []
    yield "GF(2), 5% flips", "gf2", 7, flipped(product_of((1000, 100), 7, 0.5, "gf2"), 0.05), []
    for product in COMMANDS:
        yield (
            f"{product}, streamed",
            product,
            10,
            flipped(product_of((200_000, 100), 10, 0.2, product), 0.03),
            ["--stream"],
        )


def _many_small(bench: Bench) -> None:
    path = bench.scratch / "planted.npz"
    plant_roles(path, (30_000, 6000), 300, (10, 40), (1, 3), is_noisy=True)
    told = bench.run_listed("boolean", path, "-k", 300)
    done = _auto(bench, path, "boolean")
    measured = f"{_found(done)}, {done.seconds:.1f} s against {told.seconds:.1f}, {done.megabytes:.0f} MB"
    is_met = abs(_found(done) - 300) <= 3 and done.seconds <= 3 * told.seconds
    bench.figure("300 small factors in 30,000 x 6000", measured, "300, 3x", is_met)


def planted(bench: Bench) -> None:
    for name, product, rank, a, options in _plants(np.random.default_rng(0)):
        if bench.wants(name):
            np.save(bench.scratch / "planted.npy", a)
            done = _auto(bench, bench.scratch / "planted.npy", product, *options)
            measured = f"{_found(done)} in {done.solving:.1f} s"
            bench.figure(f"{name}, {len(a):,} x {a.shape[1]}", measured, rank, _found(done) == rank)
    if bench.wants("300 small"):
        _many_small(bench)


def chance(bench: Bench) -> None:
    rng = np.random.default_rng(0)
    cases = {f"noise at {density}": rng.random((2000, 100)) < density for density in (0.02, 0.3, 0.5, 0.7, 0.95)}
    cases["long noise"] = rng.random((200_000, 60)) < rng.random(60) ** 3
    for name in SHUFFLED if bench.has_data() else ():
        cases[f"{name}, shuffled"] = rng.permuted(scipy.sparse.load_npz(bench.listed(name)).toarray(), axis=0)
    for name in filter(bench.wants, cases):
        np.save(path := bench.scratch / "chance.npy", cases[name])
        runs = [_auto(bench, path, product) for product in COMMANDS]
        runs.append(_auto(bench, path, "boolean", "--stream", "--coreset-size", len(cases[name]) // 4))
        found = list(map(_found, runs))
        measured = f"{found}, {', '.join(f'{done.solving:.1f}' for done in runs)} s"
        bench.figure(f"{name}: each product, and streamed", measured, 0, not any(found))
