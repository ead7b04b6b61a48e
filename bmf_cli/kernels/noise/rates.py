"""The likeliest rate of a set of cells.

Rates and activities are log2 odds, which kernels count in whole STEPS so that they can look them up in tables. The
*counts* of a set of cells are its known cells for each activity of their rows, followed by the number of its ones.
"""

import math

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import inline, kernel
from bmf_cli.kernels.runtime.signatures import FloatRows, Floats, Ints

STEPS = 16  # to a doubling of the odds; finer ones would save under a thousandth of a bit for each one
HIGHEST = 32 * STEPS  # rate, and minus that is the lowest
REACH = HIGHEST + 8 * STEPS  # of the tables, which leaves room for an activity
NEWTON_STEPS = 8
LONGEST_NEWTON_STEP = 2 * STEPS  # a longer one can overshoot

_ODDS = np.exp2(np.arange(-REACH, REACH + 1) / STEPS)
PROBABILITIES = _ODDS / (1 + _ODDS)
ZERO_BITS = np.log1p(_ODDS) / math.log(2)


def in_steps(log2_odds: Array) -> Array:
    return np.rint(log2_odds * STEPS).astype(np.int64)


@inline
def probability_at(steps: int) -> float:
    return PROBABILITIES[REACH + steps]


@inline
def zero_bits(steps: int) -> float:
    """The bits of a zero at these odds. A one takes steps / STEPS fewer."""
    return ZERO_BITS[REACH + steps]


@inline
def bits_at(counts: Floats, activities: Ints, rate: int) -> float:
    """The bits of the counted cells at a rate, but for the activities of their ones, which no choice changes."""
    bits = -counts[len(activities)] * rate / STEPS
    for level in range(len(activities)):
        bits += counts[level] * zero_bits(rate + activities[level])
    return bits


@inline
def likeliest_rate(counts: Floats, activities: Ints) -> int:
    """Return the rate at which the counted cells have as many ones as expected, by Newton's method.

    Half a one and half a zero are added, so that no rate is infinite.
    """
    cells, activity = 1.0, 0.0
    for level in range(len(activities)):
        cells += counts[level]
        activity += counts[level] * activities[level]
    ones = min(counts[len(activities)], cells - 1) + 0.5
    mean_activity = round(activity / cells)
    rate = round(STEPS * math.log2(ones / (cells - ones))) - mean_activity
    for _ in range(NEWTON_STEPS if len(activities) > 1 else 0):
        rate = min(max(rate, -HIGHEST), HIGHEST)
        expected = probability_at(rate + mean_activity)
        variance = expected * (1 - expected)
        for level in range(len(activities)):
            chance = probability_at(rate + activities[level])
            expected += counts[level] * chance
            variance += counts[level] * chance * (1 - chance)
        step = STEPS / math.log(2) * (ones - expected) / variance
        rate += round(min(max(step, -LONGEST_NEWTON_STEP), LONGEST_NEWTON_STEP))
        if abs(step) < 2:
            break
    return min(max(rate, -HIGHEST), HIGHEST)


@kernel(Group.NOISE)
def fill_likeliest_rates(counts: FloatRows, activities: Ints, rates: Ints) -> None:
    """Fill rates[set] from counts[set, count]."""
    for place in range(len(rates)):
        rates[place] = likeliest_rate(counts[place], activities)


def likeliest_rates(counts: Array, activities: Array) -> Array:
    """The likeliest rate for each row of counts[set, count]. Here the activities and the rates are log2 odds."""
    rates = np.empty(len(counts), np.int64)
    fill_likeliest_rates(np.maximum(counts, 0.0, order="C"), in_steps(activities), rates)
    return rates / STEPS


def bits_at_rates(counts: Array, activities: Array, rates: Array) -> Array:
    """`bits_at` for each row of counts[set, count], with the activities and the rates as log2 odds."""
    zeros = ZERO_BITS[REACH + in_steps(rates)[:, None] + in_steps(activities)]
    return np.einsum("sa,sa->s", counts[:, :-1], zeros) - counts[:, -1] * rates
