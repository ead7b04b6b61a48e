"""Iterated local search: kick the factors, descend, and keep the result if it is not much worse."""

import math
from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.jit import Floats, Word, WordRows, Words, helper, kernel
from bmf_cli.kernels.kicks import SPLIT, UNION, add_factor, make_seed, random_member
from bmf_cli.kernels.sweep import DROP, KEEP, SHED, TOSS, TRY, WEIGH, Side, Sweeper, sweep
from bmf_cli.kernels.words import NONE, ONE, bit, is_raised, lowest, popcount, random_below
from bmf_cli.objective import GF2


class Walk(NamedTuple):
    """`state` is the one buffer behind the factors of both sides, so a snapshot is one copy."""

    sides: tuple[Side, Side]
    sweeper: Sweeper
    state: Words
    accepted: Words
    best: Words
    undo: Words
    seed: Words
    tune: Floats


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


@kernel
def run_walk(walk: Walk, rank: int, cost: float, budget: int, temperature: float, enough: float) -> float:
    sweeper, random, tune = walk.sweeper, walk.sweeper.random, walk.tune
    slots = ~NONE >> np.uint64(64 - len(sweeper.usefulness))
    best_cost = accepted_cost = threshold = np.inf
    turn, planted, ties, slot = 0, NONE, KEEP, 0
    live = _nonempty(walk.sides[0].factors) | _nonempty(walk.sides[1].factors) | ONE
    while True:
        surplus = popcount(live) > rank
        idle = 0
        for step in range(1 << 30):
            trying = idle > 0 or (step < tune[7] and planted != NONE)
            first = slot if step < tune[7] else random_member(random, live)
            fall = _step(
                sweeper,
                walk.sides[turn],
                live,
                first,
                TRY if trying else WEIGH,
                ties if step < tune[1] else KEEP,
            )
            cost -= fall
            turn = 1 - turn
            idle = idle + 1 if fall <= 0 and step > 0 else 0
            if surplus and step >= tune[3]:
                break
            if step > 0 and cost - threshold > tune[2] * fall + tune[16] * cost:
                break
            if idle > (tune[17] if cost >= accepted_cost else tune[18]):
                break
        if is_raised(sweeper.stop):
            break

        if surplus:
            turn = random_below(random, 2)
            cost -= _step(sweeper, walk.sides[turn], live, random_member(random, live), WEIGH, SHED)
            weakest, least = 0, np.inf
            if planted == NONE and tune[19] > 0 or random_below(random, 100) < tune[20]:
                _copy(walk.state, walk.undo)
                for t in range(len(sweeper.usefulness)):
                    if live & ~planted & bit(t):
                        value = -_step(sweeper, walk.sides[turn], live, t, DROP, KEEP) * (
                            1 + tune[4] * random_below(random, 1024) / 1024
                        )
                        _copy(walk.undo, walk.state)
                        if value < least:
                            weakest, least = t, value
            else:
                for t in range(len(sweeper.usefulness)):
                    value = sweeper.usefulness[t] * (1 + tune[4] * random_below(random, 1024) / 1024)
                    if live & ~planted & bit(t) and value < least:
                        weakest, least = t, value
            cost -= _step(sweeper, walk.sides[turn], live, weakest, DROP, ties)
            _clear(walk.sides[turn].factors, weakest)
            live ^= bit(weakest)
            turn = 1 - turn
            slot = slot if live & bit(slot) else lowest(live)
            continue

        if cost < best_cost:
            best_cost = cost
            _copy(walk.state, walk.best)
        if cost <= threshold:
            accepted_cost = cost
            _copy(walk.state, walk.accepted)
        else:
            cost = accepted_cost
            _copy(walk.accepted, walk.state)
        sweeper.work[0] += len(walk.state) + 500
        live = _nonempty(walk.sides[0].factors) & _nonempty(walk.sides[1].factors)
        for t in range(len(sweeper.usefulness)):
            if not live & bit(t):
                _clear(walk.sides[0].factors, t)
                _clear(walk.sides[1].factors, t)
        if sweeper.work[0] >= budget or best_cost <= enough:
            break

        heat = temperature * (1 - sweeper.work[0] / budget)
        threshold = cost * (1 - heat * math.log((random_below(random, 1 << 20) + 1) / (1 << 20)))
        ties = (
            TOSS
            if random_below(random, 100) < tune[0]
            else SHED
            if random_below(random, 100) < tune[21]
            else KEEP
        )
        turn = random_below(random, 2)
        side, other = walk.sides[turn], walk.sides[1 - turn]
        parent = random_member(random, live or slots)
        while sweeper.product == GF2 and popcount(live) > 1 and random_below(random, 100) < tune[6]:
            partner = random_member(random, live ^ bit(parent))
            add_factor(side.factors, parent, partner)
            add_factor(other.factors, partner, parent)
            parent = random_member(random, live)
        pick = random_below(random, 1000) / 1000
        kind = 0
        while pick >= tune[8 + kind] and kind < 7:
            pick -= tune[8 + kind]
            kind += 1
        replace = popcount(live) == rank and (live == slots or random_below(random, 100) < tune[5])
        slot = random_member(random, live) if replace else lowest(slots & ~live)
        if kind >= UNION:
            make_seed(sweeper, side, kind, parent, walk.seed)
        if replace:
            cost -= _step(sweeper, side, live, slot, DROP, ties)
        if kind < UNION:
            make_seed(sweeper, side, kind, parent, walk.seed)
        _copy(walk.seed, side.factors[slot])
        if kind == SPLIT and parent != slot:
            for w in range(len(side.shifts)):
                side.factors[slot, w] &= side.factors[parent, w]
            add_factor(side.factors, slot, parent)
            add_factor(other.factors, parent, slot)
        planted = bit(slot)
        live |= planted

    if best_cost < np.inf:
        _copy(walk.best, walk.state)
    return best_cost
