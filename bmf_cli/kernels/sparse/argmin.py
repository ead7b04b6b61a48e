"""The exact step on lists, for the Boolean and integer products at any rank.

Only a factor that shares a one with the line can help it, and an inverted index finds those. A descent chooses among
them, which mostly covers all that can be covered and so is best. Otherwise branch and bound takes over.
"""

from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.argmin.moves import TOLERANCE
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import helper, inline, kernel
from bmf_cli.kernels.runtime.signatures import Bytes, Flags, FloatRows, Floats, Ints, Items
from bmf_cli.kernels.sparse.lists import ONE, ZERO, Lists, mark_line

UNUSED, TAKEN, OPEN = range(3)  # what has been decided about a factor
KEEP_HINTS = -1  # as a work limit: only price them
GREEDY_PASSES = 4  # in which a factor must gain all, a half, a quarter or an eighth of what the best one does


class Offer(NamedTuple):
    """The other side's factors, and the loss."""

    factors: Lists
    holders: Lists  # the factors at each position
    weights: Floats  # [position]
    sizes: Floats  # [factor]: the weight of its positions
    gains: FloatRows  # from `gain_table`


class Room(NamedTuple):
    """Working room. It starts as zeros, and each line leaves it so where that matters."""

    values: Bytes  # [position]: the line's cells
    taken: Items  # [position]: how many taken factors cover it
    undecided: Items  # [position]: how many open ones do
    candidates: Ints
    ones: Floats  # [factor]: the weight of the line's ones that it covers
    listed: Floats  # [factor]: the same with the gaps
    worth: Floats  # [factor]: what the line would lose without it
    status: Bytes  # [factor]
    is_chosen: Flags  # [factor]: it is in the best code so far
    is_sure: Flags  # [factor]: it gains whichever others are taken
    trail: Ints  # the factors as they were decided; the complement of one that has a branch left
    trail_costs: Floats  # the cost before each

    @staticmethod
    def allocate(rank: int, length: int) -> "Room":
        candidates, trail = np.zeros((2, rank), np.int64)
        ones, listed, worth, trail_costs = np.zeros((4, rank))
        taken, undecided = np.zeros((2, length), np.int32)
        values = np.zeros(length, np.uint8)
        status = np.zeros(rank, np.uint8)
        is_chosen, is_sure = np.zeros((2, rank), np.bool_)
        return Room(
            values, taken, undecided, candidates, ones, listed, worth, status, is_chosen, is_sure, trail, trail_costs
        )


class Choice(NamedTuple):
    """The factors of each line, as lists in no order; and what they cost."""

    starts: Ints
    factors: Items  # with room for as many as the lines and their hints have entries
    costs: Floats
    proved: Flags
    worth: Floats  # [factor]: what all lines would lose without it, with their weights


@inline
def _decide(offer: Offer, room: Room, factor: int, status: int) -> float:
    """Give a factor a new status, and return the fall in cost."""
    taking = int(status == TAKEN) - int(room.status[factor] == TAKEN)
    opening = int(status == OPEN) - int(room.status[factor] == OPEN)
    room.status[factor] = status
    gain = 0.0
    for entry in range(offer.factors.starts[factor], offer.factors.starts[factor + 1]):
        at = offer.factors.items[entry]
        gain += offer.weights[at] * offer.gains[room.values[at], room.taken[at] - int(taking < 0)]
        room.taken[at] += taking
        room.undecided[at] += opening
    return taking * gain


@inline
def _worth(offer: Offer, room: Room, factor: int) -> float:
    """What a factor gains beside the others that are taken."""
    own = int(room.status[factor] == TAKEN)
    gain = 0.0
    for entry in range(offer.factors.starts[factor], offer.factors.starts[factor + 1]):
        at = offer.factors.items[entry]
        gain += offer.weights[at] * offer.gains[room.values[at], room.taken[at] - own]
    return gain


@inline
def _zeros_loss(offer: Offer, room: Room, factor: int) -> float:
    """What the line's zeros in a factor cost, at the least, once it is taken."""
    return (room.listed[factor] - offer.sizes[factor]) * offer.gains[ZERO, 0]


@inline
def _gain_alone(offer: Offer, room: Room, factor: int) -> float:
    return room.ones[factor] * offer.gains[ONE, 0] - _zeros_loss(offer, room, factor)


