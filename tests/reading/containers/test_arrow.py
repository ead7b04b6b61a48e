import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support.reading import read
from support.samples import GAPS

pytestmark = pytest.mark.usefixtures("small_blocks")


def test_parquet_and_frames_keep_names_and_gaps():
    frame = pd.DataFrame(GAPS, index=[f"{i:03}" for i in range(12)])
    frame[1], frame[2] = frame[1].astype("boolean"), frame[2].map({0: "no", 1: "yes"}).astype("category")
    frame.rename(columns=str).to_parquet("a.parquet", row_group_size=5)
    for given in (frame, "a.parquet", pa.Table.from_pandas(frame.rename(columns=str).reset_index())):
        found = read(given)
        np.testing.assert_array_equal(found.cells, GAPS)
        assert (found.labels, found.names) == (list(frame.index), list(map(str, range(70))))


@pytest.mark.parametrize(
    "index,labels",
    [
        (pd.RangeIndex(3), None),
        (pd.RangeIndex(3, name="n"), ["0", "1", "2"]),
        (pd.RangeIndex(5, 11, 2), ["5", "7", "9"]),
        (pd.period_range("2020-11", periods=3, freq="M"), ["2020-11", "2020-12", "2021-01"]),
        (pd.period_range("2020Q4", periods=3, freq="Q"), ["2020Q4", "2021Q1", "2021Q2"]),
        (pd.Index([b"p", b"q", b"r"]), ["p", "q", "r"]),
    ],
)
def test_any_index_gives_the_labels(index, labels):
    pd.DataFrame(np.eye(3), index, list("abc")).to_parquet("a.parquet")
    assert read("a.parquet").labels == labels


def test_a_column_of_labels_comes_before_a_range_index():
    pd.DataFrame({"who": list("pqr"), "a": [1, 0, 1]})[1:].to_parquet("a.parquet")
    assert read("a.parquet").labels == ["q", "r"]


def test_parts_with_unlike_indexes_are_judged_together():
    frame = pd.DataFrame(np.eye(5), columns=list("abcde"))
    frame[:2].to_parquet("one.parquet")
    frame.loc[[4, 2, 3]].to_parquet("two.parquet")
    assert read(["one.parquet", "two.parquet"]).labels == list("01423")
