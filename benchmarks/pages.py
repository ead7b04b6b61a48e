"""The size of the page of `bmf export`."""

from pathlib import Path

from benchmarks.common import Bench, bmf
from benchmarks.sparse import plant_roles


def _export(bench: Bench, name: str, megabytes: int, result: Path, *arguments: object) -> None:
    done = bmf("export", result, *arguments, "-o", page := bench.out / f"{result.name}.html", "--overwrite")
    size = page.stat().st_size / 1e6
    measured = f"{size:.1f} MB, in {done.seconds:.0f} s and {done.megabytes:.0f} MB"
    bench.figure(name, measured, f"{megabytes} MB", size <= megabytes)


def run(bench: Bench) -> None:
    if bench.has_data():
        access, records = (bench.path(f"made/company/m0/{name}.csv.gz") for name in ("access", "hr"))
        roles = bench.scratch / "company"
        bmf("boolean", access, "--long", "user,entitlement", "-k", "auto", "--attributes", records, "-o", roles)
        _export(bench, "a company of 2,000", 3, roles, access, "--attributes", records)
    plant_roles(path := bench.scratch / "planted.npz", (200_000, 50_000), 1000, (10, 40), (1, 3), is_noisy=True)
    bmf(
        "boolean", path, "-k", 1000, "--effort", 0.2, "--output-format", "pairs", "-o", large := bench.scratch / "large"
    )
    _export(bench, "200,000 x 50,000, k=1000", 20, large, path)
