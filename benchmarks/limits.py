"""Covers under limits."""

from benchmarks.common import Bench

ROWS_TO_MEET = 130 / 136


def run(bench: Bench, effort: tuple[object, ...] = ("--time-limit", 10)) -> None:
    if not bench.has_data():
        return
    rows = bench.table("limits.tsv")
    met = {"rank": 0, "size": 0}
    for name, flag, limit, *published in rows:
        path = bench.listed(name, shuffled=True)
        for goal, target in zip(met, published, strict=False):
            report = bench.run_listed("cover", path, flag, limit, "--minimize", goal, *effort).report
            is_met = report[goal] <= int(target) and report["cost"] == 0
            met[goal] += is_met
            bench.figure(f"{name} {flag} {limit}, {goal}", str(report[goal]), target, is_met)
    for goal, count in met.items():
        bench.figure(f"Rows met, {goal}", f"{count} of {len(rows)}", "130 of 136", count >= ROWS_TO_MEET * len(rows))


def quick(bench: Bench) -> None:
    run(bench, ("--time-limit", 1))
