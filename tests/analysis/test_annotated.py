"""`bmf export` to AnnData."""

import json
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from support.files import DISHES, ROOT

import bmf_cli


@pytest.fixture
def cells():
    """Counts with two programs, in cells.h5ad."""
    rng = np.random.default_rng(0)
    kinds = rng.integers(3, size=150)
    counts = rng.poisson(np.where(kinds[:, None] == np.arange(30) // 8 + 1, 3, 0.05)).astype(np.float32)
    obs = pd.DataFrame(
        {"kind": pd.Categorical.from_codes(kinds, ["none", "B", "T"])}, [f"cell{row}" for row in range(150)]
    )
    data = anndata.AnnData(scipy.sparse.csr_matrix(counts), obs, pd.DataFrame(index=[f"g{gene}" for gene in range(30)]))
    data.layers["half"], data.uns["own"] = data.X / 2, "kept"
    data.write_h5ad("cells.h5ad")
    return data


def test_the_input_comes_back_with_the_result_in_it(bmf, cells):
    before = Path("cells.h5ad").read_bytes()
    report = bmf("boolean cells.h5ad --threshold 0 -k auto --effort 0.1 -o r").report
    assert bmf("export r cells.h5ad --attributes cells.h5ad -o out.h5ad").status == 0
    anndata.read_h5ad("out.h5ad").write_h5ad("again.h5ad")
    data, result = anndata.read_h5ad("again.h5ad"), bmf_cli.load("r")
    assert (
        (data.X != cells.X).nnz == 0
        and data.obs.equals(cells.obs)
        and data.uns["own"] == "kept"
        and "half" in data.layers
    )
    assert np.array_equal(data.obsm["X_bmf"], result.U) and np.array_equal(data.varm["bmf"], result.V.T)
    assert np.array_equal(data.obsm["bmf_probability"], result.memberships("cells.h5ad"))
    stored = data.uns["bmf"]
    assert all(stored[key] == report[key] for key in ("cost", "rank", "description_bits", "command"))
    assert stored["noise_model"]["outside"].tolist() == report["noise_model"]["outside"]
    assert sorted(stored["factors"]["rule"]) == ["kind=B", "kind=T"]
    assert bmf("export r cells.h5ad -o cells.h5ad --overwrite").refused("never changes")
    assert Path("cells.h5ad").read_bytes() == before


@pytest.mark.parametrize("is_large", [False, True])
def test_an_object_is_annotated_by_name(cells, monkeypatch, is_large):
    monkeypatch.setattr("bmf_cli.analysis.export.annotated.MOST_DENSE_CELLS", 0 if is_large else 1e9)
    result = bmf_cli.factorize(
        cells, 2, product="boolean", threshold=0, drop_rows=["cell1"], drop_columns=["g0"], effort=0.05
    )
    result.annotate(cells)
    cells.write_h5ad("out.h5ad")
    u, v = (side.toarray() if is_large else side for side in (cells.obsm["X_bmf"], cells.varm["bmf"]))
    assert np.array_equal(u, np.insert(result.U, 1, 0, axis=0)) and np.array_equal(
        v, np.insert(result.V.T, 0, 0, axis=0)
    )
    bmf_cli.factorize(cells, 2, product="gf2", threshold=0, effort=0.01).annotate(cells)
    assert "bmf_probability" not in cells.obsm and cells.uns["bmf"]["product"] == "gf2"
    with pytest.raises(bmf_cli.InputError):
        result.annotate(cells[::-1].copy())


def test_a_transposed_result_becomes_new_anndata(bmf, cells):
    bmf("boolean cells.h5ad --threshold 0 --transpose -k 2 --effort 0.01 -o r")
    bmf("export r cells.h5ad -o out.h5ad")
    assert np.array_equal(anndata.read_h5ad("out.h5ad").X.toarray(), cells.X.toarray().T > 0)


def test_another_format_becomes_new_anndata(bmf, a):
    bmf("lp a.csv -p 100 -k 3 --effort 0.01 -o r")
    bmf("export r a.csv -o out.h5ad")
    data = anndata.read_h5ad("out.h5ad")
    assert np.array_equal(data.X.toarray(), a, equal_nan=True) and [*data.obsm] == ["X_bmf"]


def test_attributes_become_obs_and_irregular_parts_of_the_report_become_json(bmf):
    access, staff = ROOT / "sample_data/access.csv", ROOT / "sample_data/staff.csv"
    bmf("export -o out.h5ad", ROOT / "tests/stored/schema-1-rules/staff", access, "--attributes", staff)
    data = anndata.read_h5ad("out.h5ad")
    assert data.obs["department"]["u02"] == "Finance" and data.var_names[0] == "mail:use"
    assert ["ledger:post", "budget:read"] in json.loads(data.uns["bmf"]["exclusive"])


@pytest.mark.parametrize("name", ["csv", "bicriteria"])
@pytest.mark.parametrize("suffix", ["h5ad", "html"])
def test_the_oldest_results_are_exported(bmf, name, suffix):
    assert bmf(f"export -o out.{suffix}", ROOT / "tests/stored/schema-1" / name, DISHES).report["rows"] == 20


@pytest.mark.parametrize("suffix", ["h5ad", "html"])
def test_plain_and_applied_factors_are_exported(bmf, suffix):
    bmf("boolean -k 5 --effort 0.05 -o r", DISHES)
    bmf("apply r -o applied", new := ROOT / "sample_data/new_dishes.csv")
    Path("r/report.json").unlink()
    assert bmf(f"export r --product boolean -o out.{suffix}", DISHES).report["rows"] == 20
    assert bmf(f"export applied -o out.{suffix}", new).report["rows"] == 3
