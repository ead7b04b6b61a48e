"""Iterated local search: replace a factor, descend, and keep the result if it is not much worse."""

import math
from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.jit import Floats, Word, WordRows, Words, helper, kernel
from bmf_cli.kernels.kicks import FROM_FACTOR, SPLIT, add_factor, make_seed, random_member, sparser_basis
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
    turn, ties, slot = 0, KEEP, 0
    live = _nonempty(walk.sides[0].factors) | _nonempty(walk.sides[1].factors) | ONE
    while True:
        surplus = popcount(live) > rank
        idle = 0
        for step in range(1 << 30):
            first, mode = random_member(random, live), WEIGH
            if step < tune[7]:
                first, mode = slot, TRY
            elif step >= tune[7] + tune[18] and random_below(random, 100) < tune[19]:
                first, mode = slot if random_below(random, 100) < tune[20] else first, TRY
            fall = _step(sweeper, walk.sides[turn], live, first, mode, ties if step < tune[1] else KEEP)
            cost -= fall
            turn = 1 - turn
            if surplus and step >= tune[3]:
                break
            if step > 0 and cost - threshold > tune[2] * fall + tune[16] * cost:
                break
            idle = idle + 1 if fall <= 0 and step > 0 else 0
            if idle > tune[17]:
                break
        if is_raised(sweeper.stop):
            break

        if surplus:
            turn = random_below(random, 2)
            cost -= _step(sweeper, walk.sides[turn], live, random_member(random, live), WEIGH, SHED)
            weakest, least = 0, np.inf
            for t in range(len(sweeper.usefulness)):
                value = sweeper.usefulness[t] * (1 + tune[4] * random_below(random, 1024) / 1024)
                if live & bit(t) and value < least:
                    weakest, least = t, value
            cost -= _step(sweeper, walk.sides[turn], live, weakest, DROP, ties)
            _clear(walk.sides[turn].factors, weakest)
            live ^= bit(weakest)
            turn = 1 - turn
            slot = random_member(random, live)
            continue

        if cost <= threshold:
            accepted_cost = cost
            if sweeper.product == GF2 and tune[6]:
                sparser_basis(sweeper, walk.sides[0], walk.sides[1], slot)
            _copy(walk.state, walk.accepted)
            if cost < best_cost:
                best_cost = cost
                _copy(walk.state, walk.best)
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
        pick = random_below(random, 100)
        ties = TOSS if pick < tune[0] else SHED if pick < tune[0] + tune[21] else KEEP
        turn = random_below(random, 2)
        side, other = walk.sides[turn], walk.sides[1 - turn]
        parent = random_member(random, live or slots)
        pick = random_below(random, 1000) / 1000
        kind = 0
        while pick >= tune[8 + kind] and kind < 7:
            pick -= tune[8 + kind]
            kind += 1
        replace = popcount(live) == rank
        slot = random_member(random, live) if replace else lowest(slots & ~live)
        if replace and random_below(random, 100) < tune[22]:
            cost -= _step(sweeper, other, live, random_member(random, live), WEIGH, SHED)
            for _ in range(2):
                rival = random_member(random, live)
                slot = rival if sweeper.usefulness[rival] < sweeper.usefulness[slot] else slot
        if kind >= FROM_FACTOR:
            make_seed(sweeper, side, kind, parent, walk.seed, tune[23])
        if replace:
            if random_below(random, 100) < tune[5]:
                cost -= _step(sweeper, other, live, slot, DROP, ties)
                _clear(other.factors, slot)
            else:
                cost -= _step(sweeper, side, live, slot, DROP, ties)
        if kind < FROM_FACTOR:
            make_seed(sweeper, side, kind, parent, walk.seed, tune[23])
        _copy(walk.seed, side.factors[slot])
        if kind == SPLIT and parent != slot:
            for w in range(len(side.shifts)):
                side.factors[slot, w] &= side.factors[parent, w]
            add_factor(side.factors, slot, parent)
            add_factor(other.factors, parent, slot)
        live |= bit(slot)

    if best_cost < np.inf:
        _copy(walk.best, walk.state)
    return best_cost
