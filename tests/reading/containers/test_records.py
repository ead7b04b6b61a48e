"""JSON and SQLite."""

import gzip
import json
import os
import sqlite3
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.reading import read, read_text

from bmf_cli.core.threads import SERIAL
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.records import read_records

PAIRS = {("ann", "a"), ("ann", "b"), ("bob", "b")}


@pytest.mark.parametrize(
    "text,options",
    [
        ('[{"u": "ann", "g": ["a", "b"]}, {"u": "bob", "g": "b"}]', {"items": "g"}),
        ('\ufeff{"u": {"name": "ann"}, "g": ["a", "b"]}\r\n\r\n{"g": ["b"], "u": {"name": "bob"}}', {"items": "g"}),
        ('{"count": 2, "value": [{"u": "ann", "g": "a|b"}, {"u": "bob", "g": "b", "n": null}]}', {"items": "g"}),
        ('{"ann": ["a", "b"], "bob": ["b"]}', {"items": "value"}),
        ('["ann", "a", "b"]\n["bob", "b"]\n', {"format": "baskets", "row_labels": True}),
        ('[["ann", "a"], ["ann", "b"], ["bob", "b"]]', {"format": "edges"}),
        ('[{"id": "ann", "a": true, "b": 1}, {"id": "bob", "a": false, "b": 1.0}]', {}),
    ],
)
def test_the_shapes_of_json(text, options):
    assert read_text(text, **options).pairs() == PAIRS


def test_json_keeps_empty_baskets_gaps_and_spellings():
    assert read_text('["a"]\n[]\n["#b, c"]\n', format="baskets").cells.tolist() == [[1, 0], [0, 0], [0, 1]]
    assert np.array_equal(read_text("[[1, 0, null], [0, 1, 1]]").cells, [[1, 0, np.nan], [0, 1, 1]], equal_nan=True)
    found = read_text('[{"u": 12345678901234567890123, "g": "2024-01-01"}]', long="u,g")
    assert found.pairs() == {("12345678901234567890123", "2024-01-01")}


@pytest.mark.parametrize(
    "text,words",
    [
        ('{"u": 1}\n{"u": 0}\n{"u": ', "line 3"),
        ('[\n{"u": 1},\n{"u" 0}]', "line 3"),
        ('[{"u": 1}, [0]]', "record 2"),
        ('{"a": {"x": 1}, "b": {"x": 0}}', "either could be the rows"),
        ('{"a": [[1]], "b": [[0]]}', "--key"),
        ("[]", "no records"),
    ],
)
def test_bad_json_is_placed(bmf, text, words):
    Path("a.json").write_text(text)
    assert bmf("inspect a.json").refused("a.json", words)


def database(mode):
    connection = sqlite3.connect("my?.db", isolation_level=None)
    connection.executescript(
        f"PRAGMA journal_mode = {mode}; CREATE TABLE grants (u, g, ok); CREATE VIEW live AS SELECT u, g FROM grants "
        "WHERE ok; INSERT INTO grants VALUES ('ann', 'a', 1), ('ann', 'b', 1), ('bob', 'b', 1), ('bob', 'a', 0)"
    )
    return closing(connection)


@pytest.mark.parametrize("mode", ["delete", "wal"])
def test_sqlite_is_only_read(bmf, mode):
    with database(mode):
        assert read("my?.db", key="LIVE", long="u,g").pairs() == PAIRS  # from the log, while a writer is there
    before = Path("my?.db").read_bytes()
    assert read("my?.db", key="grants", long="u,g,ok").pairs() == PAIRS
    assert os.listdir() == ["my?.db"] and Path("my?.db").read_bytes() == before
    assert bmf("inspect my?.db --long u,g").refused("--key", "'live' (view)")
    assert bmf("inspect - --key live --long u,g", stdin=gzip.compress(before)).report["input"]["ones"] == 3


def test_explicit_nulls_are_missing_cells_even_in_a_whole_row():
    for text in ("[[null, null], [1, 0], [0, 1]]", '[{"a": null, "b": null}, {"a": 1, "b": 0}, {"b": 1, "a": 0}]'):
        np.testing.assert_array_equal(read_text(text).cells, [[np.nan, np.nan], [1, 0], [0, 1]])
    np.testing.assert_array_equal(read_text("[[1, null], [0, null]]").cells, [[1, np.nan], [0, np.nan]])


