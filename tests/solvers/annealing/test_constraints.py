import json
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import read_factors, write_matrix
from support.problems import with_and_without_missing

import bmf_cli

LIMITS = [
    {"max_row_factors": 1},
    {"max_row_factors": 2},
    {"max_factor_columns": 2},
    {"max_row_factors": 2, "max_factor_columns": 2},
    {"min_factor_columns": 3},
    {"min_factor_rows": 3},
]


def small_matrices(missing):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        a = oracle.random_matrix(rng, 4, 4, rng.uniform(0.5, 0.8), missing)
        a[0, 0] = 1
        yield np.vstack([a, a[:1]])


def keeps_to(result, limits, kept=0):
    heights, widths = result.U[:, kept:].sum(axis=0), result.V[kept:].sum(axis=1)
    is_used = heights > 0
    return (
        result.U.sum(axis=1).max() <= limits.get("max_row_factors", np.inf)
        and (widths <= limits.get("max_factor_columns", np.inf)).all()
        and (heights[is_used] >= limits.get("min_factor_rows", 1)).all()
        and (widths[is_used] >= limits.get("min_factor_columns", 1)).all()
    )


@with_and_without_missing
@pytest.mark.parametrize("limits", LIMITS, ids=str)
def test_the_cost_under_a_limit_against_brute_force(limits, missing):
    for a in small_matrices(missing):
        result = bmf_cli.factorize(a, 2, product="boolean", effort=0.1, **limits)
        assert keeps_to(result, limits)
        assert result.cost == oracle.cost(a, result.U, result.V, "boolean", 1) == oracle.limited_optimum(a, 2, **limits)


@with_and_without_missing
@pytest.mark.parametrize("limits", LIMITS[:4], ids=str)
def test_the_rank_under_a_limit_against_brute_force(limits, missing):
    for a in small_matrices(missing):
        result = bmf_cli.cover(a, effort=0.2, missing_as="missing", **limits)
        assert keeps_to(result, limits) and oracle.cost(a, result.U, result.V, "boolean", 1) == 0
        assert oracle.limited_optimum(a, len(result.V) - 1, from_below=True, **limits) > 0
        assert result.report["rank_lower_bound"] <= len(result.V)


@with_and_without_missing
@pytest.mark.parametrize("limits", [{}, {"max_factor_columns": 1}], ids=str)
def test_kept_factors_against_brute_force(limits, missing):
    kept = np.array([[1, 1, 0, 0]])
    excess = []
    for a in small_matrices(missing):
        result = bmf_cli.factorize(a, 3, product="boolean", keep=kept, effort=0.1, **limits)
        assert np.array_equal(result.V[:1], kept) and keeps_to(result, limits, kept=1)
        excess.append(result.cost - oracle.limited_optimum(a, 3, kept=kept, **limits))
        cover = bmf_cli.cover(a, keep=kept, effort=0.2, missing_as="missing", **limits)
        assert np.array_equal(cover.V[:1], kept) and oracle.cost(a, cover.U, cover.V, "boolean", 1) == 0
        assert len(cover.V) == 1 or oracle.limited_optimum(a, len(cover.V) - 1, True, kept=kept, **limits) > 0
    # With gaps, one optimum needs all three factors to change at once, which the search often misses.
    assert min(excess) == 0 and sum(excess) <= (missing > 0)


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@pytest.mark.parametrize("command", ["boolean -k 8", "boolean -k auto", "cover --size-weights 1,1,1,1"])
def test_limits_hold_under_every_goal_and_bind_apply(bmf, command, limits, form):
    write_matrix("a.csv", oracle.planted_roles(np.random.default_rng(0), 120, 40, 8, dropped=0.05)[0])
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in limits.items()]
    assert bmf(f"{command} a.csv --effort 0.02 -o r", *flags).status == 0
    assert keeps_to(bmf_cli.load("r"), limits) and bmf("verify r a.csv").report["ok"]
    assert bmf("apply r a.csv -o s").status == 0
    assert read_factors("s")[0].sum(axis=1).max() <= limits.get("max_row_factors", np.inf)


