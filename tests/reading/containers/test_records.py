"""JSON and SQLite."""

import gzip
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.reading import read, read_text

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
