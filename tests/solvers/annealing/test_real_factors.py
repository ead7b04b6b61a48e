"""`-k auto` finds the factors that are there, and no others, however the rows and the columns differ."""

import numpy as np
import pytest
from support import oracle
from support.files import write_matrix
from support.problems import packed, with_and_without_missing

import bmf_cli
from bmf_cli.core.matrix import as_sparse
from bmf_cli.solvers.noise.shuffling import shuffled
from bmf_cli.solvers.noise.themes import LONGEST_ROW, MOST_PAIRS, rows_to_count

in_every_mode = pytest.mark.parametrize("mode", ["", "--stream", "--stream --coreset-size 900"])


def findings(result):
    """The factors that are neither empty nor of common columns, as U and V."""
    is_finding = np.array(result.report["noise_model"]["shares"]) > 0
    return result.U[:, is_finding], result.V[is_finding]


def auto(a, product="boolean", **options):
    return bmf_cli.factorize(a, "auto", product=product, **{"effort": 0.2} | options)


def best_jaccard(truths, found):
    """For each row of `truths`, that with the most alike row of `found`."""
    truths, found = truths[:, None].astype(bool), found.astype(bool)
    return ((truths & found).sum(axis=2) / (truths | found).sum(axis=2)).max(axis=1)


def programs(rng):
    """Four programs of genes, in cells whose depths vary tenfold."""
    u, v = rng.random((1200, 4)) < 0.2, np.arange(300) // 30 == np.arange(4)[:, None]
    depths, rates = 10 ** rng.uniform(-0.5, 0.5, 1200), np.exp(rng.normal(-2.5, 0.8, 300))
    return (rng.random((1200, 300)) < 1 - np.exp(-depths[:, None] * (rates + 1.5 * (u @ v)))).astype(float), u, v


def baskets(rng):
    """Short rows of very unequal sizes, with two themes whose buyers take under half of their items."""
    u, v = rng.random((6000, 2)) < 0.03, np.arange(60) // 4 == np.array([[3], [9]])
    sizes, rates = np.exp(rng.normal(0, 0.6, 6000)), 0.25 / np.arange(1, 61) ** 0.7
    return (rng.random((6000, 60)) < np.maximum(1 - np.exp(-np.outer(sizes, rates)), 0.45 * (u @ v))).astype(float), v


@pytest.mark.parametrize("product", ["boolean", "integer", "gf2"])
@pytest.mark.parametrize("seed", range(2))
def test_noise_with_uneven_rows_and_columns_has_no_factor(product, seed):
    result = auto(oracle.uneven_noise(np.random.default_rng(seed), 800, 120), product)
    assert len(findings(result)[1]) == 0 and "own rates" in result.report["notes"][0]


@pytest.mark.parametrize("product", ["integer", "gf2"])
def test_a_large_factor_of_chance_does_not_come_with_a_small_real_one(product):
    rng = np.random.default_rng(0)
    a = rng.random((600, 30)) < np.outer(rng.choice([0.2, 1.8], 600), [0.4] * 3 + [0.08] * 27)
    a[:, -5:] = (np.arange(600) < 45)[:, None]
    assert bmf_cli.factorize(a, 1, product=product, effort=0.1).V[0, :3].all()
    assert auto(a, product).V.tolist() == [[0] * 25 + [1] * 5]


@in_every_mode
def test_programs_are_found_whatever_the_depth_of_their_rows(bmf, mode):
    a, u, v = programs(np.random.default_rng(0))
    write_matrix("a.csv", a)
    report = bmf(f"boolean a.csv -k auto --effort 0.2 -o r {mode}").report
    found_u, found_v = findings(bmf_cli.load("r"))
    assert len(found_v) == 4 and len(report["noise_model"]["activities"]) > 3
    assert min(*best_jaccard(u.T, found_u.T), *best_jaccard(v, found_v)) >= 0.9
    saved = [factor["bits_saved"] for factor in bmf("show r a.csv").report["factors"]]
    assert mode.endswith("900") or saved == sorted(saved, reverse=True)


