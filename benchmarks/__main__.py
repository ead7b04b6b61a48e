import argparse
import importlib
import os
import tempfile
from pathlib import Path

SUITES = {
    "kernels": "the argmin kernels against a matrix product, and two threads against one",
    "kernels_limits": "the same kernels against the least time that this processor allows",
    "reading": "reading text and Parquet, against numpy, Arrow and scipy",
    "basics": "start-up, congress, and kBMF+ against scikit-learn",
    "records": "default effort on every case of targets.tsv",
    "records_timed": "the same cases with time limits",
    "records_high": "the cases of high_rank.tsv: five seeds for 10 s",
    "records_long": "the same cases for 90 s",
    "records_few": "tables with few columns to a factor: five seeds for 10 s, against 90 s",
    "planted": "planted factors",
    "parity": "dense planted factors over GF(2)",
    "sparse": "sparse data at ranks in the hundreds",
    "long": "a million sparse rows",
    "covers": "the smallest exact covers",
    "covers_hard": "the smallest covers of large sets of permissions",
    "covers_costs": "--from-below and --miss-cost",
    "sizes": "covers of the least size, and direct grants",
    "limits": "covers under the limits of limits.tsv",
    "updates": "--update, diff, apply and --keep on role models",
    "descriptions": "-k auto on public data",
    "descriptions_planted": "-k auto on planted factors",
    "descriptions_chance": "-k auto on noise and on shuffled data",
    "descriptions_known": "-k auto on gene programs, nested roles and baskets",
    "predictions": "probabilities, filling in and suggestions",
    "attributes": "roles, rules, reviews and new hires from an HR file",
    "attributes_large": "rules and a review for 100,000 rows",
    "pages": "the size of the page that export writes",
    "proofs": "exact, --eps, sketch and coresets",
    "proofs_claimed": "optima that others have claimed",
    "bounds": "certificates of planted factors, and bounds on public data",
    "bounds_published": "a minute of --method exact against the published bounds",
    "paper": "the paper's two tables and its coreset figure",
    "peers": "nimfa, PyBMF, boolem and numpy kBMF+",
    "scale": "a million and ten million rows, streamed and on workers",
    "stops": "time limits and signals, for every command on awkward shapes",
    "stops_memory": "the memory of the same runs, on ten times the rows",
    "answers": "sweep and apply",
}
QUICK = ["kernels", "reading", "basics"]

# Holds a newer processor to AVX2, for bmf and for what it is compared with.
AVX2_ONLY = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def main() -> None:
    listed = "\n".join(f"  {name:16}{about}" for name, about in SUITES.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks", epilog=f"suites:\n{listed}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("suites", nargs="*", default=QUICK, help=f"default: {' '.join(QUICK)}")
    parser.add_argument("--data", type=Path, help="the folder of public data sets; see docs/benchmarks.md")
    parser.add_argument("--out", type=Path, default=Path("bench-results"), help="for tables and plots")
    parser.add_argument("--only", default="", help="a pattern that picks cases, such as 'chess|mushroom'")
    parser.add_argument("--beside", type=Path, help="a checkout of another version, for suites that compare with one")
    parser.add_argument("--avx2", action="store_true", help="use no AVX-512")
    arguments = parser.parse_args()
    if unknown := {*arguments.suites} - {*SUITES}:
        parser.error(f"there is no suite {', '.join(unknown)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    if arguments.avx2:
        os.environ.update(AVX2_ONLY)
    from benchmarks.common import Bench, cpu_name  # numpy reads the environment as it loads

    print(f"CPU: {cpu_name()}{', held to AVX2' if arguments.avx2 else ''}")
    for name in arguments.suites:
        module, _, variant = name.partition("_")
        with tempfile.TemporaryDirectory() as scratch, (arguments.out / f"{name}.txt").open("w") as log:
            bench = Bench(arguments.data, arguments.out, Path(scratch), arguments.only, log, arguments.beside)
            bench.say(f"\n== {name}: {SUITES[name]}")
            getattr(importlib.import_module(f"benchmarks.{module}"), variant or "run")(bench)


if __name__ == "__main__":
    main()
