"""Covers under limits."""

from benchmarks.common import Bench

TIME_LIMITS = 0.6, 10  # tried in turn, since most rows need little
ROWS_TO_MEET = 130 / 136


def run(bench: Bench) -> None:
    if not bench.has_data():
        return
    rows = bench.table("limits.tsv")
    met = {"rank": 0, "size": 0}
    for name, flag, limit, *published in rows:
        path = bench.listed(name, shuffled=True)
        for goal, target in zip(met, published, strict=False):
            for seconds in TIME_LIMITS:
                report = bench.run_listed(
                    "cover", path, flag, limit, "--minimize", goal, "--time-limit", seconds
                ).report
                is_met = report[goal] <= int(target) and report["cost"] == 0
                if is_met:
                    break
            met[goal] += is_met
            bench.figure(f"{name} {flag} {limit}, {goal}", f"{report[goal]} in {seconds} s", target, is_met)
    for goal, count in met.items():
        bench.figure(f"Rows met, {goal}", f"{count} of {len(rows)}", "130 of 136", count >= ROWS_TO_MEET * len(rows))
