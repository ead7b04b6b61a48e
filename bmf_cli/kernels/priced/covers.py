"""Annealing a cover under prices. No move ever covers a zero, and rows and columns are treated alike."""

from typing import NamedTuple

from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.priced.board import (
    COLUMNS,
    MISSED,
    NOTHING,
    RANK,
    ROWS,
    TOUCHED,
    WORK,
    Board,
    clear_side,
    cover_of,
    end_move,
    fill,
    free_factor,
    intersect,
    is_accepted,
    list_bits,
    list_factors,
    list_neighbours,
    random_bit,
    random_factor,
    random_factor_of,
    random_line,
    random_one,
    rank_change,
    set_side,
    shared_lines,
    toggle,
)
from bmf_cli.kernels.runtime.draws import random_below
from bmf_cli.kernels.runtime.jit import helper, inline, kernel
from bmf_cli.kernels.runtime.signatures import Floats, Ints, Word, Words, by_address
from bmf_cli.kernels.runtime.words import HUGE, NONE, ONE, bit, lowest

MOVE_WORK = 60
# A move inserts a factor that has grown from one of the first five seeds, or takes all or one of its lines out of one.
UNION, TWO_FACTORS, FACTOR_AND_LINE, TWO_LINES, LACKING, REMOVAL, LEAVING = range(7)
MOVES = 7 * 4  # each for either side, and with or without all the lines that then fit on the other
# Which moves pay differs a hundredfold between matrices. So each gets work in proportion to what it lately gained.
EVEN_SHARE = 0.3  # beside that, of the mean
MOST_CREDIT = 5  # pairs of lines, for one move: a windfall says little
MEMORY = 0.97  # from one call to the next
MOST_JOINED = 3  # factors whose union is a seed


class CoverPrices(NamedTuple):
    factor: float
    lines: tuple[float, float]  # a row in a factor, and a column
    miss: float
    spare: int  # the most ones that may be missed
    most_factors: int
    are_disjoint: bool  # no two factors may share a cell


@by_address
class CoverRoom(NamedTuple):
    lines: Words  # [word]: a set of lines
    covered: Words  # [word]
    factor_set: Words
    own_factors: Ints  # [factor]: each of these lists serves one depth of calls
    factors: Ints
    listed_lines: Ints  # [line]
    gained: Floats  # [move]: lately...
    spent: Floats  # ...and its work
    turns: Floats  # [move]: its work in this call, for its share


@inline
def _weigh(board: Board, w: int, cells: Word) -> int:
    weight = 0
    while cells:
        weight += board.weights[64 * w + lowest(cells)]
        cells &= cells - ONE
    return weight


@inline
def _ones_alone(board: Board, room: CoverRoom, line: int, factor: int, enough: float) -> int:
    """The weight of a line's ones in a factor that no other factor covers. It stops counting above `enough`."""
    count = list_factors(board, line, room.own_factors)
    weight = 0
    for entry in range(board.starts[line], board.starts[line + 1]):
        w = board.places[entry]
        alone = board.ones[entry] & board.members[factor, w]
        board.counters[WORK] += 2 + (count if alone else 0)
        if alone:
            for other in room.own_factors[:count]:
                alone &= ~board.members[other, w] if other != factor else alone
            weight += board.weights[line] * _weigh(board, w, alone if enough >= 1 else alone & -alone)
            if weight > enough:
                break
    return weight


@helper
def _worth(board: Board, room: CoverRoom, factor: int, enough: float) -> int:
    """The same for all of a factor."""
    side = ROWS if board.sizes[factor, ROWS] < board.sizes[factor, COLUMNS] else COLUMNS
    count = list_bits(board.members[factor], board.bounds[side], board.bounds[side + 1], room.listed_lines)
    weight = 0
    for line in room.listed_lines[:count]:
        weight += _ones_alone(board, room, line, factor, enough - weight)
        if weight > enough:
            break
    return weight


@inline
def _price(prices: CoverPrices, sizes: Ints) -> float:
    return (
        prices.factor * (sizes[COLUMNS] > 0) + prices.lines[ROWS] * sizes[ROWS] + prices.lines[COLUMNS] * sizes[COLUMNS]
    )


@inline
def _affordable(board: Board, prices: CoverPrices, saving: float) -> float:
    """The ones that are worth missing for a saving."""
    return max(min(saving / prices.miss, prices.spare - board.counters[MISSED]), 0)


@inline
def _clear(board: Board, factor: int) -> None:
    for side in range(2):
        clear_side(board, factor, side)


@helper
def _drop_if_needless(board: Board, room: CoverRoom, prices: CoverPrices, line: int, factor: int, side: int) -> None:
    affordable = _affordable(board, prices, prices.lines[side] * board.weights[line])
    lost = _ones_alone(board, room, line, factor, affordable)
    if lost <= affordable:
        board.counters[MISSED] += lost
        toggle(board, line, factor)
        if board.sizes[factor, side] == 0:
            _clear(board, factor)


