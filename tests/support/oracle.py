"""Slow, obvious versions of what the package computes. Imports nothing from the package.

A matrix is a float array with NaN for a missing cell.
"""

import itertools

import numpy as np

OBJECTIVES = [("integer", 1), ("integer", 1.5), ("integer", 2), ("integer", 3), ("boolean", 1), ("gf2", 1)]

# Each product with errors that cost unequally.
UNEQUAL_COSTS = [
    (product, p, costs)
    for product, p in [("integer", 1.5), ("integer", 2), ("boolean", 1), ("gf2", 1)]
    for costs in ({"miss_cost": 3}, {"miss_cost": 0.3}, {"from_below": True})
    if product != "gf2" or "miss_cost" in costs
]


def multiply(u, v, product):
    counts = np.asarray(u, np.int64) @ np.asarray(v, np.int64)
    return {"integer": counts, "boolean": np.minimum(counts, 1), "gf2": counts % 2}[product]


def cell_losses(a, estimate, p, miss_cost=1, from_below=False):
    losses = np.nan_to_num(np.abs(a - estimate) ** p) * np.where(estimate < a, miss_cost, 1)
    return np.where(from_below & (estimate > a), np.inf, losses)


def cost(a, u, v, product, p, **costs):
    return cell_losses(a, multiply(u, v, product), p, **costs).sum()


def all_codes(rank):
    return np.array(list(itertools.product((0, 1), repeat=rank)))


def best_row_costs(a, v, product, p, column_weights=1, **costs):
    words = multiply(all_codes(len(v)), v, product)
    return np.array([(cell_losses(row, words, p, **costs) * column_weights).sum(axis=1).min() for row in a])


def optimum(a, rank, product, p, **costs):
    """The least cost of any factors, by trying every V along the shorter side."""
    a = a if a.shape[1] <= a.shape[0] else a.T
    every_v = all_codes(rank * a.shape[1]).reshape(-1, rank, a.shape[1])
    words = multiply(all_codes(rank), every_v, product)
    return sum(cell_losses(row, words, p, **costs).sum(axis=2).min(axis=1) for row in a).min()


def fewest_factors(a, product, spare=0):
    """That exceed no known cell, and miss at most `spare` ones."""
    if np.nansum(a) <= spare:
        return 0
    return next(rank for rank in itertools.count(1) if optimum(a, rank, product, 1, from_below=True) <= spare)


def is_fooling_set(a, cells):
    return all(a[i, j] == 1 for i, j in cells) and all(
        a[i, y] == 0 or a[x, j] == 0 for (i, j), (x, y) in itertools.combinations(cells, 2)
    )


def fullest_lines_cost(a, rank):
    return np.nansum(a) - max(np.sort(np.nansum(a, axis))[-rank:].sum() for axis in (0, 1))


def random_matrix(rng, rows, columns, density=0.5, missing=0.0):
    a = (rng.random((rows, columns)) < density).astype(float)
    a[rng.random(a.shape) < missing] = np.nan
    return a


def planted(rng, rows, columns, rank, product, density=0.3, flips=0.0):
    """A matrix near a product of random factors, and the number of flipped cells."""
    u, v = rng.random((rows, rank)) < density, rng.random((rank, columns)) < density
    noise = rng.random((rows, columns)) < flips
    return (np.minimum(multiply(u, v, product), 1) ^ noise).astype(float), int(noise.sum())


def planted_roles(rng, rows, columns, rank, dropped=0.0):
    """Each row has one to three small factors."""
    v = np.array([np.isin(np.arange(columns), rng.choice(columns, rng.integers(3, 9))) for _ in range(rank)])
    u = np.array([np.isin(np.arange(rank), rng.choice(rank, rng.integers(1, 4))) for _ in range(rows)])
    return multiply(u, v, "boolean") * (rng.random((rows, columns)) >= dropped).astype(float), u, v
