"""Each argument on its own, against brute force."""

import itertools
import math

import numpy as np
import pytest
from support import oracle
from support.problems import problem_of, small_cases, with_and_without_missing

from bmf_cli.solvers.proofs import neighbours
from bmf_cli.solvers.proofs.blocks import BlockBound
from bmf_cli.solvers.proofs.branching import Branching
from bmf_cli.solvers.proofs.fooling import SHARINGS, FoolingSetBound
from bmf_cli.solvers.proofs.medians import MedianBound
from bmf_cli.solvers.proofs.neighbours import NeighbourBound
from bmf_cli.solvers.proofs.spectral import SpectralBound

every_cost = pytest.mark.parametrize(
    "product,p,costs", [(*each, {}) for each in oracle.OBJECTIVES] + oracle.UNEQUAL_COSTS
)


def run_out(argument, best):
    for _ in range(25):
        if argument.least_work(best) < math.inf:
            argument.advance(best, argument.least_work(best))
    return argument.bound


@every_cost
@with_and_without_missing
def test_no_bound_is_above_the_optimum(product, p, costs, missing):
    shares = {}
    for a, rank in small_cases(7, missing, longest=30):
        optimum = oracle.optimum(a, rank, product, p, **costs)
        problem = problem_of(a, rank, product, p, **costs)
        problem = problem.on(problem.data.merge_columns()[0])  # so that both sides have weights
        best = problem.fit_u(np.random.default_rng(0).integers(2**rank, size=problem.data.shape[1], dtype=np.uint64))
        sides = (
            kind(problem, of_rows) for kind in (NeighbourBound, MedianBound, BlockBound) for of_rows in (True, False)
        )
        fooling = (FoolingSetBound(problem, sharing) for sharing in SHARINGS)
        for argument in (SpectralBound(problem), *sides, *fooling):
            bound = run_out(argument, best)
            assert bound <= optimum + 1e-9, argument.name
            shares[argument.name] = max(shares.get(argument.name, 0), bound / (optimum or 1))
        branching = Branching(problem)
        assert run_out(branching, best) == pytest.approx(optimum) == min(branching.found.cost, best.cost)
    assert min(shares["neighbours"], shares["medians"], shares["blocks"]) > 0.1
    assert (shares["fooling_sets"] > 0.1) == (product != "gf2")


@every_cost
@with_and_without_missing
def test_fooling_sets_that_share_zeros_stay_below_the_optimum(product, p, costs, missing):
    rng = np.random.default_rng(1)
    proved = set()
    for rank, width, density in itertools.product((1, 2), (5, 6), (0.1, 0.3, 0.6)):
        a = oracle.random_matrix(rng, 12, width, density, missing)
        a[range(width), range(width)] = 1
        a = np.repeat(a, rng.integers(1, 4, len(a)), axis=0)
        optimum = oracle.optimum(a, rank, product, p, **costs)
        problem = problem_of(a, rank, product, p, **costs)
        for sharing in SHARINGS:
            argument = FoolingSetBound(problem, sharing)
            argument.advance(None, 1e6)
            bound = argument.bound
            assert bound <= optimum + 1e-9
            proved |= {sharing} if bound else set()
    assert proved == (set() if product == "gf2" else {1} if costs.get("from_below") else set(SHARINGS))


