"""Text as people save it."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pyarrow as pa
import pytest
from reading import read

from bmf_cli import InputError
from bmf_cli.formats import text

A = np.array([[1, 0, 1], [0, 1, 1], [0, 0, 1], [1, 1, 0]], float)
NAMES, LABELS = ["a", "b", "c"], ["p", "q", "r", "s"]
BODY = "p,1,0,1\nq,0,1,1\nr,0,0,1\ns,1,1,0\n"
BARE = "1,0,1\n0,1,1\n0,0,1\n1,1,0\n"


def read_text(content, **options):
    Path("a.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return read("a.txt", **options)


@pytest.mark.parametrize(
    "content,names,labels",
    [
        (BARE, None, None),
        (BARE[:-1], None, None),
        ("a,b,c\n" + BARE, NAMES, None),
        ("x,y,n\n" + BARE, ["x", "y", "n"], None),
        ("0,1,2\n" + BARE, ["0", "1", "2"], None),
        ("1,2,3\n" + BARE, ["1", "2", "3"], None),
        ("2001,2001,2002\n" + BARE, ["2001", "2001", "2002"], None),
        ("# a,b,c\n" + BARE, NAMES, None),
        (BODY, None, LABELS),
        (",a,b,c\n" + BODY, NAMES, LABELS),
        ("#id,a,b,c\n" + BODY, NAMES, LABELS),
        ('"a" "b" "c"\n' + BODY.replace(",", " "), NAMES, LABELS),
        ("a,b,c\n" + BODY, NAMES, LABELS),
        ("Survey of 2024\n\n,a,b,c\n" + BODY, NAMES, LABELS),
        ("Survey, first wave\nsecond title,,,\n,,,\nwho,a,b,c\n" + BODY + ",,,\n,,,\n", NAMES, LABELS),
        ("A title\n" + BARE, None, None),
        ("A title,,\n,,\n" + BARE, None, None),
        ("# one, two\n% three\n" + BARE + "# the end\n", None, None),
        (BARE.replace("0,1,1\n", "0,1,1\n#1,1,1\n\n,,\n"), None, None),
        (BARE.replace("\n", ",\n"), None, None),
        ("a,b,c\n" + BARE.replace("\n", ",\n"), NAMES, None),
        ("a,b,c,\n" + BARE, NAMES, None),
        ("sep=;\r\n" + BARE.replace(",", ";"), None, None),
        (BARE.replace(",", ",0;").replace("\n", ",0\n"), None, None),
        ("".join(f"  {line.replace(',', '   ')} \n" for line in BARE.split()), None, None),
        (BODY.replace("p", '5" disk').replace("q", '3" disk'), None, ['5" disk', '3" disk', "r", "s"]),
        (BODY.replace("p", "#1").replace("r", "#3"), None, ["#1", "q", "#3", "s"]),
        (BODY.replace("q", "p").replace("s", "r"), None, ["p", "p", "r", "r"]),
        ("id,a,b,c\n007,1,0,1\n1,0,1,1\nNA,0,0,1\n0,1,1,0\n", NAMES, ["007", "1", "NA", "0"]),
        ((",é,ü,€\n" + BODY).encode("cp1252"), ["é", "ü", "€"], LABELS),
    ],
)
def test_layouts(content, names, labels):
    found = read_text(content)
    assert np.array_equal(found.cells, A)
    assert (found.names, found.labels) == (names, labels)
    assert (found.facts["header"], found.facts["row_labels"]) == (names is not None, labels is not None)


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (5, 1), (2, 2), (3, 2), (1, 3), (6, 5)])
def test_what_pandas_and_numpy_write(shape):
    a = oracle.random_matrix(np.random.default_rng(1), *shape)
    np.savetxt("numpy.txt", a)
    assert np.array_equal(read("numpy.txt").cells, a)
    if shape[0] > 1 or shape[1] > 2:
        found = read_text(pd.DataFrame(a).to_csv())
        assert np.array_equal(found.cells, a)
        assert found.labels == [str(row) for row in range(shape[0])]


SPELLINGS = [
    ("0", "1"),
    ("0.0", "1.0"),
    ("FALSE", "TRUE"),
    ("f", "t"),
    ("No", "Yes"),
    ("n", "y"),
    ("0.00e+00", "1.00e+00"),
]
ODD_LABELS = [
    "007",
    "NA",
    "x y",
    "naïve",
    "名前",
    'a "b"',
    "semi;colon",
    "com,ma",
    "two\nlines",
    "bar|",
    "1.5",
]


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


@pytest.mark.parametrize("seed", range(300))
def test_random_dialects_read_back(seed, monkeypatch):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    monkeypatch.setattr(text, "CHUNK_BYTES", pick(50, 1000, 1 << 20))
    a = oracle.random_matrix(rng, pick(4, 9, 120), pick(3, 8, 70), 0.5, pick(0, 0, 0.1))
    a[0], a[-1] = np.arange(a.shape[1]) % 2, 1
    a[np.isnan(a).all(axis=1), 0] = 0
    separator, values, quotes_all = pick(*",;\t| "), pick(*SPELLINGS), pick(False, False, True)
    gap = pick("NA", "?", "nan", *[""] * 3 * (separator != " "))
    labels = pick(None, [pick(*ODD_LABELS) if i % 3 == 1 else f"row{i}" for i in range(len(a))])
    names = pick(None, [pick(*ODD_LABELS) if j % 3 == 1 else f"col{j}" for j in range(a.shape[1])])
    rows = [[gap if cell != cell else values[int(cell)] for cell in row] for row in a]
    rows = [[label, *row] for label, row in zip(labels, rows, strict=True)] if labels else rows
    rows = [[pick("", "name")] * bool(labels) + names, *rows] if names else rows

    def written(cell):
        needs_quotes = quotes_all or set(cell) & {separator, '"', "\n"} or separator == " " and not cell
        return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell

    joiner, ending = separator + pick("", "", " "), pick("", "", separator)
    lines = [joiner.join(map(written, row)) + ending for row in rows]
    lines.insert(int(rng.integers(len(lines))), pick("", "# a comment"))
    line_end, encoding = pick("\n", "\r\n", "\r"), pick("utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-le")
    data = (line_end.join(lines) + pick(line_end, "")).encode(encoding)
    found = read_text(pick(bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zstd)(data))
    np.testing.assert_array_equal(found.cells, a)
    assert (found.labels, found.names) == (labels, names)


@pytest.mark.parametrize(
    "content,words",
    [
        ("", ["is empty"]),
        ("a,b,c\n", ["a.txt"]),
        ("0,1,2,1\n1,0,1,1\n0,0,1,1\n", ["line 1, column 3", "'2'"]),
        ("2,1,0\n1,0,1\n0,0,1\n", ["line 1, column 1", "'2'"]),
        ("0,x,1\n1,0,1\n0,0,1\n", ["line 1, column 2", "'x'"]),
        ("0,1\n1,0\n2,1\n", ["line 3, column 1", "--row-labels"]),
        ("2\n0\n1\n", ["line 1"]),
        (BARE + "#DIV/0!,0,1\n", ["line 5, column 1"]),
        (BODY.replace("r", "Привет").encode("cp1251"), ["line 3", "--encoding"]),
        ("0,1\n1,0,1\n0,0,1\n", ["line 1", "2 cells"]),
        (",0,1\n0,1,1\n1,0,1\n", ["line 1", "--header or --no-header"]),
        ("a,b\n1,0,1\n0,1,1\n", ["line 1", "2 cells"]),
        ("1,0,1\n0,1\n", ["line 2", "2 cells"]),
        ("0,1\n1,0,1\n", ["cells"]),
        (BARE + "1,0,1,1\n", ["line 5", "4 cells"]),
        (BARE + "1,0,", ["line 5", "ends in the middle"]),
        ("p,1\nq,0,1\nr,0,0\n", ["line 1", "2 cells"]),
        ("a,age,b,town\n1,34,0,Oslo\n0,35,1,Bern\n", ["'age'", "'town'", "--one-hot"]),
        (",a,b\np,1,\nq,,1\n", ["--missing-as 0"]),
        (",a,b\np,x,\nq,,x\n", ["--missing-as 0"]),
        ("milk,bread\ntea\nmilk,tea,jam,ham\n", ["--format baskets"]),
        ("1 1\n2 1\n2 3\n3 2\n3 4\n", ["--format edges"]),
        ("user,item\nu1,tea\nu1,jam\nu2,tea\n", ["--format edges"]),
        (gzip.compress(BARE.encode() * 9000)[:-20], ["not a whole"]),
        (zstd(BARE.encode() * 9000)[:-3], ["not a whole"]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", ["neither text"]),
    ],
)
def test_refusals_name_the_place_and_the_remedy(content, words):
    with pytest.raises(InputError) as refusal:
        read_text(content)
    assert all(word in str(refusal.value) for word in ["a.txt", *words]), refusal.value


def test_bad_columns_are_all_named_however_late_they_come():
    with pytest.raises(InputError, match=r"line 400002, column 'a'.*'a' \('7'\), 'c' \('no!'\)"):
        read_text("a,b,c\n" + BARE * 100_000 + "7,0,1\n" + BARE * 100_000 + "0,1,no!\n")


@pytest.mark.parametrize(
    "content,options,expected",
    [
        ("2,1\n1,9\n", {"true": "2", "false": "1", "missing": "9"}, [[1, 0], [0, np.nan]]),
        (",a,b\np,x,\nq,,X\n", {"missing_as": 0}, [[1, 0], [0, 1]]),
        ("1,\n,1\n,\n", {"missing_as": 0}, [[1, 0], [0, 1], [0, 0]]),
        (",\n1,0\n,1\n", {}, [[np.nan, np.nan], [1, 0], [np.nan, 1]]),
        ("1,0,\n0,1,\n", {"missing": ""}, [[1, 0, np.nan], [0, 1, np.nan]]),
        ("a,b\n0.7,2\n0.5,-1\n", {"threshold": 0.5}, [[1, 1], [0, 0]]),
        ("5,7,9\n3,8,1\n", {"threshold": 6}, [[0, 1, 1], [0, 1, 0]]),
        ("a,age,b\n1,34,0\n", {"drop_columns": "age"}, [[1, 0]]),
        ("1,34,0\n0,35,1\n", {"drop_columns": "2"}, [[1, 0], [0, 1]]),
        ("0,1\n1,1\n", {"header": True}, [[1, 1]]),
        ("a b\np 0 1\nq 1 1\n", {"header": True}, [[0, 1], [1, 1]]),
        ("Title\n,a,b\np,0,1\nq,1,1\n", {"header": True}, [[0, 1], [1, 1]]),
        ("0,1\n1,0\n", {"row_labels": True}, [[1], [0]]),
        ("1:0\n0:1\n", {"delimiter": ":"}, [[1, 0], [0, 1]]),
        (
            "да,нет\nнет,да\n".encode("cp1251"),
            {"encoding": "cp1251", "true": "да", "false": "нет"},
            [[1, 0], [0, 1]],
        ),
    ],
)
def test_options(content, options, expected):
    np.testing.assert_array_equal(read_text(content, **options).cells, expected)


@pytest.mark.parametrize("decimal", ".,")
def test_a_threshold_on_many_different_numbers(decimal):
    values = np.random.default_rng(0).normal(size=(900, 12)).round(4)
    values[::7, 3], values[::5, 0] = np.nan, 1
    frame = pd.DataFrame(values, index=[f"{i}.5" for i in range(900)])
    found = read_text(frame.to_csv(sep=";", decimal=decimal, na_rep="NA") + "# the end\n", threshold=0.25)
    np.testing.assert_array_equal(found.cells, np.where(np.isnan(values), np.nan, values > 0.25))
    assert found.labels == list(frame.index)


@pytest.mark.parametrize("zero,one", SPELLINGS)
def test_long_files_in_every_spelling(zero, one):
    a = oracle.random_matrix(np.random.default_rng(0), 5000, 8, missing=0.01)
    words = np.where(np.isnan(a), "n/a", np.where(a == 1, one, zero))
    found = read_text("".join(f"é{i},{','.join(row)}\n" for i, row in enumerate(words)))
    np.testing.assert_array_equal(found.cells, a)
    assert found.labels[-1] == "é4999"


def test_a_number_that_reads_two_ways_is_refused():
    with pytest.raises(InputError, match="1,250"):
        read_text("a\tb\n1,250\t3\n7\t2\n", threshold=5)


def test_small_tables_with_empty_cells_keep_their_shape():
    rng = np.random.default_rng(0)
    for _ in range(300):
        a = oracle.random_matrix(rng, *rng.integers(2, 6, 2), missing=0.3)
        # Without such a row, an empty last column or an empty row would be skipped, as the manual says.
        a[rng.integers(len(a)), [0, -1]] = np.nan, 0
        content = "".join(",".join("" if x != x else f"{x:.0f}" for x in row) + "\n" for row in a)
        try:
            np.testing.assert_array_equal(read_text(content).cells, a, content)
        except InputError as error:
            assert "pandas' header" in str(error) and content.lstrip(",\n").startswith("0")


def test_one_hot():
    found = read_text("colour,ok,legs\nred,1,10\nblue,0,2\nred,1,\n", one_hot=True)
    assert found.names == ["colour=blue", "colour=red", "ok", "legs=2", "legs=10"]
    np.testing.assert_array_equal(found.cells, [[0, 1, 1, 0, 1], [1, 0, 0, 1, 0], [0, 1, 1, np.nan, np.nan]])


@pytest.mark.parametrize(
    "content,names",
    [
        ("# shop\nmilk, tea \n\ntea,tea\njam,milk,\n", ["milk", "tea", "jam"]),
        ("2 10 \n10\n11 2\n", ["2", "10", "11"]),
    ],
)
def test_baskets(content, names):
    found = read_text(content, format="baskets")
    assert found.names == names
    assert found.cells.tolist() == [[1, 1, 0], [0, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    "content,options",
    [
        ("p,a\nq,b\np,b\np,a\n", {}),
        ("Source,Target\r\np,a\r\nq,b\r\np,b\r\n", {}),
        ("% pairs\nwho what count\n  p  a  1\nq b 1\np b 1\nq a 0\n", {}),
        ("p\ta\t3\nq\tb\t2\np\tb\t9\nq\ta\t1\n", {"threshold": 1}),
        ("left,right\np,a\nq,b\np,b\n", {"header": True}),
    ],
)
def test_edges(content, options):
    found = read_text(content, format="edges", **options)
    assert (found.cells.tolist(), found.labels, found.names) == ([[1, 1], [0, 1]], ["p", "q"], ["a", "b"])


@pytest.mark.parametrize(
    "content,message",
    [
        ("left,right\np,a\nq,b\np,b\n", "--header or --no-header"),
        ("p,a,1\nq,a,2.5\n", "line 2, column 3.*--threshold"),
        ("p,a\np\nq,a\n", "line 2"),
        ("p,a,1\np,a,0\n", "twice"),
    ],
)
def test_unclear_edges_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_text(content, format="edges")
