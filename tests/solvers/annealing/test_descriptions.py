import json
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import DISHES, read_factors, write_matrix
from support.problems import with_and_without_missing

import bmf_cli

COMMANDS = {"boolean": "boolean", "integer": "frobenius", "gf2": "gf2"}
every_product = pytest.mark.parametrize("product", COMMANDS)


def plant(product, rows=300, missing=0.0, seed=0):
    """Of rank 4."""
    rng = np.random.default_rng(seed)
    v = rng.integers(5, size=48) == np.arange(4)[:, None] if product == "integer" else rng.random((4, 48)) < 0.3
    a = (oracle.multiply(rng.random((rows, 4)) < 0.3, v, product) ^ (rng.random((rows, 48)) < 0.03)).astype(float)
    a[rng.random(a.shape) < missing] = np.nan
    return a


def check_bits(a, report, folder):
    u, v = read_factors(folder)
    for key, model in (("description_bits", "noise_model"), ("baseline_bits", "baseline_model")):
        assert report[key] == pytest.approx(
            oracle.description_bits(a, u, v, report[model], report["product"]), abs=0.01
        )
    assert report["cost"] == oracle.cost(a, u, v, report["product"], 2)


@every_product
@with_and_without_missing
@pytest.mark.parametrize("mode", ["", "--stream", "--stream --coreset-size 200"])
def test_a_planted_rank_is_found_and_its_bits_are_right(bmf, product, missing, mode):
    write_matrix("a.csv", a := plant(product, missing=missing))
    report = bmf(f"{COMMANDS[product]} a.csv -k auto --effort 0.1 -o r {mode}").report
    assert (report["rank"], report["options"]["rank"]) == (4, "auto")
    assert report["coreset"] == ({"kind": "even", "rows": 200} if "200" in mode else None)
    check_bits(a, report, "r")
    assert bmf("verify r a.csv").report["ok"]


@pytest.mark.parametrize("mode", ["", "--stream --coreset-size 400"])
def test_columns_that_are_only_popular_make_no_factor(bmf, form, mode):
    rng = np.random.default_rng(0)
    rates = np.append([0.9, 0.8, 0.3], 0.2 / np.arange(1, 40))
    write_matrix("a.csv", a := (rng.random((1000, 42)) < rates).astype(float))
    report = bmf(f"boolean a.csv -k auto --effort 0.1 -o r {mode}").report
    u, v = read_factors("r")
    assert u.all() and v.tolist() == [[1, 1] + [0] * 40]
    assert report["description_bits"] == report["baseline_bits"] and "own rates" in report["notes"][0]
    check_bits(a, report, "r")


@every_product
@pytest.mark.parametrize("density", [0, 0.2])
def test_noise_gets_the_one_empty_factor(product, density):
    a = oracle.random_matrix(np.random.default_rng(0), 200, 30, density)
    result = bmf_cli.factorize(a, "auto", product=product, effort=0.1)
    assert (result.U.shape, result.U.any(), result.V.any(), result.cost) == ((200, 1), False, False, a.sum())
    assert "own rates" in result.report["notes"][0]


def test_factors_that_are_less_than_half_full_are_found_in_sparse_data(form):
    rng = np.random.default_rng(0)
    u, v = rng.random((800, 5)) < 0.1, rng.random((5, 300)) < 0.08
    a = oracle.multiply(u, v, "boolean") * (rng.random((800, 300)) < 0.4)
    result = bmf_cli.factorize(a, "auto", product="boolean", effort=0.2)
    assert sorted(result.V.tolist()) == sorted(v.astype(int).tolist())


@pytest.mark.parametrize("mode", ["", "--stream --coreset-size 100"])
def test_from_below_no_zero_is_covered(bmf, mode):
    write_matrix("a.csv", a := plant("boolean", missing=0.1))
    report = bmf(f"boolean a.csv -k auto --from-below --effort 0.1 -o r {mode}").report
    assert report["covered_zeros"] == 0 and report["description_bits"] < report["baseline_bits"]
    check_bits(a, report, "r")


@every_product
@pytest.mark.parametrize("mode", ["", "--stream --coreset-size 200"])
def test_threads_change_no_byte(bmf, product, mode):
    write_matrix("a.csv", plant(product))
    line = f"{COMMANDS[product]} a.csv -k auto --effort 0.03 {mode}"
    assert bmf(f"{line} --threads 1").report["files"] == bmf(f"{line} --threads 5").report["files"]


def test_new_rows_get_the_cheapest_factors_at_the_stored_prices(bmf):
    a = plant("boolean", 400, missing=0.1)
    a[:, 0] = np.random.default_rng(1).random(400) < 0.9
    write_matrix("a.csv", a[:300])
    write_matrix("new.csv", a[300:])
    penalties = bmf("boolean a.csv -k auto --effort 0.1 -o r").report["prices"]
    assert penalties["factors"][4:] == [None] and bmf("apply r new.csv -o new").report["prices"] == penalties
    u, v = read_factors("new")
    bitmasks = oracle.all_bitmasks(4)
    inside = oracle.multiply(bitmasks, v[:4, penalties["columns"]], "boolean")
    for row, bitmask in zip(a[300:, penalties["columns"]], u, strict=True):
        paid = bitmasks @ penalties["factors"][:4] + inside @ (
            (row == 0) * penalties["covered_zero"] - (row == 1) * penalties["missed_one"]
        )
        assert bitmask[4] and paid[bitmasks.tolist().index(bitmask[:4].tolist())] == pytest.approx(paid.min())


def test_verify_counts_the_bits_again(bmf):
    report = bmf("boolean -k auto -o r", DISHES).report
    assert (report["rank"], report["cost"]) == (5, 7)
    Path("r/report.json").write_text(json.dumps(report | {"description_bits": report["description_bits"] - 1}))
    assert "description_bits" in bmf("verify r", DISHES).err


@every_product
def test_it_starts_from_given_factors_and_ends_on_time(bmf, product):
    write_matrix("a.csv", a := plant(product))
    first = bmf(f"{COMMANDS[product]} a.csv -k 4 --effort 0.1 -o r").report
    report = bmf(f"{COMMANDS[product]} a.csv -k auto --init r --time-limit 1e-4 -o s").report
    assert report["stopped_by"] == "time_limit" and report["rank"] == first["rank"]
    check_bits(a, report, "s")


@pytest.mark.parametrize(
    "line,word",
    [
        ("boolean --miss-cost 3", "--miss-cost"),
        ("kbmf-plus", "a number"),
        ("gf2 --method exact", "a number"),
        ("lp --eps 0.1", "--eps"),
        ("boolean --coreset lightweight", "--coreset"),
        ("boolean --stream --transpose", "other way round"),
    ],
)
def test_what_needs_a_given_rank_is_refused(bmf, a, line, word):
    assert bmf(f"{line} a.csv -k auto").refused(word)


@pytest.mark.parametrize("product", ["boolean", "integer"])
def test_dense_noise_has_no_factor_but_the_common_one(product):
    a = np.random.default_rng(0).random((150, 100)) < 0.95
    result = bmf_cli.factorize(a, "auto", product=product, effort=0.1)
    assert result.U.shape[1] == 1 and result.U.all()