@pytest.mark.parametrize("mode", ["--stream", "--coreset-size 40"])
def test_limits_hold_on_a_summary(bmf, mode):
    write_matrix("a.csv", oracle.planted_roles(np.random.default_rng(0), 300, 40, 8, dropped=0.05)[0])
    assert bmf(f"boolean a.csv -k 6 --max-row-factors 1 --max-factor-columns 4 --effort 0.02 -o r {mode}").status == 0
    assert keeps_to(bmf_cli.load("r"), {"max_row_factors": 1, "max_factor_columns": 4})


@pytest.mark.parametrize(
    "option, value",
    [("max_row_factors", 1), ("max_factor_columns", 1), ("min_factor_rows", 70), ("min_factor_columns", 67)],
)
def test_verify_sees_a_broken_limit(bmf, a, option, value):
    report = bmf("boolean a.csv -k 6 --effort 0.01 -o r").report
    report["options"][option] = value
    Path("r/report.json").write_text(json.dumps(report))
    done = bmf("verify r a.csv")
    assert done.status == 1 and option.replace("_", "-") in done.err


@pytest.mark.parametrize(
    "line, word",
    [
        ("cover --max-row-factors 1 --max-factor-columns 2", "row 2"),
        ("cover --min-factor-rows 2", "--coverage"),
        ("cover --min-factor-rows 3 --coverage 0.99", "column 2"),
        ("boolean -k 2 --min-factor-rows 4", "only 3 rows"),
        ("boolean -k 2 --min-factor-columns 3 --max-factor-columns 2", "--min-factor-columns"),
        ("cover --product gf2 --max-row-factors 2", "Boolean"),
        ("frobenius -k 2 --max-row-factors 2", "--max-row-factors"),
    ],
)
def test_limits_that_cannot_be_met_are_refused(bmf, line, word):
    write_matrix("a.csv", np.array([[1, 0, 0], [1, 1, 1], [1, 0, 1]], float))
    assert bmf(f"{line} a.csv").refused(word)


@pytest.mark.parametrize(
    "line",
    [
        "boolean -k 8",
        "boolean -k 8 --stream",
        "boolean -k 70",
        "boolean -k 8 --max-row-factors 2",
        "kbmf-plus -k 8 --product boolean",
        "cover",
        "cover --coverage 0.9",
    ],
)
def test_no_row_holds_a_factor_that_it_does_not_need(bmf, line, form):
    a = oracle.planted_roles(np.random.default_rng(1), 80, 30, 12, dropped=0.1)[0]
    write_matrix("a.csv", a)
    effort = [] if line.startswith("kbmf") else ["--effort=0.01"]
    assert bmf(f"{line} a.csv -o r", *effort).status == bmf("apply r a.csv -o s").status == 0
    for folder in "rs":
        assert oracle.needless_ones(a, *read_factors(folder), from_below=line.startswith("cover")) == []


@pytest.mark.parametrize("rank", [2, 3])
def test_an_empty_kept_factor_counts_toward_the_rank(rank):
    a = oracle.random_matrix(np.random.default_rng(0), 20, 6)
    kept = np.array([[0, 0, 0, 0, 0, 0], [1, 1, 0, 0, 0, 0]])
    result = bmf_cli.factorize(a, rank, product="boolean", keep=kept, effort=0.01)
    assert len(result.V) == rank and np.array_equal(result.V[:2], kept)


def test_the_bound_beside_kept_factors_holds_though_ones_may_be_left_out(bmf):
    write_matrix("a.csv", np.array([[1, 1, 1], [1, 1, 1], [1, 0, 0]]))
    write_matrix("kept.csv", np.array([[1, 1, 1], [1, 0, 0]]))
    assert bmf("cover a.csv --keep kept.csv --size-weights 1,1,1,1 -o r").status == 0
    assert bmf("verify r a.csv").report["ok"]
    report = bmf("cover a.csv --keep kept.csv --size-weights 1,2,1,1 -o r").report
    assert [factor["rows"] for factor in report["factors"]] == [2, 0] and bmf("verify r a.csv").report["ok"]
