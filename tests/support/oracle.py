"""Slow, obvious versions of what the package computes. Imports nothing from the package.

A matrix is a float array with NaN for a missing cell.
"""

import itertools

import numpy as np

OBJECTIVES = [("integer", 1), ("integer", 1.5), ("integer", 2), ("integer", 3), ("boolean", 1), ("gf2", 1)]


def multiply(u, v, product):
    counts = np.asarray(u, np.int64) @ np.asarray(v, np.int64)
    return {"integer": counts, "boolean": np.minimum(counts, 1), "gf2": counts % 2}[product]


def cell_losses(a, estimate, p):
    return np.nan_to_num(np.abs(a - estimate) ** p)


def cost(a, u, v, product, p):
    return cell_losses(a, multiply(u, v, product), p).sum()


def all_codes(rank):
    return np.array(list(itertools.product((0, 1), repeat=rank)))


def best_row_costs(a, v, product, p, column_weights=1):
    words = multiply(all_codes(len(v)), v, product)
    return np.array([(cell_losses(row, words, p) * column_weights).sum(axis=1).min() for row in a])


def optimum(a, rank, product, p):
    """The least cost of any factors, by trying every V along the shorter side."""
    a = a if a.shape[1] <= a.shape[0] else a.T
    every_v = all_codes(rank * a.shape[1]).reshape(-1, rank, a.shape[1])
    words = multiply(all_codes(rank), every_v, product)
    return sum(cell_losses(row, words, p).sum(axis=2).min(axis=1) for row in a).min()


def random_matrix(rng, rows, columns, density=0.5, missing=0.0):
    a = (rng.random((rows, columns)) < density).astype(float)
    a[rng.random(a.shape) < missing] = np.nan
    return a


def planted(rng, rows, columns, rank, product, density=0.3, flips=0.0):
    """A matrix near a product of random factors, and the number of flipped cells."""
    u, v = rng.random((rows, rank)) < density, rng.random((rank, columns)) < density
    noise = rng.random((rows, columns)) < flips
    return (np.minimum(multiply(u, v, product), 1) ^ noise).astype(float), int(noise.sum())
