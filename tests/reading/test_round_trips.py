"""A random matrix, written in every layout and every container that can hold it."""

import contextlib
import json
import sqlite3
import zipfile
from pathlib import Path

import deltalake
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
import scipy.io
import scipy.sparse
from support import oracle
from support.reading import read
from support.samples import padded

from bmf_cli.reading.options import ReadOptions


def random_frame(seed):
    rng = np.random.default_rng(seed)
    a = oracle.random_matrix(rng, rng.choice([5, 60, 300]), rng.choice([4, 9, 70]), 0.3).astype(int)
    a[np.arange(len(a)), rng.integers(a.shape[1], size=len(a))] = a[0] = 1
    labels = pd.Index([f"row {i}é" for i in range(len(a))], name="who")
    return pd.DataFrame(a, labels, [f"item {j}" for j in range(a.shape[1])])


def lists(frame):
    return [list(frame.columns[row > 0]) for row in frame.values]


def melted(frame):
    return frame.stack().rename_axis(["who", "what"]).rename("n").reset_index()


LAYOUTS = {
    "wide": lambda f: (f.reset_index(), {}),
    "labels among other fields": lambda f: (
        f.assign(who=f.index, note="a, b").iloc[:, [-1, -2, *range(f.shape[1])]].assign(age=30),
        {"label_column": "who", "columns": f"item 0..{f.columns[-1]}"},
    ),
    "labels last": lambda f: (f.assign(who=f.index), {}),
    "filled": lambda f: (f.map(lambda cell: "seen" if cell else None).reset_index(), {"filled": True}),
    "two header lines": lambda f: (pd.concat([f[:1].rename(lambda _: "x") * 7, f]).reset_index(), {"header_lines": 2}),
    "long": lambda f: (melted(f).query("n > 0").assign(day="2024-01-05").iloc[:, ::-1], {"long": "who,what"}),
    "long with values": lambda f: (melted(f).assign(n=lambda m: m.n * 2.5), {"long": "who,what,n", "threshold": 1}),
    "edges": lambda f: (melted(f).query("n > 0").set_axis(["source", "target", "weight"], axis=1), {"format": "edges"}),
    "items": lambda f: (pd.DataFrame({"id": f.index, "tags": map("|".join, lists(f)), "n": 5}), {"items": "tags"}),
    "baskets": lambda f: (
        pd.DataFrame(padded(lists(f)), f.index).add_prefix("place ").reset_index(),
        {"format": "baskets", "header": True, "row_labels": True},
    ),
    "bits": lambda f: (
        pd.DataFrame({"id": f.index, "n": 5, "fp": ["".join(map(str, r)) for r in f.values]}),
        {"bits": "fp"},
    ),
}


