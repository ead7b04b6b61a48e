"""Annealing a cover under prices. No move ever covers a zero, and rows and columns are treated alike."""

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
    cover_of,
    end_move,
    fill,
    free_factor,
    intersect,
    is_accepted,
    is_lawful,
    list_bits,
    list_neighbours,
    overloaded_row,
    random_bit,
    random_factor,
    random_factor_of,
    random_line,
    random_one,
    rank_change,
    set_side,
    shared_lines,
)
from bmf_cli.kernels.priced.repairs import (
    CoverPrices,
    CoverRoom,
    choose_anew,
    leave,
    may_leave,
    ones_of_its_own,
    overlaps,
    price_of,
    prune,
)
from bmf_cli.kernels.runtime.draws import random_below
from bmf_cli.kernels.runtime.jit import helper, inline, kernel
from bmf_cli.kernels.runtime.words import HUGE, bit

MOVE_WORK = 60
# A move inserts a factor that has grown from one of the first five seeds, or takes all or one of its lines out of one.
UNION, TWO_FACTORS, FACTOR_AND_LINE, TWO_LINES, LACKING, REMOVAL, LEAVING = range(7)
MOVES = 7 * 4  # each for either side, and with or without all the lines that then fit on the other
# Which moves pay differs a hundredfold between matrices. So each gets work in proportion to what it lately gained.
EVEN_SHARE = 0.3  # beside that, of the mean
MOST_CREDIT = 5  # pairs of lines, for one move: a windfall says little
MEMORY = 0.97  # from one call to the next
MOST_JOINED = 3  # factors whose union is a seed


@helper
def _narrow(board: Board, room: CoverRoom) -> None:
    """Take columns out of the set at random, until a factor may have them all."""
    count = list_bits(room.lines, board.bounds[COLUMNS], board.bounds[2], room.listed_lines)
    room_left = board.rules.most_columns
    board.counters[WORK] += 3 * count
    for left in range(count, 0, -1):
        place = random_below(board.random, left)
        column = room.listed_lines[place]
        room.listed_lines[place] = room.listed_lines[left - 1]
        if board.weights[column] <= room_left:
            room_left -= board.weights[column]
        else:
            room.lines[column >> 6] ^= bit(column & 63)


@helper
def _fitting_lines(board: Board, room: CoverRoom, side: int) -> None:
    """Make the set's lines of this side all those that have no zero in its lines of the other."""
    count = list_bits(room.lines, board.bounds[1 - side], board.bounds[2 - side], room.listed_lines)
    fill(board, room.lines, side, -1 if count else 0)
    for line in room.listed_lines[:count]:
        intersect(board, room.lines, line, board.listed)
    if side == COLUMNS and board.rules.most_columns < HUGE:
        _narrow(board, room)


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
    if side == ROWS and board.rules.most_columns < HUGE:
        _narrow(board, room)
    _fitting_lines(board, room, side)
    if new == NOTHING or random_bit(room.lines, board.bounds[side], board.bounds[side + 1], board.random) == NOTHING:
        return False
    if widens:
        _fitting_lines(board, room, 1 - side)
    for each in range(2):
        set_side(board, new, each, room.lines)
    if board.counters[MISSED]:
        board.counters[MISSED] -= ones_of_its_own(board, room, new, HUGE)
    count = list_neighbours(board, new, room.factor_set, room.factors)
    for left in range(count, 0, -1):
        place = random_below(board.random, left)
        factor = room.factors[place]
        room.factors[place] = room.factors[left - 1]
        if shared_lines(board, factor, new, COLUMNS) and shared_lines(board, factor, new, ROWS):
            prune(board, room, prices, factor, new)
    if board.counters[TOUCHED] == 1 and prices.spare == 0:
        return False
    prune(board, room, prices, new, new)
    row = overloaded_row(board, new, 0)
    while row != NOTHING:
        if not choose_anew(board, room, prices, row, new, NOTHING):
            return False
        row = overloaded_row(board, new, row)
    count = list_bits(board.members[new], 0, board.bounds[COLUMNS], room.listed_lines) if prices.are_disjoint else 0
    for row in room.listed_lines[:count]:  # noqa: SIM110
        if overlaps(board, room, row, new, ROWS):
            return False
    return True


@inline
def _move(board: Board, room: CoverRoom, prices: CoverPrices, move: int) -> bool:
    kind, side = move // 4, move % 2
    if kind < REMOVAL:
        return _insert(board, room, prices, side, kind, move % 4 >= 2)
    factor = random_factor(board)
    if factor == NOTHING or not may_leave(board, factor, side):
        return False
    is_valid = True
    while is_valid and board.sizes[factor, side]:
        line = random_bit(board.members[factor], board.bounds[side], board.bounds[side + 1], board.random)
        board.counters[WORK] += 2 * (board.bounds[side + 1] - board.bounds[side])
        is_valid = leave(board, room, prices, line, factor, side)
        if kind == LEAVING:
            break
    return is_valid


@inline
def _conclude(board: Board, prices: CoverPrices, missed: int, is_valid: bool, temperature: float) -> float:
    """Price the move, and keep it or undo it. `missed` is the count before it. Returns what it gained."""
    rise = prices.miss * (board.counters[MISSED] - missed)
    for factor in board.touched[: board.counters[TOUCHED]]:
        rise += price_of(prices, board.sizes[factor]) - price_of(prices, board.saved_sizes[factor])
    is_valid &= board.counters[MISSED] <= max(prices.spare, missed)  # a start may miss too many
    is_valid &= board.counters[RANK] + rank_change(board) <= prices.most_factors
    is_kept = is_valid and is_accepted(board, rise, temperature) and is_lawful(board)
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
