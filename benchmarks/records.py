"""The search against the lowest known costs."""

import numpy as np

from benchmarks.common import Bench, Case, Run, read_matrix

COVERS = {"healthcare": 14, "domino": 20, "firewall2": 10, "firewall1": 64}
TO_BEAT = ("mushroom", "chess", "paleo")
CBCL_MEANS = {10: 154_711, 20: 129_553}


def _line(bench: Bench, case: Case, run: Run, limit: str = "") -> float:
    gap = 100 * (run.cost / case.target - 1)
    record = "below the lowest known" if gap < 0 else ""
    bench.say(f"{case!s:28} {run.cost:7} against {case.target:7} {gap:+7.2f}% {run.solving:6.1f} s {limit} {record}")
    return gap


def run(bench: Bench) -> None:
    if not bench.has_data():
        return
    gaps, seconds = [], {3: [0.0], 15: [0.0]}
    for case in bench.cases():
        done = bench.factor(bench.path(case.data), case.product, case.rank)
        gaps.append(_line(bench, case, done))
        seconds[3 if read_matrix(bench.path(case.data)).size <= 100_000 else 15].append(done.solving)
    above = np.maximum(gaps, 0)
    measured = f"{np.mean(gaps):+.3f}% ({above.mean():.3f}% without the gains)"
    bench.figure(f"mean gap of {len(gaps)} cases", measured, "0.3%", above.mean() <= 0.3)
    bench.figure("largest gap", f"{max(gaps):.2f}%; {np.sum(above == 0)} matched or beaten", "3%", max(gaps) <= 3)
    for limit, times in seconds.items():
        bench.figure(
            f"longest solve, {'small' if limit == 3 else 'large'} inputs",
            f"{max(times):.1f} s",
            f"{limit} s",
            max(times) <= limit,
        )


def _needed(bench: Bench, case: Case, goal: int, limits: list[float]) -> float:
    """The first of the time limits at which the cost reaches the goal.

    A longer limit takes the same steps and then more, so what a short one reaches need not be run again.
    """
    for limit in limits:
        done = bench.factor(bench.path(case.data), case.product, case.rank, "--time-limit", limit)
        if done.cost <= goal or limit == limits[-1]:
            _line(bench, case, done, f"of {limit} s")
            return limit if done.cost <= goal else np.inf
    return np.inf


def timed(bench: Bench) -> None:
    if not bench.has_data():
        return
    cases = bench.cases()
    needed = [
        _needed(bench, c, c.target, [0.5, 3, 10, 60]) for c in cases if c.source == "published" and c.data != "cbcl"
    ]
    for limit, misses in ((10, 2), (60, 0)) if needed else ():
        matched = sum(seconds <= limit for seconds in needed)
        bench.figure(
            f"published records matched in {limit} s",
            f"{matched} of {len(needed)}",
            len(needed) - misses,
            matched >= len(needed) - misses,
        )
    goals = {c: c.target - (c.rank == 10 and c.data in TO_BEAT) for c in cases if c.source == "search"}
    if met := [_needed(bench, case, goal, [0.5, 5, 30]) <= 30 for case, goal in goals.items()]:
        bench.figure("search rows matched in 30 s, or beaten where asked", f"{sum(met)} of {len(met)}", "all", all(met))
    for case in (case for case in cases if case.data == "cbcl"):
        cost = bench.factor(bench.path("cbcl"), "boolean", case.rank, "--time-limit", 120).cost
        bench.figure(
            f"{case}, 120 s",
            f"{cost} (the record is {case.target})",
            CBCL_MEANS[case.rank],
            cost < CBCL_MEANS[case.rank],
        )
    for name, rank in COVERS.items():
        if bench.wants(name):
            done = bench.factor(bench.path(name), "boolean", rank, "--time-limit", 30)
            bench.figure(
                f"exact cover of {name}, k={rank}", f"{done.cost} in {done.solving:.1f} s", "0", done.cost == 0
            )