@inline
def _can_help(offer: Offer, room: Room, factor: int, slack: float) -> bool:
    """Whether it can be in a code that costs less than `slack` above the ones that no factor has."""
    shares_zeros = offer.gains[ZERO, 1] == 0
    pays = _gain_alone(offer, room, factor) > 0 or (shares_zeros and room.ones[factor] > 0)
    return pays and _zeros_loss(offer, room, factor) < slack


@helper
def _descend(offer: Offer, room: Room, count: int, slack: float) -> None:
    """Take and drop candidates until none gains, the strongest first. A factor that gains nothing is dropped."""
    strongest = 0.0
    hopeful = 0  # the candidates that can help come first, and the others are not looked at again
    for place in range(count):
        factor = room.candidates[place]
        if room.status[factor] == TAKEN or _can_help(offer, room, factor, slack):
            room.candidates[place] = room.candidates[hopeful]
            room.candidates[hopeful] = factor
            hopeful += 1
            strongest = max(strongest, _gain_alone(offer, room, factor))
    passes = 0
    has_changed = True
    while has_changed:
        has_changed = passes < GREEDY_PASSES
        least = strongest / (1 << passes) - TOLERANCE if has_changed else -np.inf
        for factor in room.candidates[:hopeful]:
            if room.status[factor] == TAKEN:
                if passes >= GREEDY_PASSES and _worth(offer, room, factor) <= TOLERANCE:
                    slack -= _decide(offer, room, factor, UNUSED)
                    has_changed = True
            elif _gain_alone(offer, room, factor) >= least and _can_help(offer, room, factor, slack):  # noqa: SIM102
                if _worth(offer, room, factor) > max(least, 2 * TOLERANCE):
                    slack -= _decide(offer, room, factor, TAKEN)
                    has_changed = True
        passes += 1


@helper
def _prospects(offer: Offer, room: Room, factor: int) -> tuple[float, float, float, float, float]:
    """For an open factor, whichever others are taken: its least and its greatest gain, the least that it spoils,
    what it alone can mend, and its part of all that it can mend, shared evenly among the open factors."""
    least = most = spoiled = private = shared = 0.0
    for entry in range(offer.factors.starts[factor], offer.factors.starts[factor + 1]):
        at = offer.factors.items[entry]
        rivals = room.undecided[at] - 1
        first = offer.weights[at] * offer.gains[room.values[at], room.taken[at]]
        last = offer.weights[at] * offer.gains[room.values[at], room.taken[at] + rivals]
        least += min(first, last)
        most += max(first, last)
        spoiled -= min(max(first, last), 0)
        if first > 0:
            shared += first / (rivals + 1)
            private += first if rivals == 0 else 0
    return least, most, spoiled, private, shared


@helper
def _examine(offer: Offer, room: Room, count: int, depth: int) -> tuple[int, float, int, int]:
    """Put on the trail the open factors that need no branching, from `depth` on, without deciding them yet.

    Returns the new depth, the most that the cost can still fall, the most promising factor or -1, and the work.
    """
    by_factors = by_cells = 0.0
    choice = -1
    promise = -np.inf
    work = count
    for place in range(count):
        factor = room.candidates[place]
        if room.status[factor] != OPEN:
            continue
        work += offer.factors.starts[factor + 1] - offer.factors.starts[factor]
        least, most, spoiled, private, shared = _prospects(offer, room, factor)
        by_factors += max(most, 0)
        by_cells += shared - min(private, spoiled)  # taken or not, one of the two is lost
        if most <= 0 or least > 0:
            room.is_sure[factor] = least > 0
            room.trail[depth] = factor
            depth += 1
        elif least + most > promise:
            choice = factor
            promise = least + most
    return depth, min(by_factors, by_cells), choice, work


@helper
def _branch(offer: Offer, room: Room, count: int, cost: float, best: float, work_limit: int) -> tuple[float, bool]:
    """Search the open factors for a code below `best`, from the empty code at `cost`. Changes `is_chosen`.

    Returns the lowest cost, and whether the search was completed.
    """
    depth = 0
    work = 0
    while work <= work_limit:
        if cost < best - TOLERANCE:
            best = cost
            for place in range(count):
                room.is_chosen[room.candidates[place]] = room.status[room.candidates[place]] == TAKEN
        settled, reachable, choice, spent = _examine(offer, room, count, depth)
        work += spent
        if cost - reachable < best - TOLERANCE and (settled > depth or choice >= 0):
            if settled == depth:
                room.trail[depth] = ~choice
                settled += 1
            for level in range(depth, settled):
                factor = max(room.trail[level], ~room.trail[level])
                is_taken = room.trail[level] < 0 or room.is_sure[factor]
                room.trail_costs[level] = cost
                cost -= _decide(offer, room, factor, TAKEN if is_taken else UNUSED)
            depth = settled
            continue
        # Go back to the last factor that was taken on trial, and go on without it.
        while depth > 0 and room.trail[depth - 1] >= 0:
            depth -= 1
            _decide(offer, room, room.trail[depth], OPEN)
        if depth == 0:
            return best, True
        room.trail[depth - 1] = ~room.trail[depth - 1]
        _decide(offer, room, room.trail[depth - 1], UNUSED)
        cost = room.trail_costs[depth - 1]
    return best, False


