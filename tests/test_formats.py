"""Binary formats, tables in memory, and inputs of several files."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import oracle
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
from files import write_matrix, write_table
from reading import read

from bmf_cli import InputError, bits

A = oracle.random_matrix(np.random.default_rng(0), 12, 70)
GAPS = oracle.random_matrix(np.random.default_rng(1), 12, 70, missing=0.1)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(bits, "BLOCK_CELLS", 350)


@pytest.mark.parametrize("dtype", ["bool", "int8", ">i4", "uint64", "float16", ">f8"])
@pytest.mark.parametrize("order", "CF")
def test_dense_arrays(dtype, order):
    expected = GAPS if "f" in dtype else A
    array = np.asarray(expected, dtype, order)
    np.save("a.npy", array)
    np.savez_compressed("a.npz", array)
    Path("renamed.dat").write_bytes(gzip.compress(Path("a.npy").read_bytes()))
    for given in (array, "a.npy", "a.npz", "renamed.dat"):
        np.testing.assert_array_equal(read(given).cells, expected)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_layouts_with_stored_zeros(layout):
    matrix = scipy.sparse.csr_array(np.ones(A.shape))
    matrix.data[:] = GAPS.reshape(-1)
    matrix = matrix.tobsr((3, 7)) if layout == "bsr" else matrix.asformat(layout)
    scipy.sparse.save_npz("a.npz", matrix)
    for given in (matrix, "a.npz"):
        np.testing.assert_array_equal(read(given).cells, GAPS)


def test_parquet_and_frames_keep_names_and_gaps():
    frame = pd.DataFrame(GAPS, index=[f"{i:03}" for i in range(12)])
    frame[1], frame[2] = frame[1].astype("boolean"), frame[2].map({0: "no", 1: "yes"}).astype("category")
    frame.rename(columns=str).to_parquet("a.parquet", row_group_size=5)
    for given in (frame, "a.parquet", pa.Table.from_pandas(frame.rename(columns=str).reset_index())):
        found = read(given)
        np.testing.assert_array_equal(found.cells, GAPS)
        assert (found.labels, found.names) == (list(frame.index), list(map(str, range(70))))


def test_matrix_market_and_matlab():
    symmetric = np.maximum(A[:, :12], A[:, :12].T)
    scipy.io.mmwrite("a.mtx", scipy.sparse.coo_array(symmetric), field="pattern", symmetry="symmetric")
    scipy.io.mmwrite("dense.mtx", A)
    scipy.io.savemat("a.mat", {"dense": GAPS, "sparse": scipy.sparse.csc_array(A)})
    np.testing.assert_array_equal(read("a.mtx").cells, symmetric)
    np.testing.assert_array_equal(read("dense.mtx").cells, A)
    np.testing.assert_array_equal(read("a.mat", key="dense").cells, GAPS)
    np.testing.assert_array_equal(read("a.mat", key="sparse").cells, A)
    with pytest.raises(InputError, match="--key: 'dense'.*'sparse'"):
        read("a.mat")


def test_workbooks():
    book = openpyxl.Workbook()
    for row in (
        [],
        [None, "A title"],
        [None, None, "a", "b"],
        [None, "007", 1.0, False],
        [None, "q", 0, None],
    ):
        book.active.append(row)
    book.create_sheet("unused")
    book.save("a.xlsx")
    found = read("a.xlsx")
    np.testing.assert_array_equal(found.cells, [[1, 0], [0, np.nan]])
    assert (found.labels, found.names) == (["007", "q"], ["a", "b"])
    book["unused"].append([1, 5])
    book.save("a.xlsx")
    with pytest.raises(InputError, match="--key: 'Sheet', 'unused'"):
        read("a.xlsx")
    with pytest.raises(InputError, match="row 1, column 2"):
        read("a.xlsx", key="unused")


def save_csr(**changes):
    parts = {"format": b"csr", "shape": [2, 3], "data": [1, 1], "indices": [0, 2], "indptr": [0, 1, 2]}
    np.savez("bad.npz", **parts | changes)


def save_declaring(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "|u1", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile("bad.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())


def save_cut(save):
    save(buffer := io.BytesIO())
    Path("bad.npz").write_bytes(buffer.getvalue()[:-30])


MARKET = "%%MatrixMarket matrix coordinate pattern general\n"


@pytest.mark.parametrize(
    "save,message",
    [
        (lambda: save_csr(indices=[0, 99]), r"row 2, column 100.*out of range"),
        (lambda: save_csr(indices=[0, -1]), "out of range"),
        (lambda: save_csr(indptr=[0, 5, 2]), "indptr"),
        (lambda: save_csr(indices=[1, 1], indptr=[0, 2, 2]), "row 1, column 2: '2'"),
        (lambda: save_csr(shape=[10**6, 10**6]), "declares"),
        (lambda: save_declaring((10**7, 10**6)), "truncated"),
        (lambda: np.savez("bad.npz", np.array([[{}]], object)), "pickled"),
        (lambda: np.savez("bad.npz", np.zeros((2, 2, 2))), "shape"),
        (lambda: np.savez("bad.npz", np.zeros((0, 2))), "empty"),
        (lambda: np.savez("bad.npz", [[0, 1], [0.5, 1]]), "row 2, column 1: '0.5'"),
        (lambda: np.savez("bad.npz", first=A, second=A), "--key"),
        (lambda: save_cut(lambda file: np.savez(file, A)), "not a whole"),
        (lambda: save_cut(lambda file: np.save(file, A)), "truncated"),
        (lambda: save_cut(pd.DataFrame(A).rename(columns=str).to_parquet), "not a whole"),
        (lambda: Path("bad.npz").write_text(MARKET + "9000000 9000000 1\n1 1\n"), "declares"),
        (lambda: Path("bad.npz").write_text(MARKET + "9 9 99999999999\n1 1\n"), "declares"),
        (lambda: Path("bad.npz").write_text(MARKET + "2 2 2\n1 1\n"), "bad.npz"),
        (lambda: Path("bad.npz").write_text(MARKET + "2 2 1\n1 3\n"), "bad.npz"),
    ],
)
def test_damaged_files_are_refused(save, message):
    save()
    with pytest.raises(InputError, match=message):
        read("bad.npz")


def test_a_folder_is_its_files_in_natural_order():
    Path("parts").mkdir()
    Path("parts/_SUCCESS").touch()
    write_matrix("parts/part-2.csv", GAPS[:5])
    np.save("parts/part-10.npy", GAPS[5:])
    np.testing.assert_array_equal(read("parts").cells, GAPS)


def test_parts_are_matched_by_name_or_refused():
    names = [f"c{j}" for j in range(70)]
    write_table("one.csv", GAPS[:5], "abcde", names)
    write_table("two.csv", GAPS[5:, ::-1], "fghijkl", names[::-1])
    write_table("other.csv", GAPS[5:], "fghijkl", ["new", *names[1:]])
    write_matrix("wide.csv", GAPS)
    write_matrix("narrow.csv", GAPS[:, 1:])
    np.testing.assert_array_equal(read(["one.csv", "two.csv"]).cells, GAPS)
    with pytest.raises(InputError, match="other.csv.*lacks 'c0' and adds 'new'"):
        read(["one.csv", "other.csv"])
    with pytest.raises(InputError, match="narrow.csv has 69 columns"):
        read(["wide.csv", "narrow.csv"])


def test_items_and_categories_are_pooled_across_files():
    Path("one.txt").write_text("tea,jam\njam,tea\n")
    Path("two.txt").write_text("ham,tea\n")
    assert read(["one.txt", "two.txt"], format="baskets").cells.tolist() == [[1, 1, 0], [1, 1, 0], [1, 0, 1]]
    Path("one.txt").write_text("ok,legs\n1,0\n")
    Path("two.txt").write_text("ok,legs\n0,4\n")
    assert read(["one.txt", "two.txt"], one_hot=True).cells.tolist() == [[1, 1, 0], [0, 0, 1]]
