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
