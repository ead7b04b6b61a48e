import numpy as np
import pytest
from support import oracle

from bmf_cli.core import bits
from bmf_cli.core.control import Stop
from bmf_cli.core.objective import Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.kernels.argmin.best_bitmasks import best_bitmasks
from bmf_cli.kernels.lines import Lines


def packed(a):
    return BitMatrix.from_cells(a == 1, ~np.isnan(a))


def solve(a, v, product, p, weights=None, **options):
    lines = Lines.of_rows(packed(a)) if weights is None else Lines.of_columns(packed(a.T), weights)
    found = best_bitmasks(lines, bits.bitmasks_of(bits.pack(v), a.shape[1]), len(v), Objective(product, p), **options)
    u = bits.unpack(found.bitmasks[:, None], len(v))
    true_costs = oracle.cell_losses(a, oracle.multiply(u, v, product), p) * (1 if weights is None else weights)
    np.testing.assert_allclose(found.costs, true_costs.sum(axis=1), atol=1e-6)
    return found


def near_span(rng, v, rows, product, noise, missing=0.0):
    a = np.minimum(oracle.multiply(rng.random((rows, len(v))) < 0.3, v, product), 1)
    a = (a ^ (rng.random(a.shape) < noise)).astype(float)
    a[rng.random(a.shape) < missing] = np.nan
    return a


@pytest.mark.parametrize("product,p", oracle.OBJECTIVES)
@pytest.mark.parametrize("width", [1, 63, 64, 65, 200])
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("heaviest", [None, 7, 10**6])
def test_argmin_equals_the_oracle(product, p, width, missing, heaviest):
    rng = np.random.default_rng([width, heaviest or 0])
    weights = heaviest and rng.integers(1, heaviest + 1, width)
    for rank, density, rows in [(1, 0.5, 1), (3, 0.5, 20), (6, 0.2, 20), (9, 0.1, 17)]:
        v = rng.random((rank, width)) < density
        a = near_span(rng, v, rows, product, 0.2, missing)
        found = solve(a, v, product, p, weights)
        expected = oracle.best_row_costs(a, v, product, p, 1 if weights is None else weights)
        np.testing.assert_allclose(found.costs, expected, atol=1e-6)
        assert found.proved.all()


@pytest.mark.parametrize("product", ["boolean", "gf2"])
@pytest.mark.parametrize("total_weight", [2**15 - 1, 2**15, 2**31 - 1, 2**31])
@pytest.mark.parametrize("rank", [2, 11])
def test_the_heaviest_lines_that_a_type_of_lane_takes_do_not_overflow(product, total_weight, rank):
    rng = np.random.default_rng(0)
    weights = np.append(np.ones(29, np.int64), total_weight - 29)
    a = np.vstack([np.ones(30), np.zeros(30), oracle.random_matrix(rng, 70, 30)])
    v = np.vstack([np.ones(30, bool), rng.random((rank - 1, 30)) < 0.3])
    assert np.array_equal(solve(a, v, product, 1, weights).costs, oracle.best_row_costs(a, v, product, 1, weights))


@pytest.mark.parametrize("product,p", oracle.OBJECTIVES)
@pytest.mark.parametrize("noise", [0.02, 0.4])
def test_pruning_and_high_bits_are_exact(product, p, noise):
    rng = np.random.default_rng(1)
    v = rng.random((14, 40)) < 0.2
    a = near_span(rng, v, 12, product, noise, 0.05)
    np.testing.assert_allclose(solve(a, v, product, p).costs, oracle.best_row_costs(a, v, product, p), atol=1e-6)


@pytest.mark.parametrize("product,p", oracle.OBJECTIVES)
@pytest.mark.parametrize("missing", [0, 0.03])
def test_proofs_above_the_exact_rank_are_true(product, p, missing):
    """Padding with empty factors changes the kernel but not the optimum, which the oracle can still find."""
    rng = np.random.default_rng(2)
    v = rng.random((10, 90)) < 0.25
    padded = np.zeros((64, 90), bool)
    padded[np.append(rng.choice(63, 9, replace=False), 63)] = v
    a = np.vstack([near_span(rng, v, 30, product, noise, missing) for noise in (0.02, 0.3)])
    found, expected = solve(a, padded, product, p), oracle.best_row_costs(a, v, product, p)
    assert found.proved.sum() >= 20
    np.testing.assert_allclose(found.costs[found.proved], expected[found.proved], atol=1e-6)


@pytest.mark.parametrize("product", ["boolean", "gf2"])
def test_rank_20_is_always_proved_and_rank_64_is_not(product):
    rng = np.random.default_rng(3)
    a = oracle.random_matrix(rng, 8, 300, 0.55)
    assert solve(a, rng.random((20, 300)) < 0.05, product, 1).proved.all()
    assert not solve(a, rng.random((64, 300)) < 0.05, product, 1).proved.all()


@pytest.mark.parametrize("product,p", oracle.OBJECTIVES)
def test_overdue_lines_keep_their_warm_start_and_claim_no_proof(product, p):
    rng = np.random.default_rng(4)
    a, v = oracle.random_matrix(rng, 30, 70, 0.7, 0.1), rng.random((8, 70)) < 0.4
    exact, stop = solve(a, v, product, p), Stop()
    stop.deadline = 0
    hurried = solve(a, v, product, p, warm_start=exact.bitmasks, stop=stop)
    np.testing.assert_allclose(hurried.costs, exact.costs)
    assert not hurried.proved.any()
    solve(a, v, product, p, warm_start=np.full(30, 255, np.uint64), stop=stop)


def test_threads_do_not_change_bitmasks():
    rng = np.random.default_rng(5)
    a, v = oracle.random_matrix(rng, 3000, 40), rng.random((16, 40)) < 0.5
    with Pool(2) as pool:
        assert np.array_equal(solve(a, v, "gf2", 1, pool=pool).bitmasks, solve(a, v, "gf2", 1).bitmasks)
