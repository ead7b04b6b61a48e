import numpy as np
import pytest
from support import oracle

import bmf_cli
from bmf_cli.core import bits
from bmf_cli.core.objective import Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.starts.parity import ParityChecks


def plant(rows, columns, rank, noise, missing=0.0):
    """With the flips among its known cells."""
    rng = np.random.default_rng(0)
    clean = rng.integers(2, size=(rows, rank)) @ rng.integers(2, size=(rank, columns)) % 2
    flips, gaps = (rng.random(clean.shape) < share for share in (noise, missing))
    return np.where(gaps, np.nan, clean != flips), int(np.sum(flips & ~gaps))


def checks_of(a, sizes):
    problem = Problem(WeightedMatrix.of(BitMatrix.from_cells(a > 0)), sizes[0], Objective("gf2"))
    checks = ParityChecks(problem, np.random.default_rng(0))
    checks.search(sizes, 2e7)
    return checks


@pytest.mark.parametrize("shape,missing", [((1200, 200), 0), ((200, 1200), 0), ((1200, 200), 0.01)])
@pytest.mark.parametrize("rank,noise", [(24, 0.02), (64, 0.002)])
def test_a_dense_plant_is_found(shape, missing, rank, noise):
    a, flips = plant(*shape, rank, noise, missing)
    assert bmf_cli.factorize(a, rank, product="gf2", effort=0.1).cost <= flips


@pytest.mark.parametrize("options", [{"k": "auto"}, {"k": 30}, {"k": 26, "stream": True, "coreset_size": 1500}])
def test_it_is_found_without_its_rank_or_in_a_stream(options):
    a, flips = plant(3000, 150, 26, 0.01)
    result = bmf_cli.factorize(a, product="gf2", effort=0.05, **options)
    assert result.cost <= flips and result.report["rank"] == (30 if options["k"] == 30 else 26)


def test_rows_and_columns_may_repeat():
    a, _ = plant(600, 100, 24, 0.01)
    clean, _ = plant(600, 100, 24, 0)
    rng = np.random.default_rng(1)
    cells = np.ix_(*(np.repeat(np.arange(count), rng.integers(1, 4, count)) for count in a.shape))
    assert bmf_cli.factorize(a[cells], 24, product="gf2", effort=0.1).cost <= np.sum(a[cells] != clean[cells])


def test_every_check_holds_in_the_plant_and_noise_has_none():
    checks = checks_of(plant(1500, 90, 12, 0.03)[0], [12])
    sets = bits.unpack(checks.sets, 90)
    assert len(sets) == 90 - 12 and checks.rank == 12
    assert not (plant(1500, 90, 12, 0)[0][:, checks._columns] @ sets.T % 2).any()
    assert checks_of(oracle.random_matrix(np.random.default_rng(0), 1500, 90, 0.5), [12, 30]).factors(12) is None