def save_zip(table):
    with zipfile.ZipFile("a", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/a.csv", table.to_csv(index=False))
        archive.writestr("__MACOSX/data/._a.csv", "")


def save_stream(table):
    batches = pa.Table.from_pandas(table, preserve_index=False)
    with pa.ipc.new_stream("a", batches.schema) as writer:
        writer.write_table(batches, 50)


def save_folder(table, save):
    for number, part in enumerate((table[:0], table[:3], table[3:4], table[4:])):
        Path(f"a/day={number}").mkdir(parents=True)
        save(part, f"a/day={number}/part-0")
    Path("a/_SUCCESS").touch()
    Path("a/day=0/part-1").touch()


def save_sheet(table):
    table.to_excel("a.xlsx", index=False)
    Path("a.xlsx").rename("a")


def save_sqlite(table):
    with contextlib.closing(sqlite3.connect("a")) as connection:
        table.to_sql('my "table"', connection, index=False)


def save_windows_json(table):
    Path("a").write_text(table.to_json(orient="records", indent=4), "utf-16", newline="\r\n")


CONTAINERS = {
    "json as Windows saves it": save_windows_json,
    "gzipped json lines": lambda t: t.to_json("a", orient="records", lines=True, compression="gzip"),
    "json lists": lambda t: (
        Path("a").write_text(json.dumps([list(t), *json.loads(t.to_json(orient="values"))])) and None
    ),
    "sqlite": save_sqlite,
    "delta": lambda t: deltalake.write_deltalake("a", pa.Table.from_pandas(t, preserve_index=False)),
    "csv as a spreadsheet saves it": lambda t: t.to_csv(
        "a", index=False, sep=";", encoding="utf-8-sig", lineterminator="\r\n"
    ),
    "csv": lambda t: t.to_csv("a", index=False),
    "gzipped tsv": lambda t: t.to_csv("a", index=False, sep="\t", compression="gzip"),
    "zip": save_zip,
    "parquet": lambda t: t.to_parquet("a", index=False, row_group_size=40),
    "categorical parquet": lambda t: t.astype("category").to_parquet("a", index=False),
    "feather": lambda t: pyarrow.feather.write_feather(t.reset_index(drop=True), "a", chunksize=70),
    "arrow stream": save_stream,
    "sheet": save_sheet,
    "frame": lambda t: t.reset_index(drop=True),
    "csv folder": lambda t: save_folder(t, lambda part, path: part.to_csv(path, index=False)),
    "parquet folder": lambda t: save_folder(t, lambda part, path: part.to_parquet(path, index=False)),
}


def check(found, frame, has_names=True):
    assert found.labels == list(frame.index)
    cells = pd.DataFrame(found.cells, frame.index, found.names if has_names else frame.columns)
    assert cells.shape == frame.shape and np.array_equal(cells[frame.columns], frame)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_from_every_container(layout, container, monkeypatch):
    if layout == "two header lines" and "folder" in container:
        pytest.skip("each part would need both lines")
    if (layout, container) == ("baskets", "json lists"):
        pytest.skip("lists of items have no header")
    monkeypatch.setattr("bmf_cli.reading.containers.text.chunks.CHUNK_BYTES", 5000)
    frame = random_frame(sum(map(ord, layout + container)))
    frame = frame.iloc[:40, :9] if container == "sheet" else frame
    table, options = LAYOUTS[layout](frame[frame.any(axis=1)])
    held = CONTAINERS[container](table)
    check(read("a" if held is None else held, **options), frame[frame.any(axis=1)], layout != "bits")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("container", ["csv", "parquet", "gzipped json lines"])
def test_a_layout_streams_and_is_remembered(bmf, layout, container):
    table, options = LAYOUTS[layout](random_frame(1))
    CONTAINERS[container](table)
    flags = ReadOptions(**options).flags()
    assert (
        bmf("kbmf-plus a -k 3 --stream -o r", *flags).report["files"]
        == bmf("kbmf-plus a -k 3 -o m", *flags).report["files"]
    )
    assert bmf("verify r a").report["ok"]
    assert bmf("apply r a").report["cost"] == bmf("show r a").report["cost"]


def test_lists_that_parquet_stores():
    frame = random_frame(0)
    frame.iloc[2] = 0
    pd.DataFrame({"id": frame.index, "tags": [items or None for items in lists(frame)]}).to_parquet("a")
    check(read("a", items="tags"), frame)
    check(read("a", format="baskets", row_labels=True), frame)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_arff(is_sparse):
    frame = random_frame(2)
    values = [["no", "yes"] if j % 2 else ["0", "1"] for j in range(frame.shape[1])]
    lines = ["% made up", "@RELATION 'a b'", "@attribute who string"]
    lines += [f"@attribute '{name}' {{{', '.join(each)}}}" for name, each in zip(frame.columns, values, strict=True)]
    lines += ["", "@data"]
    for label, row in frame.iterrows():
        cells = [f"'{label}'", *(each[cell] for each, cell in zip(values, row, strict=True))]
        listed = ", ".join(f"{j} {cell}" for j, cell in enumerate(cells) if cell not in ("no", "0"))
        lines.append(f"{{{listed}}}" if is_sparse else ",".join(cells))
    Path("a").write_text("\n".join(lines))
    check(read("a"), frame)


def test_a_formal_context():
    frame = random_frame(3)
    rows = ["".join(".X"[cell] for cell in row) for row in frame.values]
    Path("a").write_text("\r\n".join(["B", "", *map(str, frame.shape), "", *frame.index, *frame.columns, *rows]))
    check(read("a"), frame)


@pytest.mark.parametrize("first", [0, 1])
def test_libsvm(first):
    a = random_frame(4).values
    Path("a").write_text(
        "".join("-1 qid:3 " + " ".join(f"{j + first}:2.5" for j in np.flatnonzero(row)) + " # c\n" for row in a)
    )
    assert np.array_equal(read("a", threshold=0).cells, a)


def test_a_10x_folder():
    frame = random_frame(5)
    Path("a").mkdir()
    scipy.io.mmwrite("a/matrix.mtx", scipy.sparse.coo_array(frame.values * 3))
    pd.DataFrame({"id": range(len(frame)), "symbol": frame.index}).to_csv(
        "a/features.tsv.gz", sep="\t", header=False, index=False
    )
    Path("a/barcodes.tsv").write_text("\n".join(frame.columns))
    check(read("a", threshold=0), frame)


def test_pairs_in_an_array():
    np.save("a.npy", [[7, 20], [3, 10], [7, 10]])
    assert read("a.npy", long="1,2").pairs() == {("7", "20"), ("3", "10"), ("7", "10")}
