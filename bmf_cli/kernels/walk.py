"""Iterated local search: replace a factor, descend, and keep the result if it is not much worse."""

import math
from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.jit import Word, WordRows, Words, helper, kernel
from bmf_cli.kernels.kicks import SPLIT, UNION, add_factor, make_seed, random_kind, thin_basis
from bmf_cli.kernels.sweep import DROP, KEEP, SHED, TOSS, TRY, WEIGH, Side, Sweeper, sweep
from bmf_cli.kernels.words import NONE, ONE, bit, is_raised, lowest, popcount, random_below, random_member
from bmf_cli.objective import GF2

TRYING_STEPS = 3  # at the start of a descent, in which every line tries the new factor in place of others
DRIFTING_STEPS = 4  # in which ties may be broken at random
PATIENCE = 10  # a descent is given up when it would need more than this many steps like its last
SLACK = 0.0016  # of the cost, on top of that


class Walk(NamedTuple):
    """`state` is the one buffer behind the factors of both sides, so a snapshot is one copy."""

    sides: tuple[Side, Side]
    sweeper: Sweeper
    state: Words
    accepted: Words
    best: Words
    seed: Words


@helper
def _copy(source: Words, target: Words) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@helper
def _nonempty(factors: WordRows) -> Word:
    found = NONE
    for t in range(len(factors)):
        for w in range(factors.shape[1]):
            if factors[t, w]:
                found |= bit(t)
                break
    return found


@helper
def _step(sweeper: Sweeper, side: Side, live: Word, first: int, mode: int, ties: int) -> float:
    """Sweep a side over the live factors, in random order after `first`."""
    order, count, rest = sweeper.order, 1, live & ~bit(first)
    order[0] = first
    while rest:
        place = 1 + random_below(sweeper.random, count)
        order[count] = order[place]
        order[place] = lowest(rest)
        rest &= rest - ONE
        count += 1
    return sweep(sweeper, side, count, mode, ties)


@helper
def _clear(factors: WordRows, t: int) -> None:
    add_factor(factors, t, t)


@helper
def _tidy(walk: Walk) -> Word:
    """Clear the factors that have no rows or no columns, and return the others."""
    live = _nonempty(walk.sides[0].factors) & _nonempty(walk.sides[1].factors)
    for t in range(len(walk.sides[0].factors)):
        if not live & bit(t):
            _clear(walk.sides[0].factors, t)
            _clear(walk.sides[1].factors, t)
    return live


@helper
def _descend(walk: Walk, live: Word, new: int, turn: int, ties: int, cost: float, threshold: float) -> float:
    """Sweep the sides in turn, until they settle or have no hope of getting below `threshold`."""
    sweeper, step = walk.sweeper, 0
    while True:
        trying = step < TRYING_STEPS or (step > TRYING_STEPS and random_below(sweeper.random, 3) == 0)
        first = new if trying else random_member(sweeper.random, live)
        side, mode = walk.sides[(turn + step) & 1], TRY if trying else WEIGH
        fall = _step(sweeper, side, live, first, mode, ties if step < DRIFTING_STEPS else KEEP)
        cost -= fall
        if step > 0 and (fall <= 0 or cost - threshold > PATIENCE * fall + SLACK * cost):
            return cost
        step += 1


@helper
def _shed(walk: Walk, live: Word) -> tuple[int, float]:
    """Drop the least useful factor, give or take some noise. Returns it, and the fall in cost."""
    sweeper, random, fall = walk.sweeper, walk.sweeper.random, 0.0
    turn, weakest, least = random_below(random, 2), lowest(live), np.inf
    for step in range(3):
        side = walk.sides[(turn + step) & 1]
        fall += _step(
            sweeper,
            side,
            live,
            random_member(random, live),
            TRY if step < 2 else WEIGH,
            KEEP if step < 2 else SHED,
        )
    for t in range(len(sweeper.usefulness)):
        value = sweeper.usefulness[t] * (1 + random_below(random, 1024) / 2048)
        if live & bit(t) and value < least:
            weakest, least = t, value
    fall += _step(sweeper, walk.sides[turn], live, weakest, DROP, KEEP)
    _clear(walk.sides[turn].factors, weakest)
    return weakest, fall


@helper
def _kick(walk: Walk, live: Word, slot: int, turn: int, ties: int) -> float:
    """Put a new factor in `slot`, for the lines of side `turn` to try. Returns the fall in cost."""
    sweeper, side, other, fall = walk.sweeper, walk.sides[turn], walk.sides[1 - turn], 0.0
    kind, parent = random_kind(sweeper.random), random_member(sweeper.random, live | bit(slot))
    if kind >= UNION:
        make_seed(sweeper, side, kind, parent, walk.seed)
    if live & bit(slot):
        # The lines of either side can make up for the loss of the old factor.
        fall = _step(sweeper, side if random_below(sweeper.random, 4) else other, live, slot, DROP, ties)
        _clear(other.factors, slot)
    if kind < UNION:
        make_seed(sweeper, side, kind, parent, walk.seed)
    _copy(walk.seed, side.factors[slot])
    if kind == SPLIT and parent != slot:
        for w in range(len(side.shifts)):
            side.factors[slot, w] &= side.factors[parent, w]
        add_factor(side.factors, slot, parent)
        add_factor(other.factors, parent, slot)
    return fall


@kernel
def run_walk(walk: Walk, rank: int, cost: float, budget: int, temperature: float, enough: float) -> float:
    """Leave the best factors met in `state`, and return their cost: infinite if it was stopped at once.

    `state` starts at the given cost, and may hold more than `rank` factors. The temperature is a share of the
    cost, and falls to zero as the budget is spent.
    """
    sweeper, random = walk.sweeper, walk.sweeper.random
    live = _nonempty(walk.sides[0].factors) | _nonempty(walk.sides[1].factors) | ONE
    while popcount(live) > rank:
        weakest, fall = _shed(walk, live)
        live, cost = live ^ bit(weakest), cost - fall
    best_cost = accepted_cost = threshold = np.inf
    slot, turn, ties = lowest(live), 0, KEEP
    while True:
        cost = _descend(walk, live | bit(slot), slot, turn, ties, cost, threshold)
        if is_raised(sweeper.stop):
            break
        if cost <= threshold:
            if sweeper.product == GF2:
                thin_basis(sweeper, walk.sides[0], walk.sides[1], slot)
            accepted_cost = cost
            _copy(walk.state, walk.accepted)
        else:
            _copy(walk.accepted, walk.state)
        if accepted_cost < best_cost:
            best_cost = accepted_cost
            _copy(walk.state, walk.best)
        sweeper.work[0] += len(walk.state) + 500
        if sweeper.work[0] >= budget or best_cost <= enough:
            break
        heat = temperature * (1 - sweeper.work[0] / budget)
        threshold = accepted_cost * (1 - heat * math.log((random_below(random, 1 << 20) + 1) / (1 << 20)))
        live, turn = _tidy(walk), random_below(random, 2)
        ties = (KEEP, KEEP, KEEP, TOSS, TOSS, SHED)[random_below(random, 6)]
        slot = random_member(random, live) if popcount(live) == rank else lowest(~live)
        cost = accepted_cost - _kick(walk, live, slot, turn, ties)
    if best_cost < np.inf:
        _copy(walk.best, walk.state)
    return best_cost
