"""Probabilities of cells and of memberships, filling, and suggestions."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import DISHES, ROOT, csv_rows, read_factors, write_matrix, write_table

import bmf_cli


def noisy_blocks(rng, rows=400):
    """The probability of a one in each cell, and U."""
    u, v = rng.random((rows, 3)) < 0.3, np.arange(40) // 10 == np.arange(3)[:, None]
    return np.where(u @ v, 0.8, 0.05), u


def gradients(rng, rows=400):
    """Probabilities that no few Boolean factors can give."""
    return 1 / (1 + np.exp(-rng.normal(size=(rows, 3)) @ rng.normal(size=(3, 40)))), None


def log_loss(probabilities, values):
    return -np.log(np.where(values, probabilities, 1 - probabilities)).mean()


def suggestions(done):
    assert (done.status, done.err) == (0, "")
    return list(csv.DictReader(io.StringIO(done.out.decode())))


@pytest.mark.parametrize("truth,allowance", [(noisy_blocks, 1.06), (gradients, 1.15)])
@pytest.mark.parametrize("rank", ["auto", 3])
def test_hidden_cells_are_predicted_nearly_as_well_as_by_the_truth(bmf, truth, allowance, rank):
    rng = np.random.default_rng(0)
    chances, _ = truth(rng)
    cells, is_hidden = rng.random(chances.shape) < chances, rng.random(chances.shape) < 0.2
    write_matrix("a.csv", np.where(is_hidden, np.nan, cells))
    bmf(f"boolean a.csv -k {rank} --effort 0.1 -o r")
    bmf("reconstruct r a.csv --probabilities -o p.npy")
    found, values = np.load("p.npy")[is_hidden], cells[is_hidden]
    assert log_loss(found, values) < allowance * log_loss(chances[is_hidden], values)
    gaps = np.bincount((found * 10).astype(int), found - values)
    assert np.abs(gaps).sum() / len(found) < 0.025
    bmf("reconstruct r a.csv --fill -o filled.npy")
    assert np.array_equal(np.load("filled.npy"), np.where(is_hidden, np.load("p.npy") > 0.5, cells))


def test_rare_columns_of_noise_are_filled_with_zeros(bmf):
    rng = np.random.default_rng(0)
    write_matrix("a.csv", a := oracle.random_matrix(rng, 300, 40, 0.15, 0.2))
    bmf("boolean a.csv -k 10 --effort 0.05 -o r")
    bmf("reconstruct r a.csv --fill -o filled.npy")
    assert np.load("filled.npy")[np.isnan(a)].mean() < 0.002


def test_a_cover_fills_with_its_product(bmf):
    write_matrix("a.csv", a := oracle.random_matrix(np.random.default_rng(0), 30, 12, 0.4, 0.2))
    bmf("cover a.csv --missing unknown --effort 0.05 -o r")
    bmf("reconstruct r a.csv --fill -o filled.npy")
    assert np.array_equal(np.load("filled.npy"), oracle.multiply(*read_factors("r"), "boolean"))
    assert np.isnan(a).any()


def test_probabilities_are_laid_out_like_the_input(bmf):
    bmf("boolean -k auto -o r", DISHES)
    bmf("reconstruct r --probabilities -o p.csv", DISHES)
    written, original = np.array(csv_rows("p.csv")), np.array(csv_rows(DISHES))
    assert (written[0] == original[0]).all() and (written[:, 0] == original[:, 0]).all()
    assert written[1:, 1:].astype(float) == pytest.approx(bmf_cli.load("r").probabilities(DISHES), abs=1e-5)
    assert bmf("reconstruct r --probabilities").refused("need the input")


def test_memberships_are_probabilities_of_the_planted_factors():
    rng = np.random.default_rng(0)
    chances, u = noisy_blocks(rng)
    a = (rng.random(chances.shape) < chances).astype(float)
    a[0] = np.nan
    result = bmf_cli.factorize(a[1:], "auto", product="boolean", effort=0.1)
    found = result.memberships(a)[:, np.argsort(result.V.argmax(axis=1))]
    assert np.abs(found - u)[1:].mean() < 0.01
    assert found[0] == pytest.approx(u.mean(axis=0), abs=0.01)  # of a row that says nothing


@pytest.mark.parametrize("rank", ["auto", 3])
@pytest.mark.parametrize("truth", [noisy_blocks, gradients])
def test_suggestions_are_the_likeliest_columns_that_a_row_lacks(bmf, form, rank, truth):
    rng = np.random.default_rng(0)
    chances, _ = truth(rng, 150)
    write_matrix("a.csv", a := np.where(rng.random(chances.shape) < 0.05, np.nan, rng.random(chances.shape) < chances))
    bmf(f"boolean a.csv -k {rank} --effort 0.1 -o r")
    probabilities = np.where(a == 1, 0, bmf_cli.load("r").probabilities(a))
    found = suggestions(bmf("suggest r a.csv --top 4"))
    rows, columns, listed = (np.array([float(line[key]) for line in found]) for key in ("row", "column", "probability"))
    assert np.array_equal(rows, np.arange(1, 151).repeat(4))
    assert listed == pytest.approx(probabilities[rows.astype(int) - 1, columns.astype(int) - 1], abs=1e-4)
    assert listed == pytest.approx(-np.sort(-probabilities)[:, :4].ravel(), abs=1e-4)
    assert suggestions(bmf("suggest r a.csv --top 4 --threads 1")) == found


@pytest.mark.parametrize("rank", ["auto", 5])
def test_a_single_basket_gets_the_rest_of_its_factor(bmf, rank):
    rows = csv_rows(DISHES)
    baskets = ([name for name, cell in zip(rows[0], row, strict=True) if cell == "1"] for row in rows[1:])
    Path("all.csv").write_text("".join(",".join(basket) + "\n" for basket in baskets))
    Path("one.txt").write_text("ginger,rice,garlic\n")
    bmf(f"boolean all.csv --format baskets -k {rank} -o r")
    [found] = suggestions(bmf("suggest r one.txt --top 1"))
    assert (found["row"], found["column"]) == ("1", "soy sauce") and float(found["probability"]) > 0.5
    assert "of which this row has" in found["reason"] and "ginger" in found["reason"]
    assert suggestions(bmf("suggest r - --top 1", stdin=b"ginger,rice,garlic\n")) == [found]
    [listed] = bmf_cli.load("r").suggest([["ginger", "rice", "garlic"]], top=1)
    assert listed == found | {"probability": float(found["probability"])}


def test_names_stay_text_in_suggestions(bmf):
    write_table("a.csv", np.array([[1, 0], [1, 1], [1, 1]]), ["=1+1", "b", "c"], ["x", "@a,b"])
    bmf("boolean a.csv -k 1 -o r")
    assert bmf("suggest r a.csv -o s.csv").report["rows"] == 3
    assert [line[:2] for line in csv_rows("s.csv")] == [["row", "column"], ["'=1+1", "'@a,b"]]
    assert bmf("suggest r a.csv -o a.csv").refused("is an input")
    assert bmf("suggest r a.csv -o s.parquet").refused("CSV")
    assert bmf("suggest r a.csv --top 0").refused("--top")


@pytest.mark.parametrize("line", ["suggest r a.csv", "reconstruct r a.csv --probabilities"])
def test_other_products_have_no_probabilities(bmf, a, line):
    bmf("gf2 a.csv -k 2 --effort 0.01 -o r")
    assert bmf(line).refused("gf2 product", "bmf boolean")


@pytest.mark.parametrize("name", ["schema-1-models/auto", "schema-1-roles/cover", "schema-1-roles/rank-70"])
def test_older_results_have_probabilities(name):
    access, result = ROOT / "sample_data/access.csv", bmf_cli.load(ROOT / "tests/stored" / name)
    is_covered = oracle.multiply(result.U, result.V, "boolean") > 0
    probabilities = result.probabilities(access)
    assert probabilities[is_covered].mean() > 0.7 and probabilities[~is_covered].mean() < 0.1