@helper
def _prune(board: Board, room: CoverRoom, prices: CoverPrices, factor: int, within: int) -> None:
    """Drop a factor's lines that no longer pay, among those of the factor `within`; and then perhaps all of it."""
    first = random_below(board.random, 2)
    for side in (first, 1 - first):
        for w in range(board.bounds[side], board.bounds[side + 1]):
            rest = board.members[factor, w] & board.members[within, w]
            while rest:
                _drop_if_needless(board, room, prices, 64 * w + lowest(rest), factor, side)
                rest &= rest - ONE
    affordable = _affordable(board, prices, _price(prices, board.sizes[factor]))
    if affordable >= 1:
        lost = _worth(board, room, factor, affordable)
        if lost <= affordable:
            board.counters[MISSED] += lost
            _clear(board, factor)


@helper
def _overlaps(board: Board, room: CoverRoom, line: int, factor: int, side: int) -> bool:
    """Whether a line would have a cell in this factor and in another."""
    count = list_factors(board, line, room.own_factors)
    for other in room.own_factors[:count]:  # noqa: SIM110
        if other != factor and shared_lines(board, factor, other, 1 - side):
            return True
    return False


@helper
def _fitting_lines(board: Board, room: CoverRoom, side: int) -> None:
    """Make the set's lines of this side all those that have no zero in its lines of the other."""
    count = list_bits(room.lines, board.bounds[1 - side], board.bounds[2 - side], room.listed_lines)
    fill(board, room.lines, side, -1 if count else 0)
    for line in room.listed_lines[:count]:
        intersect(board, room.lines, line, board.listed)


@helper
def _seed(board: Board, room: CoverRoom, side: int, kind: int) -> None:
    """Choose lines of the other side, all of which some line of this side has."""
    first, end = board.bounds[1 - side], board.bounds[2 - side]
    line = random_line(board, side)
    crossing = random_one(board, line)
    fill(board, room.lines, 1 - side, 0)
    if crossing == NOTHING:
        return
    factor = random_factor_of(board, crossing)
    if kind == UNION:  # of some of its factors
        for _ in range(1 + random_below(board.random, MOST_JOINED + 1)):
            factor = random_factor_of(board, line)
            for w in range(first, end if factor != NOTHING else first):
                room.lines[w] |= board.members[factor, w]
        return
    fill(board, room.lines, 1 - side, -1)
    if kind <= FACTOR_AND_LINE and factor != NOTHING:
        second = random_factor_of(board, crossing) if kind == TWO_FACTORS else factor
        for w in range(first, end):
            room.lines[w] = board.members[factor, w] & board.members[second, w]
        if second != factor:
            return
    else:
        intersect(board, room.lines, random_one(board, crossing), board.listed)
    intersect(board, room.lines, line, board.listed)
    if kind == LACKING:  # only what it would lack without one of its factors
        cover_of(board, line, random_factor_of(board, line), room.own_factors, room.covered)
        for w in range(first, end):
            room.lines[w] &= ~room.covered[w]


@helper
def _insert(board: Board, room: CoverRoom, prices: CoverPrices, side: int, kind: int, widens: bool) -> bool:
    """Add a factor with every line that fits a seed, and prune all that it overlaps. False if nothing came of it."""
    new = free_factor(board)
    _seed(board, room, side, kind)
    _fitting_lines(board, room, side)
    if new == NOTHING or random_bit(room.lines, board.bounds[side], board.bounds[side + 1], board.random) == NOTHING:
        return False
    if widens:
        _fitting_lines(board, room, 1 - side)
    for each in range(2):
        set_side(board, new, each, room.lines)
    if board.counters[MISSED]:
        board.counters[MISSED] -= _worth(board, room, new, HUGE)
    count = list_neighbours(board, new, room.factor_set, room.factors)
    for left in range(count, 0, -1):
        place = random_below(board.random, left)
        factor = room.factors[place]
        room.factors[place] = room.factors[left - 1]
        if shared_lines(board, factor, new, COLUMNS) and shared_lines(board, factor, new, ROWS):
            _prune(board, room, prices, factor, new)
    if board.counters[TOUCHED] == 1 and prices.spare == 0:
        return False
    _prune(board, room, prices, new, new)
    count = list_bits(board.members[new], 0, board.bounds[COLUMNS], room.listed_lines) if prices.are_disjoint else 0
    for row in room.listed_lines[:count]:  # noqa: SIM110
        if _overlaps(board, room, row, new, ROWS):
            return False
    return True


@helper
def _best_factor(
    board: Board, room: CoverRoom, prices: CoverPrices, line: int, crossing: int, side: int, barred: int
) -> int:
    """Of the factors that have `crossing` and that the line fits, the one that covers most of the ones in the set."""
    first, end = board.bounds[1 - side], board.bounds[2 - side]
    best = NOTHING
    most = 0.0
    count = list_factors(board, crossing, room.factors)
    for factor in room.factors[:count]:
        members = board.members[factor]
        w = first
        while w < end and members[w] & ~room.covered[w] == NONE:
            w += 1
        board.counters[WORK] += w - first + 4
        if w < end or factor == barred or (prices.are_disjoint and _overlaps(board, room, line, factor, side)):
            continue
        gain = 0
        for w in range(first, end):
            gain += _weigh(board, w, members[w] & room.lines[w])
        board.counters[WORK] += end - first + gain
        drawn = gain + random_below(board.random, 1024) / 1024  # so that ties fall either way
        if drawn > most and (gain * prices.miss > prices.lines[side] or board.counters[MISSED] > prices.spare):
            best, most = factor, drawn
    return best


