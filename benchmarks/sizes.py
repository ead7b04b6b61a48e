"""Covers of the least size."""

import numpy as np
import scipy.sparse

from benchmarks.common import Bench, bmf
from benchmarks.sparse import random_lists

AT_FEWEST_MARGIN = 1.03


def plant_with_strays(
    shape: tuple[int, int], rank: int, share: float, seed: int = 0
) -> tuple[scipy.sparse.csr_array, ...]:
    """U, V and the stray ones, which are that share of the others."""
    rng = np.random.default_rng(seed)
    u, v = random_lists(rng, (shape[0], rank), 1, 4), random_lists(rng, (rank, shape[1]), 4, 20)
    granted = u @ v > 0
    strays = scipy.sparse.random_array(shape, density=share * granted.nnz / np.prod(shape), rng=rng, format="csr")
    return u, v, (strays > 0) > granted


def _strays(bench: Bench) -> None:
    for shape, rank in (((500, 300), 25), ((3000, 1500), 150), ((20_000, 5000), 400)):
        u, v, strays = plant_with_strays(shape, rank, 0.02)
        path = bench.scratch / "strays.npz"
        scipy.sparse.save_npz(path, ((u @ v > 0) + strays).astype(np.uint8))
        done = bench.run_listed("cover", path, "--size-weights", "1,1,1,1")
        bmf("reconstruct", bench.scratch / "result", path, "--errors", "-o", bench.scratch / "errors.csv")
        listed = np.loadtxt(bench.scratch / "errors.csv", np.int64, delimiter=",", skiprows=1)[:, :2] - 1
        size, planted = done.report["weighted_size"], rank + u.nnz + v.nnz + strays.nnz
        measured = f"{size}, {strays[*listed.T].sum()} of {strays.nnz} listed, {done.solving:.1f} s"
        bench.figure(f"{rank} roles in {shape[0]:,} x {shape[1]:,}, 2% strays", measured, planted, size <= planted)


def run(bench: Bench) -> None:
    if bench.wants("strays"):
        _strays(bench)
    if not bench.has_data():
        return
    fewest = {name: int(smallest) for name, _, smallest, _ in bench.table("covers.tsv")}
    for name, _, _, _, least, at_fewest in bench.table("sizes.tsv"):
        path = bench.listed(name, shuffled=True)
        report = bench.run_listed("cover", path, "--minimize", "size", "--time-limit", 10).report
        is_met = report["size"] <= int(least) and report["cost"] == 0
        bench.figure(f"{name}, least size", f"{report['size']} at rank {report['rank']}", least, is_met)
        done = bench.run_listed("cover", path)
        size, rank = done.report["size"], done.report["rank"]
        is_met = rank <= fewest[name] and size <= AT_FEWEST_MARGIN * float(at_fewest or "inf") and done.cost == 0
        bench.figure(
            f"{name}, by default",
            f"{size} at rank {rank}, {done.solving:.1f} s",
            f"{at_fewest} at {fewest[name]}",
            is_met,
        )
