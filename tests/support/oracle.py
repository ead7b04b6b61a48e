"""Slow, obvious versions of what the package computes. Imports nothing from the package.

A matrix is a float array with NaN for a missing cell.
"""

import functools
import itertools
import math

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


def all_bitmasks(rank):
    return np.array(list(itertools.product((0, 1), repeat=rank)))


def best_row_costs(a, v, product, p, column_weights=1, **costs):
    words = multiply(all_bitmasks(len(v)), v, product)
    return np.array([(cell_losses(row, words, p, **costs) * column_weights).sum(axis=1).min() for row in a])


def optimum(a, rank, product, p, **costs):
    """The least cost of any factors, by trying every V along the shorter side, in one order of its rows."""
    a = a if a.shape[1] <= a.shape[0] else a.T
    every_v = np.array(list(itertools.combinations_with_replacement(all_bitmasks(a.shape[1]), rank)))
    words = multiply(all_bitmasks(rank), every_v, product)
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


def uneven_noise(rng, rows, columns):
    """Independent cells, in rows whose depths vary tenfold and in columns of very unequal rates."""
    depths, rates = 10 ** rng.uniform(-0.5, 0.5, rows), np.exp(rng.normal(-2.3, 1, columns))
    return (rng.random((rows, columns)) < 1 - np.exp(-np.outer(depths, rates))).astype(float)


def subset_bits(total, chosen):
    return math.log2(total + 1) + math.log2(math.comb(int(total), int(chosen)))


def row_likelihoods(a, sets, v, model, product):
    """The probability of each row of `a` together with each of the sets of factors and each activity."""
    shares, outside = np.array(model["shares"]), np.array(model["outside"])
    inside = np.maximum(outside, model["usual_inside"])
    inside[model["own_columns"]] = model["own_inside"]
    sets = sets * (shares > 0)
    rates = np.where(multiply(sets, v, product) > 0, inside, outside)
    chances = 1 / (1 + 2.0 ** -(rates[:, None, :] + np.array(model["activities"])[:, None]))
    cells = np.where(a[:, None, None] == 1, chances, np.where(a[:, None, None] == 0, 1 - chances, 1)).prod(axis=3)
    priors = np.where(sets, shares, 1 - shares).prod(axis=1)
    return cells * priors[:, None] * model["weights"] / sum(model["weights"])


def row_bits(a, u, v, model, product):
    """The bits of all rows by the formula of docs/noise.md, cell by cell."""
    shares, outside, activities = (np.array(model[key]) for key in ("shares", "outside", "activities"))
    inside = np.maximum(outside, model["usual_inside"])
    inside[model["own_columns"]] = model["own_inside"]
    v = v * (shares > 0)[:, None]
    bits = 0
    for row, held in zip(a, u, strict=True):
        likelihoods = row_likelihoods(row[None], held[None], v, model, product)[0, 0]
        depths = held.astype(int) @ v
        odds = 2.0 ** (np.array([outside, inside])[:, :, None] + activities)
        ratios = np.where(row[:, None] == 1, odds[1] / odds[0], 1) * (1 + odds[0]) / (1 + odds[1])
        for factor in np.flatnonzero(shares) if product == "boolean" else ():
            cells = (v[factor] > 0) & ~np.isnan(row)
            if held[factor] and (cells & (row == 1) & (depths > 1)).any():
                continue
            powers = (
                depths == 1 if held[factor] else np.where(row == 1, (depths == 0) / np.maximum(v.sum(axis=0), 1), 1)
            )
            gain = shares[factor] / (1 - shares[factor]) * (ratios[cells] ** powers[cells, None]).prod(axis=0)
            likelihoods = likelihoods * (1 + (1 / gain if held[factor] else gain))
        bits -= math.log2(likelihoods.sum())
    return bits


