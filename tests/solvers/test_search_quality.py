"""The search must not get weaker: its results on made-up matrices of different kinds, at a fixed effort.

Budgets count work and not time, so these figures are the same on any machine. Each recorded figure is a sum over
SEEDS. If a change lowers one, record the new figure. If it raises one, run the benchmarks before you accept that.
"""

from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse
from support import oracle

import bmf_cli

SEEDS = (0, 1, 2)


def noise(rng):
    return oracle.random_matrix(rng, 120, 50)


def overlapping_blocks(rng):
    return oracle.planted(rng, 200, 60, 24, "boolean", density=0.15, flips=0.05)[0]


def parities(rng):
    return oracle.planted(rng, 150, 50, 14, "gf2", flips=0.12)[0]


def votes_with_absences(rng):
    a = rng.normal(size=(200, 4)) @ rng.normal(size=(4, 40)) + rng.normal(size=(200, 40)) > 0
    return np.where(rng.random(a.shape) < 0.2, np.nan, a)


def one_hot_categories(rng):
    kinds = rng.integers(4, size=(30, 15))[rng.integers(30, size=300)]
    values = np.where(rng.random(kinds.shape) < 0.2, rng.integers(4, size=kinds.shape), kinds)
    return np.eye(4)[values].reshape(300, -1)


def baskets(rng):
    return scipy.sparse.csr_array(oracle.planted(rng, 400, 400, 200, "boolean", density=0.02, flips=0.002)[0])


def permissions(rng):
    return oracle.planted_roles(rng, 300, 80, 40, dropped=0.1)[0]


class Case(NamedTuple):
    matrix: object
    options: dict
    figure: str  # the key of the report
    effort: float
    recorded: float


CASES = {
    "noise, integer": Case(noise, {"k": 12}, "cost", 0.1, 4765),
    "blocks, Boolean": Case(overlapping_blocks, {"k": 16, "product": "boolean"}, "cost", 0.1, 3985),
    "parities, GF(2)": Case(parities, {"k": 10, "product": "gf2"}, "cost", 0.1, 5374),
    "missing cells, L1": Case(votes_with_absences, {"k": 10, "p": 1}, "cost", 0.1, 3496),
    "unequal costs": Case(one_hot_categories, {"k": 20, "product": "boolean", "miss_cost": 2}, "cost", 0.1, 9333),
    "baskets, high rank": Case(baskets, {"k": 80, "product": "boolean"}, "cost", 0.05, 14867),
    "limits": Case(overlapping_blocks, {"k": 24, "product": "boolean", "max_row_factors": 2}, "cost", 0.05, 5278),
    "automatic rank": Case(one_hot_categories, {"k": "auto", "product": "boolean"}, "description_bits", 0.1, 32566.45),
    "fewest factors": Case(noise, {"coverage": 0.9}, "rank", 0.05, 133),
    "least size": Case(permissions, {"minimize": "size"}, "size", 0.05, 4947),
}


def score(case, seed, effort):
    solve = bmf_cli.factorize if "k" in case.options else bmf_cli.cover
    return solve(case.matrix(np.random.default_rng(0)), seed=seed, effort=effort, **case.options).report[case.figure]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_search_is_as_good_as_recorded(case):
    assert round(sum(score(case, seed, case.effort) for seed in SEEDS), 2) <= case.recorded