@pytest.mark.parametrize("flips", [0, 0.02])
def test_nested_roles_are_not_taken_for_activity(flips):
    rng = np.random.default_rng(0)
    a = np.arange(40) < 10 * rng.integers(1, 5, 300)[:, None]
    a = np.vstack([a, np.zeros((60, 40), bool)])
    result = auto(a ^ (rng.random(a.shape) < flips))
    assert len(result.V) == 4 and (oracle.multiply(result.U, result.V, "boolean") != a).mean() < 0.001


@pytest.mark.parametrize("flips", [0, 0.03])
def test_a_single_block_is_one_factor(flips):
    a = np.outer(np.arange(200) < 50, np.arange(60) < 20)
    result = auto(a ^ (np.random.default_rng(0).random(a.shape) < flips))
    assert np.array_equal(result.U @ result.V, a)


def test_themes_of_short_rows_are_found_and_a_shuffle_has_none():
    rng = np.random.default_rng(0)
    a, v = baskets(rng)
    assert sorted(findings(auto(a, effort=1))[1].tolist()) == sorted(v.astype(int).tolist())
    assert len(findings(auto(shuffled(as_sparse(packed(a)), rng).cells(), effort=1))[1]) == 0


@pytest.mark.parametrize(
    "lengths",
    [[100_000] * 40, [100_000] + [5] * 1000, [1000] * 5000, ([1000] + [1] * 49) * 1000],
    ids=["wide", "one long row", "many rows", "long rows in step with the sample"],
)
def test_the_pairs_that_themes_start_from_are_bounded_on_any_shape(lengths):
    lengths = np.array(lengths)
    counted = lengths[rows_to_count(lengths)]
    assert np.square(counted).sum() <= 2 * MOST_PAIRS
    assert len(counted) >= 20 or lengths.min() > LONGEST_ROW


def test_wide_noise_has_only_its_common_columns():
    a = np.random.default_rng(0).random((21, 150_000)) < 0.5
    result = auto(a, effort=0.01)
    assert len(findings(result)[1]) == 0 and np.array_equal(result.V, [a.sum(axis=0) > 10])


def test_themes_keep_to_the_limits():
    result = auto(baskets(np.random.default_rng(0))[0], effort=1, max_factor_columns=3, max_row_factors=1)
    assert result.V.sum(axis=1).tolist() == [3, 3] and result.U.sum(axis=1).max() == 1


def test_baskets_that_are_never_empty_have_no_theme():
    a = oracle.uneven_noise(np.random.default_rng(0), 8000, 25)
    assert len(findings(auto(a[a.any(axis=1)], effort=1))[1]) == 0


def test_programs_are_the_same_at_any_number_of_threads(bmf):
    write_matrix("a.csv", programs(np.random.default_rng(1))[0])
    one, five = (bmf(f"boolean a.csv -k auto --effort 0.05 --threads {threads}").report for threads in (1, 5))
    assert all(one[key] == five[key] for key in ("files", "noise_model", "description_bits"))


@with_and_without_missing
@pytest.mark.parametrize("is_local", [False, True])
def test_a_shuffle_keeps_the_totals_and_the_missing_cells(missing, is_local):
    rng = np.random.default_rng(0)
    a = oracle.planted(rng, 301, 40, 4, "boolean", 0.3, 0.02)[0].astype(float)
    a[rng.random(a.shape) < missing] = np.nan
    after = shuffled(as_sparse(packed(a)), rng, is_local)
    assert np.array_equal(after.known_cells(), ~np.isnan(a))
    assert all(np.array_equal(after.cells().sum(axis), np.nansum(a, axis)) for axis in (0, 1))
    assert (after.cells() != (a == 1)).mean() > 0.1