def description_bits(a, u, v, model, product):
    """The bits of the rows, and of V and the parameters of a report's `noise_model` or `baseline_model`."""
    rows, columns = a.shape

    def parameter(observations):
        return math.log2(2 * observations + 2) / 2

    u, v = u[:, : len(model["shares"])], v[: len(model["shares"])]
    shares, levels = np.array(model["shares"]), len(model["activities"])
    counted = v[shares > 0]
    bits = math.log2((len(counted) + 1) * (len(counted) + 2)) + columns * parameter(rows) + 1
    if levels > 1:
        bits += subset_bits(13, levels) + (levels - 1) * parameter(rows / levels)
    if len(counted):
        own = [column for column in model["own_columns"] if counted[:, column].any()]
        bits += sum(subset_bits(columns, width) + parameter(rows) for width in counted.sum(axis=1))
        bits += parameter(rows * shares @ v.sum(axis=1)) + subset_bits(counted.any(axis=0).sum(), len(own))
        bits += sum(parameter(rows * (1 - np.prod(1 - shares[v[:, column] > 0]))) for column in own)
    return bits + row_bits(a, u, v, model, product)


def size(u, v, weights=(1, 1, 1)):
    return weights[0] * (u.any(axis=0) | v.any(axis=1)).sum() + weights[1] * u.sum() + weights[2] * v.sum()


def least_size(a, weights=(1, 1, 1), most_factors=math.inf):
    """Of any Boolean cover, by trying every factor on the first one that is left. A fourth weight is a missed one's."""
    rows, columns = ([np.flatnonzero(bitmask) for bitmask in all_bitmasks(length)[1:]] for length in a.shape)
    factors = [
        (frozenset(itertools.product(r, c)), weights[0] + weights[1] * len(r) + weights[2] * len(c))
        for r, c in itertools.product(rows, columns)
        if not (a[np.ix_(r, c)] == 0).any()
    ]

    @functools.cache
    def least(left, room):
        if not left:
            return 0
        one = min(left)
        ways = [price + least(left - cells, room - 1) for cells, price in factors if one in cells and room > 0]
        return min(ways + [weight + least(left - {one}, room) for weight in weights[3:]], default=math.inf)

    return least(frozenset(zip(*np.nonzero(a == 1), strict=True)), most_factors)


def feasible_factors(columns, rank, kept=(), max_factor_columns=math.inf, min_factor_columns=1):
    """Every V of at most that rank that starts with the kept factors."""
    bitmasks = [
        bitmask for bitmask in all_bitmasks(columns) if min_factor_columns <= bitmask.sum() <= max_factor_columns
    ]
    for count in range(rank - len(kept) + 1):
        for more in itertools.combinations(bitmasks, count):
            yield np.array([*kept, *more], np.int64).reshape(-1, columns)


def limited_optimum(a, rank, from_below=False, max_row_factors=math.inf, min_factor_rows=1, kept=(), **limits):
    """The least Boolean cost under the limits."""
    best = math.inf
    for v in feasible_factors(a.shape[1], rank, kept, **limits):
        bitmasks = np.array(
            [bitmask for bitmask in itertools.product((0, 1), repeat=len(v)) if sum(bitmask) <= max_row_factors]
        )
        estimates = (bitmasks @ v > 0).astype(np.int64)
        costs = np.array([cell_losses(row[None], estimates, 1, from_below=from_below).sum(axis=1) for row in a])
        if min_factor_rows == 1:
            best = min(best, costs.min(axis=1).sum())
            continue
        choices = np.array(list(itertools.product(range(len(bitmasks)), repeat=len(a))))
        heights = bitmasks[choices].sum(axis=1)[:, len(kept) :]
        is_feasible = ((heights == 0) | (heights >= min_factor_rows)).all(axis=1)
        best = min(best, costs[np.arange(len(a)), choices[is_feasible]].sum(axis=1).min())
    return best


def needless_ones(a, u, v, **costs):
    """The ones of a Boolean U that could go at no cost."""
    found = []
    for row, factor in np.argwhere(u):
        fewer = u[[row]] * (np.arange(len(v)) != factor)
        if cost(a[[row]], fewer, v, "boolean", 1, **costs) <= cost(a[[row]], u[[row]], v, "boolean", 1, **costs):
            found.append((row, factor))
    return found