def test_infinity_is_a_number():
    for text in ("[[Infinity, 0], [-Infinity, 2.5]]", '[{"a": Infinity, "b": 0}, {"a": -Infinity, "b": 2.5}]'):
        assert read_text(text, threshold=0).cells.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("labels", [None, ["p", "q", "r"], [7, 3, 5]])
@pytest.mark.parametrize("names", [["a", "b"], [0, 1], [2030, 2031]])
def test_a_split_frame_keeps_its_names(labels, names):
    frame = pd.DataFrame([[1, 0], [0, 1], [1, 1]], labels, names)
    found = read_text(frame.to_json(orient="split"))
    assert (found.labels, found.names) == (labels and list(map(str, labels)), list(map(str, names)))
    assert np.array_equal(found.cells, frame)


@pytest.mark.parametrize("suffix", [".jsonl", ".json", ""])
def test_a_part_with_one_record_is_json_lines(suffix):
    Path("a").mkdir()
    record = '{{"id": "{}", "x": 1, "y": 0, "log": [{{"x": 0, "y": 0}}]}}\n'
    Path(f"a/part-0{suffix}").write_text(record.format("p"))
    Path(f"a/part-1{suffix}").write_text("".join(map(record.format, "qrs")))
    assert read("a", columns="x,y").pairs() == {(label, "x") for label in "pqrs"}


@pytest.mark.parametrize("options", [{"filled": True, "row_labels": False}, {"missing_as": 0}])
def test_sparse_records_cost_their_size(options):
    Path("a").write_text("".join(json.dumps({f"k{5 * i + j}": 1 for j in range(5)}) + "\n" for i in range(4000)))
    tracemalloc.start()
    blocks = list(Dataset.open("a", ReadOptions(**options), SERIAL).blocks(SERIAL))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(block.matrix.count_ones() for block in blocks) == 20_000 and peak < 4000 * 20_000 / 2


def script(statements):
    with closing(sqlite3.connect("a.db")) as connection:
        connection.executescript(statements)


HISTORY = "(1, 'ann', 'vpn', 1), (2, 'bob', 'vpn', 1), (0, 'ann', 'vpn', 0)"


def test_the_last_line_counts_only_where_rows_keep_their_order(bmf):
    script(
        "CREATE TABLE plain (id, u, g, ok); CREATE INDEX covering ON plain (ok, u, g, id);"
        f"INSERT INTO plain VALUES {HISTORY};"
        f"CREATE TABLE keyed (id PRIMARY KEY, u, g, ok) WITHOUT ROWID; INSERT INTO keyed VALUES {HISTORY};"
        "CREATE VIEW seen AS SELECT * FROM plain"
    )
    assert read("a.db", key="plain", long="u,g,ok", repeats="last").pairs() == {("bob", "vpn")}
    for key in ("keyed", "seen"):
        assert bmf(f"inspect a.db --key {key} --long u,g,ok --repeats last").refused("keeps no order", "--repeats all")


def test_a_table_is_found_as_sqlite_finds_it_and_an_index_on_json_is_no_damage():
    script(
        "CREATE TABLE Maße (u, g); CREATE TABLE Masse (u, g); CREATE TABLE log (entry);"
        "CREATE INDEX by_kind ON log (json_extract(entry, '$.kind'));"
        "INSERT INTO Maße VALUES ('ann', 'a'); INSERT INTO Masse VALUES ('bob', 'b')"
    )
    for key, pair in (("Masse", ("bob", "b")), ("MASSE", ("bob", "b")), ("Maße", ("ann", "a"))):
        assert read("a.db", key=key, long="u,g").pairs() == {pair}


@pytest.mark.parametrize("save", ["to_csv", "to_parquet", "to_json"])
def test_any_table_can_be_read_as_records(save):
    frame = pd.DataFrame({"user": ["ann", "bob"], "town": [" Oslo", None], "age": [34, 5.5]})
    getattr(frame, save)("a", index=False, **{"orient": "records"} if save == "to_json" else {})
    expected = {"user": ["ann", "bob"], "town": ["Oslo", ""], "age": ["34.0" if save != "to_parquet" else "34", "5.5"]}
    fields = read_records("a", "--attributes")[1]
    assert {field.name: [field.values[code] for code in field.codes] for field in fields} == expected
