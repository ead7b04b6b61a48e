"""Exact covers, factors from below, and dear misses."""

import numpy as np
import scipy.sparse

from benchmarks.common import Bench, bmf
from benchmarks.sparse import plant_roles

ENOUGH_PROVED = 17
HARD_SECONDS = 40


def run(bench: Bench) -> None:
    if bench.wants("planted"):
        path = bench.scratch / "roles.npz"
        plant_roles(path, (3000, 2000), 300, (3, 14), (2, 8), is_noisy=False)
        done = bench.run_listed("cover", path)
        rank = done.report["rank"]
        bench.figure("300 planted roles", f"{rank} in {done.seconds:.1f} s", 300, rank <= 300 and done.cost == 0)
    proved = []
    for name, at_least, smallest, _ in bench.table("covers.tsv") if bench.has_data() else ():
        path = bench.listed(name, shuffled=True)
        done = bench.run_listed("cover", path, "--time-limit", 20)
        bmf("verify", bench.scratch / "result", path)
        rank, bound = done.report["rank"], done.report["rank_lower_bound"]
        proved.append(done.report["rank_optimal"])
        measured = f"{bound} to {rank}, {done.seconds:.1f} s"
        bench.figure(
            f"cover of {name}", measured, f"{at_least} to {smallest}", rank <= int(smallest) and done.cost == 0
        )
    if proved:
        bench.figure("covers proved", f"{sum(proved)} of {len(proved)}", ENOUGH_PROVED, sum(proved) >= ENOUGH_PROVED)


def hard(bench: Bench) -> None:
    for name, *_ in bench.table("hard_covers.tsv") if bench.has_data() else ():
        done = bench.run_listed("cover", path := bench.listed(name, shuffled=True), "--time-limit", HARD_SECONDS)
        bmf("verify", bench.scratch / "result", path)
        measured = f"{done.report['rank_lower_bound']} to {done.report['rank']}, {done.seconds:.0f} s"
        if other := bench.other_version("cover", path, "--time-limit", HARD_SECONDS, "-o", bench.scratch / "other"):
            measured += (
                f"; other version {other.report['rank_lower_bound']} to {other.report['rank']}, {other.seconds:.0f} s"
            )
        bench.figure(f"cover of {name}", measured, "proved", done.report["rank_optimal"])


def costs(bench: Bench) -> None:
    if not bench.has_data():
        return
    for name, rank, record in bench.table("from_below.tsv"):
        done = bench.run_listed("boolean", bench.listed(name), "-k", rank, "--from-below", "--time-limit", 10)
        is_met = done.cost <= int(record) and done.report["covered_zeros"] == 0
        bench.figure(f"{name} from below, k={rank}", str(done.cost), record, is_met)
    for name in filter(bench.wants, ("retail", "citeulike_a")):
        path = bench.listed(name)
        a = scipy.sparse.load_npz(path).astype(np.int64)
        densest = 10 * (a.sum() - max(np.sort(a.sum(axis))[-100:].sum() for axis in (0, 1)))
        done = bench.run_listed("boolean", path, "-k", 100, "--miss-cost", 10)
        several = sum(min(factor["rows"], factor["columns"]) > 1 for factor in done.report["factors"])
        measured = f"{done.cost}, {done.solving:.0f} s, {several} of several lines"
        bench.figure(f"{name}, k=100, --miss-cost 10", measured, densest, done.cost < densest and several > 0)
