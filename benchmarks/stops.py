"""Time limits, signals and memory: every command that solves, on awkward shapes and ranks."""

import json
import os
import pty
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.common import BMF, Bench, bmf

LIMIT = 2
SIGNAL_AT = 0.5  # of the time that the solve took under the limit
SOLVING = b"solving"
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
    "boolean --max-factor-columns 5": (100,),
    "boolean --min-factor-rows 10 --min-factor-columns 10": (100,),
    "boolean --update OLD": (100,),
    "boolean --from-below --update OLD": (100,),
    "frobenius --init OLD": (30,),
    "kbmf-plus": (16,),  # it has no time limit, and must heed a signal all the same
    "gf2 --method sketch": (10,),
    "lp --method bicriteria": (10,),
    "boolean --method exact": (10,),
}
COVERS = (
    *("", "--product integer", "--product gf2", "--coverage 0.7", "--minimize size", "--size-weights 1,1,1,1"),
    *("--max-row-factors 2", "--max-factor-columns 5", "--keep OLD", "--update OLD"),
)
OLD_RANK = 30


def lines() -> Iterator[str]:
    yield from (f"{command} -k {rank}" for command, ranks in BY_RANK.items() for rank in ranks)
    yield from (f"cover {flags}".strip() for flags in COVERS)


def _arguments(line: str, path: Path, limit: float) -> list[object]:
    """OLD stands for a quick result, whose factors cover many zeros."""
    old = path.with_suffix(".old")
    if "OLD" in line and not old.exists():
        bmf("boolean", path, "-k", OLD_RANK, "--time-limit", 1, "-o", old, "--output-format", "npz")
    words = [old if word == "OLD" else word for word in line.split()]
    timed = [] if "kbmf-plus" in line else ["--time-limit", limit]
    return [*words, path, *timed, "-o", path.with_name("result"), "--output-format", "pairs"]


def random_matrix(folder: Path, rows: int, columns: int, density: float) -> Path:
    rng = np.random.default_rng(0)
    if density > 0.1:
        np.save(path := folder / f"{rows}x{columns}.npy", rng.random((rows, columns), np.float32) < density)
    else:
        a = scipy.sparse.random_array((rows, columns), density=density, rng=rng, format="csr") > 0
        scipy.sparse.save_npz(path := folder / f"{rows}x{columns}.npz", a)
    return path


def _show_on(terminal: int, solving: threading.Event) -> None:
    """Takes all that a run shows, and tells when its progress line says that it solves."""
    shown = b""
    with suppress(OSError):  # the run has ended
        while more := os.read(terminal, 1 << 16):
            shown = shown[-len(SOLVING) :] + more
            if SOLVING in shown:
                solving.set()
    solving.set()
    os.close(terminal)


def _after_signal(arguments: list[object], wait: float) -> tuple[float, dict]:
    """The seconds from SIGTERM, which is sent so long into the solve, to the end; and the report."""
    ours, theirs = pty.openpty()
    solving = threading.Event()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([BMF, *map(str, arguments)], stdout=subprocess.PIPE, stderr=theirs, env=environment) as run:
        os.close(theirs)
        threading.Thread(target=_show_on, args=(ours, solving)).start()
        solving.wait()
        time.sleep(wait)
        sent = time.perf_counter()
        run.send_signal(signal.SIGTERM)
        report = run.communicate()[0]
        return time.perf_counter() - sent, json.loads(report or "{}")


def run(bench: Bench) -> None:
    result = bench.scratch / "result"
    for shape, recipe in SHAPES.items():
        path = random_matrix(bench.scratch, *recipe)
        for line in (line for line in lines() if bench.wants(f"{shape} {line}")):
            done = bmf(*_arguments(line, path, LIMIT))
            shutil.rmtree(result)  # so that the next run starts as this one did
            late, report = _after_signal(_arguments(line, path, 100), SIGNAL_AT * min(done.solving, LIMIT))
            late -= done.report["seconds"]["read"] * done.report["streamed"]  # its last pass
            is_heard = report.get("stopped_by") == "signal"
            is_valid = bool(report.get("files")) and bmf("verify", result, path).report["ok"]
            shutil.rmtree(result, ignore_errors=True)
            is_in_time = done.solving <= 1.5 * LIMIT or done.report["options"]["time_limit"] is None
            is_met = is_in_time and is_heard and late <= SIGNAL_GRACE and is_valid
            measured = f"solve {done.solving:.1f} s, signal {late:.1f} s{'' if is_heard else ', not heard'}"
            bench.figure(f"{shape} {line}", measured, "3 s, 3 s", is_met)


def memory(bench: Bench) -> None:
    for shape in ("long", "sparse"):
        rows, *others = SHAPES[shape]
        paths = [random_matrix(bench.scratch, count, *others) for count in (rows, 10 * rows)]
        for line in (line for line in lines() if bench.wants(f"{shape} {line}")):
            small, large = (bmf(*_arguments(line, path, LIMIT)).megabytes for path in paths)
            shutil.rmtree(bench.scratch / "result")
            bench.figure(
                f"{shape} {line}", f"{small:.0f} MB, and {large:.0f} for ten times the rows", "10x", large <= 10 * small
            )