@pytest.mark.parametrize("sharing", SHARINGS)
@with_and_without_missing
def test_fooling_sets_charge_no_cell_more_than_it_costs(sharing, missing):
    a = oracle.random_matrix(np.random.default_rng(sharing), 50, 40, 0.2, missing)
    argument = FoolingSetBound(problem_of(a, 3, "boolean", 1), sharing)
    argument.advance(None, 3e7)
    data = argument.problem.data
    cells = np.where(data.bits.known_cells(), data.bits.cells(), np.nan)
    ones = np.argwhere(cells == 1)
    charged = np.zeros(cells.shape)
    errors = 0
    for found in argument._sets:
        members = ones[found.ones]
        witnesses = {divmod(cell, 40) for cell in found.witnesses.tolist()}
        for (row, column), (other_row, other_column) in itertools.combinations(members.tolist(), 2):
            (witness,) = witnesses & {(row, other_column), (other_row, column)}
            assert cells[witness] == 0
            charged[witness] += found.copies / sharing
        charged[tuple(members.T)] += found.copies
        most_spared = max(size - math.comb(size, 2) / sharing for size in range(len(members) + 1))
        errors += found.copies * (len(members) - 3 * most_spared)
    assert (charged <= data.row_weights[:, None]).all()
    assert argument.bound == math.ceil(errors) > 0


@pytest.mark.parametrize("product", ["boolean", "gf2"])
@pytest.mark.parametrize("rank", [1, 2, 3, 4, 5])
def test_branching_on_bits_agrees_with_branching_on_costs(product, rank, monkeypatch):
    a = oracle.random_matrix(np.random.default_rng(rank), 700, rank + 2 + (rank < 4), 0.4, 0.05 * (rank % 2))
    problem = problem_of(a, rank, product, 1)
    best = problem.fit_u(problem.no_factors().v)

    def optimum():
        branching = Branching(problem)
        while branching.least_work(best) < math.inf:
            branching.advance(best, 1e7)
        return branching.bound

    on_bits = optimum()
    monkeypatch.setattr("bmf_cli.solvers.proofs.russian_dolls.FORK_WORK", 100)
    assert on_bits == optimum()
    monkeypatch.setattr("bmf_cli.solvers.proofs.russian_dolls.counts_wrong_cells", lambda _: False)
    assert on_bits == optimum() > 0


def slow_neighbour_bound(distances, groups, handicaps, price):
    total = -price * groups
    for i, row in enumerate(distances):
        near = sorted(distance - handicaps[j] for j, distance in enumerate(row) if j != i)
        shares = [
            (handicaps[i] + distance / size) / 2 + price / (size + 1)
            for size, distance in enumerate(itertools.accumulate(near), 1)
        ]
        total += min(price, *shares)
    return total


@with_and_without_missing
def test_the_neighbour_bound_is_what_its_formula_says(missing):
    rng = np.random.default_rng(0)
    distinct = oracle.random_matrix(rng, 45, 70, 0.3, missing)
    copies, handicaps = rng.integers(1, 4, 45), rng.integers(0, 20, 45)
    a = np.repeat(distinct, copies, axis=0)
    problem = problem_of(a, 2, "boolean", 1)
    found = neighbours.neighbour_bound(problem, problem.data.rows, problem.data.row_weights, handicaps, 100)
    distances = [[np.nansum(abs(row - other)) for other in a] for row in a]
    expected = max(
        slow_neighbour_bound(distances, 4, np.repeat(handicaps, copies), price)
        for price in neighbours.PRICES[150:] * np.nansum(a) / 3
    )
    least = next(m for m in itertools.count() if m >= expected + max(m - 4 * 70, 0) ** 2 / a.size)
    assert found == least > math.ceil(expected) > 0


@with_and_without_missing
@pytest.mark.parametrize("flips", [0.05, 0.15, 0.5])
def test_the_neighbour_bound_holds_where_many_rows_share_their_errors(flips, missing):
    rng = np.random.default_rng(0)
    a = (np.outer(rng.random(600) < 0.5, np.ones(10, bool)) ^ (rng.random((600, 10)) < flips)).astype(float)
    a[rng.random(a.shape) < missing] = np.nan
    problem = problem_of(a, 1, "boolean", 1)
    bound = run_out(NeighbourBound(problem, of_rows=True), problem.fit_u(np.ones(10, np.uint64)))
    optimum = oracle.optimum(a, 1, "boolean", 1)
    assert optimum / 3 < bound <= optimum
