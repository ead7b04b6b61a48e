"""Time limits, signals and memory: every command that solves, on awkward shapes and ranks."""

import json
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.common import BMF, Bench, bmf

LIMIT = 2
SIGNAL_AFTER = 1.5  # seconds into the solve
SIGNAL_GRACE = 3
# Rows, columns and the share of ones.
SHAPES = {
    "long": (200_000, 40, 0.5),
    "wide": (40, 200_000, 0.5),
    "dense": (2000, 2000, 0.5),
    "sparse": (50_000, 20_000, 0.001),
}
BY_RANK = {
    "boolean": (2, 20, 64, 1500, 10_000, "auto"),
    "frobenius": (2, 20, 900, 10_000, "auto"),
    "lp -p 1.5": (30,),
    "gf2": (2, 18, 64, "auto"),
    "gf2 --stream": (18,),
    "boolean --stream": (300,),
    "boolean --max-row-factors 2": (100,),
    "gf2 --method sketch": (10,),
    "lp --method bicriteria": (10,),
    "boolean --method exact": (10,),
}
COVERS = ("", "--product integer", "--product gf2", "--coverage 0.7", "--minimize size", "--max-row-factors 2")


def lines() -> Iterator[str]:
    yield from (f"{command} -k {rank}" for command, ranks in BY_RANK.items() for rank in ranks)
    yield from (f"cover {flags}".strip() for flags in COVERS)


def random_matrix(folder: Path, rows: int, columns: int, density: float) -> Path:
    rng = np.random.default_rng(0)
    if density > 0.1:
        np.save(path := folder / f"{rows}x{columns}.npy", rng.random((rows, columns), np.float32) < density)
    else:
        a = scipy.sparse.random_array((rows, columns), density=density, rng=rng, format="csr") > 0
        scipy.sparse.save_npz(path := folder / f"{rows}x{columns}.npz", a)
    return path


def _after_signal(arguments: list[object], wait: float) -> float:
    """The seconds from SIGTERM to the end."""
    with subprocess.Popen([BMF, *map(str, arguments), "--time-limit", "100"], stdout=subprocess.PIPE) as run:
        time.sleep(wait)
        sent = time.perf_counter()
        run.send_signal(signal.SIGTERM)
        report = run.communicate()[0]
    return time.perf_counter() - sent if report and json.loads(report)["files"] else np.inf


def run(bench: Bench) -> None:
    result = bench.scratch / "result"
    for shape, recipe in SHAPES.items():
        path = random_matrix(bench.scratch, *recipe)
        for line in (line for line in lines() if bench.wants(f"{shape} {line}")):
            arguments = [*line.split(), path, "-o", result, "--output-format", "pairs"]
            done = bmf(*arguments, "--time-limit", LIMIT)
            seconds = done.report["seconds"]
            last_pass = seconds["read"] * done.report["streamed"]
            before = done.seconds - seconds["total"] + seconds["read"] + seconds["load"]
            late = _after_signal(arguments, before + SIGNAL_AFTER) - last_pass
            is_valid = bmf("verify", result, path).report["ok"]
            is_met = done.solving <= 1.5 * LIMIT and late <= SIGNAL_GRACE and is_valid
            bench.figure(f"{shape} {line}", f"solve {done.solving:.1f} s, signal {late:.1f} s", "3 s, 3 s", is_met)


def memory(bench: Bench) -> None:
    for shape in ("long", "sparse"):
        rows, *others = SHAPES[shape]
        paths = [random_matrix(bench.scratch, count, *others) for count in (rows, 10 * rows)]
        for line in (line for line in lines() if bench.wants(f"{shape} {line}")):
            options = "--time-limit", LIMIT, "-o", bench.scratch / "result", "--output-format", "pairs"
            small, large = (bmf(*line.split(), path, *options).megabytes for path in paths)
            bench.figure(
                f"{shape} {line}", f"{small:.0f} MB, and {large:.0f} for ten times the rows", "10x", large <= 10 * small
            )