@helper
def _repair(board: Board, room: CoverRoom, prices: CoverPrices, line: int, side: int, barred: int) -> bool:
    """Let a line take factors greedily for its missed ones, and drop those that this makes needless.

    False if it is left with a missed one where none may be.
    """
    first, end = board.bounds[1 - side], board.bounds[2 - side]
    cover_of(board, line, NOTHING, room.own_factors, room.covered)
    for w in range(first, end):
        room.lines[w] = ~room.covered[w]
    intersect(board, room.lines, line, board.ones)
    fill(board, room.covered, 1 - side, -1)
    intersect(board, room.covered, line, board.listed)  # now all that it may have covered
    has_taken = False
    while True:
        crossing = random_bit(room.lines, first, end, board.random)
        if crossing == NOTHING:
            break
        board.counters[WORK] += 2 * (end - first) + 10
        factor = _best_factor(board, room, prices, line, crossing, side, barred)
        if factor == NOTHING and prices.spare == 0:
            return False
        if factor == NOTHING:
            room.lines[crossing >> 6] ^= bit(crossing & 63)
            continue
        toggle(board, line, factor)
        board.counters[MISSED] -= _ones_alone(board, room, line, factor, HUGE)
        has_taken = True
        for w in range(first, end):
            room.lines[w] &= ~board.members[factor, w]
    count = list_factors(board, line, room.factors) if has_taken else 0
    for factor in room.factors[:count]:
        _drop_if_needless(board, room, prices, line, factor, side)
    return True


@helper
def _leave(board: Board, room: CoverRoom, prices: CoverPrices, line: int, factor: int, side: int) -> bool:
    """Take a line out of a factor, and let it make do with others."""
    board.counters[MISSED] += _ones_alone(board, room, line, factor, HUGE)
    toggle(board, line, factor)
    if board.sizes[factor, side] == 0:
        _clear(board, factor)
    return _repair(board, room, prices, line, side, factor)


@inline
def _move(board: Board, room: CoverRoom, prices: CoverPrices, move: int) -> bool:
    kind, side = move // 4, move % 2
    if kind < REMOVAL:
        return _insert(board, room, prices, side, kind, move % 4 >= 2)
    factor = random_factor(board)
    if factor == NOTHING:
        return False
    is_valid = True
    while is_valid and board.sizes[factor, side]:
        line = random_bit(board.members[factor], board.bounds[side], board.bounds[side + 1], board.random)
        board.counters[WORK] += 2 * (board.bounds[side + 1] - board.bounds[side])
        is_valid = _leave(board, room, prices, line, factor, side)
        if kind == LEAVING:
            break
    return is_valid


@inline
def _conclude(board: Board, prices: CoverPrices, missed: int, is_valid: bool, temperature: float) -> float:
    """Price the move, and keep it or undo it. `missed` is the count before it. Returns what it gained."""
    rise = prices.miss * (board.counters[MISSED] - missed)
    for factor in board.touched[: board.counters[TOUCHED]]:
        rise += _price(prices, board.sizes[factor]) - _price(prices, board.saved_sizes[factor])
    is_valid &= (
        board.counters[MISSED] <= prices.spare and board.counters[RANK] + rank_change(board) <= prices.most_factors
    )
    is_kept = is_valid and is_accepted(board, rise, temperature)
    if not is_kept:
        board.counters[MISSED] = missed
    end_move(board, is_kept)
    return max(-rise, 0.0) if is_kept else 0.0


@helper
def _anneal(board: Board, room: CoverRoom, prices: CoverPrices, work: int, temperature: float) -> None:
    gained = spent = 0.0
    for move in range(MOVES):
        room.gained[move] *= MEMORY
        room.spent[move] *= MEMORY
        room.turns[move] = 0
        gained += room.gained[move]
        spent += room.spent[move]
    even = EVEN_SHARE * (gained + 1) / (spent + 1)
    end = board.counters[WORK] + work
    while board.counters[WORK] < end:
        move = 0
        for other in range(MOVES):
            move = other if room.turns[other] < room.turns[move] else move
        started, missed = board.counters[WORK], board.counters[MISSED]
        is_valid = _move(board, room, prices, move)
        room.gained[move] += min(
            _conclude(board, prices, missed, is_valid, temperature),
            MOST_CREDIT * (prices.lines[ROWS] + prices.lines[COLUMNS]) + 1,
        )
        board.counters[WORK] += MOVE_WORK
        room.spent[move] += board.counters[WORK] - started
        room.turns[move] += (board.counters[WORK] - started) / (even + room.gained[move] / room.spent[move])


@kernel(Group.SIZES)
def anneal_cover(board: Board, room: CoverRoom, prices: CoverPrices, work: int, temperature: float) -> None:
    """Make moves on the board until `work` more is spent. Its counter of missed ones must be right."""
    _anneal(board, room, prices, work, temperature)
