"""Random streams from a run's seed, and the three ways to draw rows by weight. `coreset.py` builds on them."""

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.settings import Settings

# A purpose's number is part of its seed, so changing one would change results.
PURPOSES = {"coreset": 1, "summary": 2, "hidden cells": 3, "shuffle": 4, "parity checks": 5, "long data": 6}

# The size of a sample in which each row counts once.
MOST_ROWS = 50_000
FEWEST_ROWS = 2000
MOST_WORDS = 1 << 21  # of dense rows


def random_stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    return np.random.default_rng([seed, PURPOSES[purpose], *numbers])


def usual_size(columns: int, is_sparse: bool) -> int:
    return MOST_ROWS if is_sparse else min(max(MOST_WORDS // bits.words_for(columns), FEWEST_ROWS), MOST_ROWS)


def sample_size(settings: Settings, columns: int, is_sparse: bool) -> float:
    """The most rows for a method that needs each row to count once.

    A description length compares factors with chance. A coreset has weights and favours unusual rows, which would make
    chance look like structure.
    """
    if settings.coreset == "none" or settings.holds_all_rows:
        return np.inf
    return settings.coreset_size or usual_size(columns, is_sparse)


def rows_to_fit(rows: int, columns: int, is_sparse: bool) -> Array:
    """The rows to which a result's noise model is fitted afterwards: all, or a fixed sample of them, in order."""
    count = min(usual_size(columns, is_sparse), rows)
    return np.sort(draw_systematic(np.ones(rows, np.int64), count, random_stream(0, "coreset")))


def draw(rng: np.random.Generator, weights: Array, count: int) -> Array:
    """Draw `count` indices with replacement, with probabilities in proportion to `weights`."""
    cumulative = np.cumsum(weights, dtype=np.float64)
    drawn = np.searchsorted(cumulative, rng.random(count) * cumulative[-1], side="right")
    return np.minimum(drawn, len(weights) - 1)


def draw_distinct(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw up to `count` distinct indices by weight. None of weight 0 is drawn."""
    lines = np.flatnonzero(weights)
    return lines[np.argsort(rng.exponential(size=len(lines)) / weights[lines], kind="stable")[:count]]


def draw_systematic(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` indices at equal steps of weight, along a random order. A heavy one comes several times."""
    order = rng.permutation(len(weights))
    ends = np.cumsum(weights[order])
    return order[np.searchsorted(ends, (np.arange(count) + 1 / 2) * (ends[-1] / count))]
