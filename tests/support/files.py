"""Writing inputs and reading results, without the package."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

ROOT = Path(__file__).parents[2]
DISHES = ROOT / "sample_data" / "dishes.csv"
BMF = [sys.executable, "-m", "bmf_cli"]


def write_matrix(name, a):
    Path(name).write_text("".join(",".join("NA" if x != x else str(int(x)) for x in row) + "\n" for row in a))


def write_table(name, a, labels, names):
    with open(name, "w", newline="", encoding="utf-8") as file:
        rows = ([label, *("" if x != x else int(x) for x in row)] for label, row in zip(labels, a, strict=True))
        csv.writer(file).writerows([["", *names], *rows])


def csv_rows(name):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def _read_pairs(folder):
    rank = json.loads((folder / "report.json").read_text())["rank"]
    rows, columns = ([name for name, _ in csv_rows(folder / file)[1:]] for file in ("U.rows.csv", "V.columns.csv"))
    u, v = np.zeros((len(rows), rank), int), np.zeros((rank, len(columns)), int)
    for row, factor in csv_rows(folder / "U.pairs.csv")[1:]:
        u[rows.index(row), int(factor.removeprefix("factor_")) - 1] = 1
    for factor, column in csv_rows(folder / "V.pairs.csv")[1:]:
        v[int(factor.removeprefix("factor_")) - 1, columns.index(column)] = 1
    return u, v


def read_factors(folder):
    folder = Path(folder)
    if (folder / "U.pairs.csv").exists():
        return _read_pairs(folder)
    if (folder / "factors.npz").exists():
        with np.load(folder / "factors.npz") as stored:
            assert stored["U"].dtype == stored["V"].dtype == np.uint8
            return stored["U"], stored["V"]
    if (folder / "U.parquet").exists():
        tables = (pq.read_table(folder / name) for name in ("U.parquet", "V.parquet"))
        return [np.array([c.to_pylist() for c in table.columns if c.type != "string"]).T for table in tables]
    u, v = csv_rows(folder / "U.csv"), csv_rows(folder / "V.csv")
    skip = int(u[0][-1].startswith("factor"))
    return [np.array([row[skip:] for row in rows[skip:]], int) for rows in (u, v)]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
