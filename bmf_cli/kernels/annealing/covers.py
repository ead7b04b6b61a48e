"""Simulated annealing of a cover. No move ever covers a zero, and rows and columns are treated alike."""

from bmf_cli.kernels.annealing.repairs import (
    CoverPenalties,
    CoverWorkspace,
    choose_anew,
    leave,
    may_leave,
    ones_of_its_own,
    overlaps,
    penalty_of,
    prune,
)
from bmf_cli.kernels.annealing.state import (
    COLUMNS,
    MISSED,
    NOTHING,
    RANK,
    ROWS,
    TOUCHED,
    WORK,
    SearchState,
    cover_of,
    end_move,
    fill,
    free_factor,
    has_rival_in,
    intersect,
    is_accepted,
    is_feasible,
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
from bmf_cli.kernels.groups import Group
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
def _narrow(state: SearchState, workspace: CoverWorkspace) -> None:
    """Take columns out of the set at random, until a factor may have them all."""
    if state.constraints.most_columns == HUGE and len(state.constraints.rivals.items) == 0:
        return
    count = list_bits(workspace.lines, state.bounds[COLUMNS], state.bounds[2], workspace.line_list)
    room_left = state.constraints.most_columns
    state.counters[WORK] += 3 * count
    for left in range(count, 0, -1):
        place = random_below(state.random, left)
        column = workspace.line_list[place]
        workspace.line_list[place] = workspace.line_list[left - 1]
        if state.weights[column] <= room_left and not has_rival_in(state, column, workspace.lines):
            room_left -= state.weights[column]
        else:
            workspace.lines[column >> 6] ^= bit(column & 63)


@helper
def _fitting_lines(state: SearchState, workspace: CoverWorkspace, side: int) -> None:
    """Make the set's lines of this side all those that have no zero in its lines of the other."""
    count = list_bits(workspace.lines, state.bounds[1 - side], state.bounds[2 - side], workspace.line_list)
    fill(state, workspace.lines, side, -1 if count else 0)
    for line in workspace.line_list[:count]:
        intersect(state, workspace.lines, line, state.nonzeros)
    if side == COLUMNS:
        _narrow(state, workspace)


@helper
def _seed(state: SearchState, workspace: CoverWorkspace, side: int, kind: int) -> None:
    """Choose lines of the other side, all of which some line of this side has."""
    first, end = state.bounds[1 - side], state.bounds[2 - side]
    line = random_line(state, side)
    crossing = random_one(state, line)
    fill(state, workspace.lines, 1 - side, 0)
    if crossing == NOTHING:
        return
    factor = random_factor_of(state, crossing)
    if kind == UNION:  # of some of its factors
        for _ in range(1 + random_below(state.random, MOST_JOINED + 1)):
            factor = random_factor_of(state, line)
            for w in range(first, end if factor != NOTHING else first):
                workspace.lines[w] |= state.members[factor, w]
        return
    fill(state, workspace.lines, 1 - side, -1)
    if kind <= FACTOR_AND_LINE and factor != NOTHING:
        second = random_factor_of(state, crossing) if kind == TWO_FACTORS else factor
        for w in range(first, end):
            workspace.lines[w] = state.members[factor, w] & state.members[second, w]
        if second != factor:
            return
    else:
        intersect(state, workspace.lines, random_one(state, crossing), state.nonzeros)
    intersect(state, workspace.lines, line, state.nonzeros)
    if kind == LACKING:  # only what it would lack without one of its factors
        cover_of(state, line, random_factor_of(state, line), workspace.own_factors, workspace.covered)
        for w in range(first, end):
            workspace.lines[w] &= ~workspace.covered[w]


@helper
def _insert(
    state: SearchState, workspace: CoverWorkspace, penalties: CoverPenalties, side: int, kind: int, widens: bool
) -> bool:
    """Add a factor with every line that fits a seed, and prune all that it overlaps. False if nothing came of it."""
    new = free_factor(state)
    _seed(state, workspace, side, kind)
    if side == ROWS:
        _narrow(state, workspace)
    _fitting_lines(state, workspace, side)
    if (
        new == NOTHING
        or random_bit(workspace.lines, state.bounds[side], state.bounds[side + 1], state.random) == NOTHING
    ):
        return False
    if widens:
        _fitting_lines(state, workspace, 1 - side)
    for each in range(2):
        set_side(state, new, each, workspace.lines)
    if state.counters[MISSED]:
        state.counters[MISSED] -= ones_of_its_own(state, workspace, new, HUGE)
    count = list_neighbours(state, new, workspace.factor_set, workspace.factors)
    for left in range(count, 0, -1):
        place = random_below(state.random, left)
        factor = workspace.factors[place]
        workspace.factors[place] = workspace.factors[left - 1]
        if shared_lines(state, factor, new, COLUMNS) and shared_lines(state, factor, new, ROWS):
            prune(state, workspace, penalties, factor, new)
    if state.counters[TOUCHED] == 1 and penalties.spare == 0:
        return False
    prune(state, workspace, penalties, new, new)
    row = overloaded_row(state, new, 0)
    while row != NOTHING:
        if not choose_anew(state, workspace, penalties, row, new, NOTHING):
            return False
        row = overloaded_row(state, new, row)
    count = (
        list_bits(state.members[new], 0, state.bounds[COLUMNS], workspace.line_list) if penalties.are_disjoint else 0
    )
    for row in workspace.line_list[:count]:  # noqa: SIM110
        if overlaps(state, workspace, row, new, ROWS):
            return False
    return True


@inline
def _move(state: SearchState, workspace: CoverWorkspace, penalties: CoverPenalties, move: int) -> bool:
    kind, side = move // 4, move % 2
    if kind < REMOVAL:
        return _insert(state, workspace, penalties, side, kind, move % 4 >= 2)
    factor = random_factor(state)
    if factor == NOTHING or not may_leave(state, factor, side):
        return False
    is_valid = True
    while is_valid and state.sizes[factor, side]:
        line = random_bit(state.members[factor], state.bounds[side], state.bounds[side + 1], state.random)
        state.counters[WORK] += 2 * (state.bounds[side + 1] - state.bounds[side])
        is_valid = leave(state, workspace, penalties, line, factor, side)
        if kind == LEAVING:
            break
    return is_valid


@inline
def _conclude(state: SearchState, penalties: CoverPenalties, missed: int, is_valid: bool, temperature: float) -> float:
    """Compute the penalty of the move, and keep or undo it.

    `missed` is the count of missed ones before it. Returns what it gained.
    """
    rise = penalties.miss * (state.counters[MISSED] - missed)
    for factor in state.touched[: state.counters[TOUCHED]]:
        rise += penalty_of(penalties, state.sizes[factor]) - penalty_of(penalties, state.saved_sizes[factor])
    is_valid &= state.counters[MISSED] <= max(penalties.spare, missed)  # a start may miss too many
    is_valid &= state.counters[RANK] + rank_change(state) <= penalties.most_factors
    is_kept = is_valid and is_accepted(state, rise, temperature) and is_feasible(state)
    if not is_kept:
        state.counters[MISSED] = missed
    end_move(state, is_kept)
    return max(-rise, 0.0) if is_kept else 0.0


@helper
def _anneal(
    state: SearchState, workspace: CoverWorkspace, penalties: CoverPenalties, work: int, temperature: float
) -> None:
    gained = spent = 0.0
    for move in range(MOVES):
        workspace.gained[move] *= MEMORY
        workspace.spent[move] *= MEMORY
        workspace.turns[move] = 0
        gained += workspace.gained[move]
        spent += workspace.spent[move]
    even = EVEN_SHARE * (gained + 1) / (spent + 1)
    end = state.counters[WORK] + work
    while state.counters[WORK] < end:
        move = 0
        for other in range(MOVES):
            move = other if workspace.turns[other] < workspace.turns[move] else move
        started, missed = state.counters[WORK], state.counters[MISSED]
        is_valid = _move(state, workspace, penalties, move)
        workspace.gained[move] += min(
            _conclude(state, penalties, missed, is_valid, temperature),
            MOST_CREDIT * (penalties.lines[ROWS] + penalties.lines[COLUMNS]) + 1,
        )
        state.counters[WORK] += MOVE_WORK
        workspace.spent[move] += state.counters[WORK] - started
        workspace.turns[move] += (state.counters[WORK] - started) / (
            even + workspace.gained[move] / workspace.spent[move]
        )


@kernel(Group.SIZES)
def anneal_cover(
    state: SearchState, workspace: CoverWorkspace, penalties: CoverPenalties, work: int, temperature: float
) -> None:
    """Make moves on the search state until `work` more is spent. Its counter of missed ones must be right."""
    _anneal(state, workspace, penalties, work, temperature)
