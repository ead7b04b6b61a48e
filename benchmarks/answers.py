"""Sweeps and new rows."""

from benchmarks.common import Bench, bmf

SWEEP_EFFORT = 0.05


def _suggestions(bench: Bench) -> None:
    right = {"mdl": 0, "holdout": 0}
    for number in range(20):
        product, rank = ("boolean", "gf2")[number % 2], 3 + number // 2
        recipe = {"product": product, "density": 0.5 if product == "gf2" else 0.2, "noise": 0.05, "seed": number}
        path, _ = bench.plant("planted.csv", 1000, 100, rank, **recipe)
        options = "--ranks", "1-14", "--commands", product, "--effort", SWEEP_EFFORT, "--select", "holdout"
        report = bmf("sweep", path, *options, "-o", bench.scratch / f"sweep{number}").report
        right["holdout"] += report["suggested_rank"][product] == rank
        right["mdl"] += min(report["runs"], key=lambda run: run["description_length"])["rank"] == rank
    for select, count in right.items():
        bench.figure(f"planted rank suggested, --select {select}", f"{count} of 20", 18, count >= 18)


def _sweep_speed(bench: Bench) -> None:
    path, folder = bench.path("congress"), bench.scratch / "grid"
    together = bmf("sweep", path, "--ranks", "1-10", "--seeds", "0-4", "--commands", "kbmf-plus", "-o", folder).seconds
    apart = sum(
        bmf("kbmf-plus", path, "-k", 1 + run // 5, "--seed", run % 5, "-o", folder / "one").seconds for run in range(50)
    )
    bench.figure(
        "a sweep of 50 kbmf-plus runs", f"{apart / together:.1f}x ({together:.2f} s)", "15x", apart >= 15 * together
    )


def _apply_speed(bench: Bench) -> None:
    (small, _), (large, _) = bench.plant("small.csv", 2000, 200), bench.plant("large.csv", 1_000_000, 200)
    bmf("boolean", small, "-k", 10, "-o", model := bench.scratch / "model")
    start_up, applying = (
        min(bmf("apply", model, path, "-o", bench.scratch / "new").seconds for _ in range(3)) for path in (small, large)
    )
    inspecting = min(bmf("inspect", large).seconds for _ in range(3))
    measured = f"{applying:.2f} s; inspect {inspecting:.2f} s, start-up {start_up:.2f} s"
    bench.figure("apply on 1,000,000 x 200", measured, "1.5x + start-up", applying <= 1.5 * inspecting + start_up)


def run(bench: Bench) -> None:
    measures = {"suggest": _suggestions, "apply": _apply_speed}
    measures |= {"grid": _sweep_speed} if bench.has_data() else {}
    for name, measure in measures.items():
        if bench.wants(name):
            measure(bench)
