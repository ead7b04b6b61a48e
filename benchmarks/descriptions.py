"""-k auto: its bits on public data, the ranks of plants, known factors, and that it finds nothing in chance."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.common import COMMANDS, Bench, Run, bmf, curveball, multiply
from benchmarks.sparse import plant_roles

SHUFFLED = ("wild/groceries.csv", "paleo.csv", "chess.csv", "mushroom.csv", "sparse/dna.dat.gz", "dblp.csv")
LONGER = 1.02  # than the descriptions of the other version
SLOWER = 1.5  # than the other version


def _auto(bench: Bench, path: Path, product: str, *options: object) -> Run:
    """`verify` counts its bits again."""
    folder = bench.scratch / "result"
    done = bmf(COMMANDS[product], path, "-k", "auto", "-o", folder, "--output-format", "pairs", *options)
    bmf("verify", folder, path)
    return done


def _findings(done: Run) -> np.ndarray:
    """Flag the factors that are neither empty nor of common columns."""
    heights = np.array([factor["rows"] for factor in done.report["factors"]])
    return (np.array(done.report["noise_model"]["shares"]) > 0) & (heights > 0)


def _found(done: Run) -> int:
    return int(_findings(done).sum())


def run(bench: Bench) -> None:
    for name, *_ in bench.table("descriptions.tsv") if bench.has_data() else ():
        path, options = bench.listed(name, shuffled=True), ("--time-limit", 15)
        report = _auto(bench, path, "boolean", *options).report
        other = bench.other_version("boolean", path, "-k", "auto", "-o", bench.scratch / "other", *options)
        bits, limit = report["description_bits"], report["baseline_bits"]
        measured = f"{bits:.0f} at rank {report['rank']}, {limit:.0f} with none"
        if other:
            measured += f"; {bits / other.report['description_bits']:.3f}x the other version's"
            limit = LONGER * other.report["description_bits"]
        bench.figure(f"{name}, 15 s", measured, f"{LONGER}x" if other else "shorter", bits <= limit)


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
    if other := bench.other_version(
        "boolean", path, "-k", "auto", "-o", bench.scratch / "other", "--output-format", "pairs"
    ):
        measured += f", {done.seconds / other.seconds:.2f}x the other version's"
    bench.figure("300 small factors in 30,000 x 6000", measured, "300, 3x", is_met)


def _ten_times(bench: Bench) -> None:
    seconds = []
    for rows in (20_000, 200_000):
        plant_roles(path := bench.scratch / "planted.npz", (rows, 3000), 60, (10, 40), (1, 3), is_noisy=True)
        seconds.append(_auto(bench, path, "boolean").solving)
    measured = f"{seconds[1] / seconds[0]:.1f}x, {seconds[1]:.1f} s against {seconds[0]:.1f}"
    bench.figure("ten times 20,000 x 3000, the solve", measured, "10x", seconds[1] <= 10 * seconds[0])


def planted(bench: Bench) -> None:
    for name, product, rank, a, options in _plants(np.random.default_rng(0)):
        if bench.wants(name):
            np.save(path := bench.scratch / "planted.npy", a)
            arguments = COMMANDS[product], path, "-k", "auto", "-o", bench.scratch / "other", *options
            pairs = [(_auto(bench, path, product, *options), bench.other_version(*arguments)) for _ in range(3)]
            done = min((pair[0] for pair in pairs), key=lambda each: each.seconds)
            measured, is_met = f"{_found(done)} in {done.seconds:.1f} s", _found(done) == rank
            if bench.beside:
                ratio = done.seconds / min(other.seconds for _, other in pairs if other)
                measured, is_met = f"{measured}, {ratio:.2f}x the other version's", is_met and ratio <= SLOWER
            bench.figure(f"{name}, {len(a):,} x {a.shape[1]}", measured, rank, is_met)
    if bench.wants("300 small"):
        _many_small(bench)
    if bench.wants("ten times"):
        _ten_times(bench)


def _least_jaccard(truths: np.ndarray, found: np.ndarray) -> float:
    """That of the true set which is matched worst by those that were found."""
    shared = truths.astype(float) @ found.T
    return (shared / (truths.sum(axis=1)[:, None] + found.sum(axis=1) - shared)).max(axis=1, initial=0).min()


def known(bench: Bench) -> None:
    if not bench.has_data():
        return
    truth, folder = np.load(bench.path("made/cells_truth.npz")), bench.scratch / "known"
    for options in ([], ["--stream"], ["--stream", "--coreset-size", 1500]):
        done = bmf("boolean", bench.path("made/cells.npz"), "-k", "auto", "-o", folder, *options)
        u, v = (np.loadtxt(folder / name, delimiter=",", ndmin=2) for name in ("U.csv", "V.csv"))
        rows, columns = _least_jaccard(truth["U"].T, u.T), _least_jaccard(truth["V"], v)
        measured = f"{_found(done)}, Jaccard {rows:.2f} and {columns:.2f}, {done.seconds:.1f} s"
        is_met = _found(done) == len(truth["V"]) and min(rows, columns) >= 0.9 and done.seconds <= 15
        bench.figure(" ".join(map(str, ["gene programs", *options])), measured, "8, 0.9, 15 s", is_met)
    nested = _found(_auto(bench, bench.path("made/nested.npz"), "boolean"))
    bench.figure("nested roles", str(nested), 4, nested == 4)
    done = bmf("boolean", bench.path("wild/groceries.csv"), "--format", "baskets", "-k", "auto", "-o", folder)
    themes = [factor["columns"] for factor in bmf("show", folder).report["factors"]]
    measured = f"{len(themes)} of up to {max(map(len, themes))} items, {done.seconds:.1f} s"
    bench.figure("themes of groceries", measured, "6, 15 items", len(themes) >= 6 and max(map(len, themes)) <= 15)
    for theme in themes:
        bench.say(f"    {', '.join(theme)}")


def chance(bench: Bench) -> None:
    rng = np.random.default_rng(0)
    cases = {f"noise at {density}": rng.random((2000, 100)) < density for density in (0.02, 0.3, 0.5, 0.7, 0.95)}
    cases["long noise"] = rng.random((200_000, 60)) < rng.random(60) ** 3
    for name in SHUFFLED if bench.has_data() else ():
        if bench.wants(f"{name}, shuffled") or bench.wants(f"{name}, curveball"):
            a = scipy.sparse.load_npz(bench.listed(name)).toarray()
            cases |= {f"{name}, shuffled": rng.permuted(a, axis=0), f"{name}, curveball": curveball(a, rng)}
    for name in ("uneven_noise", "cells_depth_only") if bench.data else ():
        cases[name] = np.load(bench.path(f"made/{name}.npz"))["A"]
    for name in filter(bench.wants, cases):
        np.save(path := bench.scratch / "chance.npy", cases[name])
        runs = [_auto(bench, path, product) for product in COMMANDS]
        runs.append(_auto(bench, path, "boolean", "--stream", "--coreset-size", len(cases[name]) // 4))
        found = list(map(_found, runs))
        measured = f"{found}, {', '.join(f'{done.solving:.1f}' for done in runs)} s"
        bench.figure(f"{name}: each product, and streamed", measured, 0, not any(found))
