"""Reading text, against numpy.loadtxt on the bare 0/1 file of the same matrix, which is its quickest case."""

from pathlib import Path

import numpy as np

from benchmarks.common import Bench, best_time
from bmf_cli.core.settings import ReadOptions
from bmf_cli.core.threads import thread_pool
from bmf_cli.reading.dataset import Census, Dataset


def _read(path: Path, cells: int) -> None:
    with thread_pool(None) as pool:
        dataset = Dataset(path, ReadOptions(), pool)
        assert sum(map(Census.of, dataset.blocks(pool)), Census()).rows * dataset.columns == cells


def _dialects(text: bytes, columns: int) -> dict[str, tuple[bytes, float]]:
    lines = text.splitlines()
    header = b"," + b",".join(b"c%d" % j for j in range(columns)) + b"\n"
    labelled = header + b"".join(b"row%d,%b\n" % pair for pair in enumerate(lines))
    return {
        "bare": (text, 5),
        "header and labels": (labelled, 5),
        "missing cells": (text.replace(b"1,1,0", b"1,,0"), 1),
        "0.0 and 1.0": (text.replace(b"0", b"0.0").replace(b"1", b"1.0"), 1),
        "TRUE and FALSE": (text.replace(b"0", b"FALSE").replace(b"1", b"TRUE"), 1),
        "quoted y and n": (text.replace(b"0", b'"n"').replace(b"1", b'"y"'), 1),
    }


def run(bench: Bench) -> None:
    for rows, columns in ((200_000, 200), (2000, 20_000)):
        bare, _ = bench.plant("bare.csv", rows, columns)
        theirs = best_time(lambda bare=bare: np.loadtxt(bare, np.uint8, delimiter=","))
        for name, (text, target) in _dialects(bare.read_bytes(), columns).items():
            (path := bench.scratch / "dialect.csv").write_bytes(text)
            ours = best_time(lambda path=path, cells=rows * columns: _read(path, cells))
            measured = f"{theirs / ours:.1f}x ({ours:.2f} s against {theirs:.2f} s)"
            bench.figure(f"reading {rows:,} x {columns:,}, {name}", measured, f"{target}x", theirs / ours >= target)