@helper
def _gather(offer: Offer, room: Room, lines: Lists, line: int) -> tuple[int, float, float]:
    """List the factors that meet the line. Returns their number, the empty code's cost, and what no code can mend."""
    count = 0
    empty = floor = 0.0
    for entry in range(lines.starts[line], lines.starts[line + 1]):
        at = lines.items[entry]
        one = offer.weights[at] if lines.values[entry] == ONE else 0.0
        empty += one
        floor += one if offer.holders.starts[at] == offer.holders.starts[at + 1] else 0.0
        for holder in range(offer.holders.starts[at], offer.holders.starts[at + 1]):
            factor = offer.holders.items[holder]
            if room.listed[factor] == 0:
                room.candidates[count] = factor
                count += 1
            room.listed[factor] += offer.weights[at]
            room.ones[factor] += one
    return count, empty * offer.gains[ONE, 0], floor * offer.gains[ONE, 0]


@helper
def _settle(offer: Offer, room: Room, count: int, slack: float, descends: bool) -> float:
    """Improve the chosen code by a descent, note each factor's worth in it, and return its gain.

    `slack` is the most that any code can gain.
    """
    for place in range(count):
        if room.is_chosen[room.candidates[place]]:
            slack -= _decide(offer, room, room.candidates[place], TAKEN)
    if descends:
        _descend(offer, room, count, slack)
    for place in range(count):
        factor = room.candidates[place]
        room.is_chosen[factor] = room.status[factor] == TAKEN
        room.worth[factor] = _worth(offer, room, factor) if room.is_chosen[factor] else 0.0
    gain = 0.0  # added up afresh, since a poor hint may have cost enough to round the rest away
    for place in range(count):
        if room.is_chosen[room.candidates[place]]:
            gain -= _decide(offer, room, room.candidates[place], UNUSED)
    return gain


@kernel(Group.LISTS)
def argmin_lists(
    lines: Lists, line_weights: Floats, hints: Lists, offer: Offer, work_limit: int, room: Room, out: Choice
) -> None:
    """Fill `out`, adding to its worth. No line does worse than the factors that `hints` lists for it.

    Branching on a line is given up after `work_limit`.
    """
    for line in range(len(out.costs)):
        mark_line(lines, line, room.values, True)
        count, empty, floor = _gather(offer, room, lines, line)
        for entry in range(hints.starts[line], hints.starts[line + 1]):
            room.is_chosen[hints.items[entry]] = True
            if room.listed[hints.items[entry]] == 0:
                room.candidates[count] = hints.items[entry]
                count += 1
        cost = empty - _settle(offer, room, count, empty - floor, work_limit != KEEP_HINTS)

        is_proved = cost <= floor + TOLERANCE
        if not is_proved and work_limit > 0:
            for place in range(count):
                if _can_help(offer, room, room.candidates[place], cost - floor):
                    _decide(offer, room, room.candidates[place], OPEN)
            lowest, is_proved = _branch(offer, room, count, empty, cost, work_limit)
            for place in range(count):
                if room.status[room.candidates[place]] != UNUSED:
                    _decide(offer, room, room.candidates[place], UNUSED)
            if lowest < cost:
                cost = empty - _settle(offer, room, count, empty - floor, True)

        end = out.starts[line]
        for place in range(count):
            factor = room.candidates[place]
            if room.is_chosen[factor]:
                out.factors[end] = factor
                out.worth[factor] += line_weights[line] * room.worth[factor]
                end += 1
            room.is_chosen[factor] = False
            room.ones[factor] = room.listed[factor] = 0
        out.starts[line + 1] = end
        out.costs[line] = cost
        out.proved[line] = is_proved
        mark_line(lines, line, room.values, False)
