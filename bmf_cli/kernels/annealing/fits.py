"""Simulated annealing of factors that may cover zeros.

A move inserts, removes or refits a factor. Approximate penalties guide it, and the exact description length or cost
decides whether it is accepted.
"""

import math
from typing import NamedTuple

from bmf_cli.kernels.annealing.counts import (
    PENALTY,
    Fit,
    copy_record,
    count_new_state,
    covered_penalty,
    factor_penalty,
    recount,
)
from bmf_cli.kernels.annealing.descent import descend, drop_least_useful, remove
from bmf_cli.kernels.annealing.state import (
    COLUMNS,
    NOTHING,
    RANK,
    ROWS,
    TOUCHED,
    WORK,
    SearchState,
    count_given,
    end_move,
    fill,
    free_factor,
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
from bmf_cli.kernels.noise.rates import HIGHEST, STEPS, likeliest_rate
from bmf_cli.kernels.runtime.draws import random_below, random_share
from bmf_cli.kernels.runtime.jit import helper, inline, kernel
from bmf_cli.kernels.runtime.signatures import Floats, Ints, Words, by_address
from bmf_cli.kernels.runtime.words import HUGE, bit, is_raised, popcount

MOVE_WORK = 200
# Of every ten moves; the rest refit one factor.
INSERTIONS = 6
REMOVALS = 2
NEIGHBOURS = 4  # that descend after a factor has come or gone
SEED_COLUMNS = 3  # at most, beyond the first
STRANGERS = 8  # with missing cells, rows that share no one may share a factor, so one seed in so many is any two rows
SPOT_DRAWS = 4  # for a one that no factor covers
LIFTING = 3  # one insertion in so many lifts out a factor that covers its spot
HOTTEST = 4.0  # in bits...
HOTTEST_COST = 1.0  # ...or in the cheaper kind of wrong cell
HELD = 0.5  # of the work, before the rate inside the product follows the counts
# Moves that take that rate to be quite another find factors of another kind, and the exact bits still decide on them.
JITTERED = 0.6  # of the moves
JITTER = 7 * STEPS  # the most that it is shifted by
COST_JITTER = 1.0  # the same for the logarithm of a covered zero's cost, which also lets ties fall either way
# In an update, each row and column of a new factor must save so many bits more, or about one wrong cell.
CHANGE_BITS = 4.0
CHANGE_COST = 0.9


@by_address
class FitWorkspace(NamedTuple):
    covered: Floats  # [count]: of all the cells that the product covers...
    proposed: Floats  # ...and the same after the move under way
    lifted: Words  # [word]
    factor_set: Words
    factors: Ints
    overlaps: Floats


@helper
def _inside_penalty(fit: Fit, counts: Floats) -> float:
    """The exact bits or cost of all covered cells."""
    return covered_penalty(fit, counts, likeliest_rate(counts, fit.activities) if fit.aim.counts_bits else fit.aim.over)


@helper
def _unload_rows(state: SearchState, fit: Fit, workspace: FitWorkspace) -> None:
    """Repair the rows that the move has left with too many factors. Each keeps its best ones."""
    has_dropped = False
    for factor in state.touched[: state.counters[TOUCHED]]:
        row = overloaded_row(state, factor, 0)
        while row != NOTHING:
            drop_least_useful(state, fit, row, workspace.factors)
            has_dropped = True
            row = overloaded_row(state, factor, row)
    for factor in state.touched[: state.counters[TOUCHED] * has_dropped]:
        if state.sizes[factor, ROWS]:
            recount(state, fit, factor)
        else:
            remove(state, fit, factor)


@inline
def _changed_lines(state: SearchState, factor: int) -> int:
    count = 0
    for w in range(state.bounds[2]):
        count += popcount(state.members[factor, w] ^ state.saved[factor, w])
    return count


@helper
def _conclude(state: SearchState, fit: Fit, workspace: FitWorkspace, temperature: float, is_forced: bool) -> None:
    """Compute the exact change of the move under way, and keep the move or undo it."""
    if state.constraints.most_row_factors < HUGE:
        _unload_rows(state, fit, workspace)
    copy_record(workspace.covered, workspace.proposed)
    rise = 0.0
    dirty = fit.dirty[1 : 1 + fit.dirty[0]]
    for column in dirty:
        now, before = fit.covered[column], fit.saved[column]
        rise += now[PENALTY] - before[PENALTY]
        for count in range(len(workspace.proposed)):
            workspace.proposed[count] += now[count] - before[count]
    rise += _inside_penalty(fit, workspace.proposed) - _inside_penalty(fit, workspace.covered)
    for factor in state.touched[: state.counters[TOUCHED]]:
        rise += factor_penalty(state, fit, state.sizes[factor]) - factor_penalty(state, fit, state.saved_sizes[factor])
        if state.constraints.anchored:
            rise += (CHANGE_BITS if fit.aim.counts_bits else CHANGE_COST) * _changed_lines(state, factor)
    is_kept = is_forced or (
        is_accepted(state, rise, 0 if state.constraints.anchored else temperature) and is_feasible(state)
    )
    if is_kept:
        copy_record(workspace.proposed, workspace.covered)
    for column in dirty:
        fit.is_dirty[column] = False
        if not is_kept:
            copy_record(fit.saved[column], fit.covered[column])
    fit.dirty[0] = 0
    end_move(state, is_kept)


@helper
def _list_nearest(state: SearchState, workspace: FitWorkspace, factor: int) -> int:
    """Put first in workspace.factors those that share the most cells with a factor. Returns their number."""
    count = list_neighbours(state, factor, workspace.factor_set, workspace.factors)
    for place in range(count):
        columns = shared_lines(state, factor, workspace.factors[place], COLUMNS)
        workspace.overlaps[place] = columns and columns * shared_lines(state, factor, workspace.factors[place], ROWS)
    for found in range(min(count, NEIGHBOURS)):
        best = found
        for place in range(found, count):
            best = place if workspace.overlaps[place] > workspace.overlaps[best] else best
        if workspace.overlaps[best] == 0:
            return found
        workspace.factors[found], workspace.factors[best] = workspace.factors[best], workspace.factors[found]
        workspace.overlaps[best] = workspace.overlaps[found]
    return min(count, NEIGHBOURS)


@helper
def _remove_and_repair(state: SearchState, fit: Fit, workspace: FitWorkspace, factor: int) -> None:
    """Remove a factor, and let its neighbours descend.

    A kept factor that has one of its columns descends too, even if they share no row.
    """
    if factor < state.constraints.anchored:
        return
    count = _list_nearest(state, workspace, factor)
    heir = NOTHING
    if state.constraints.kept and state.sizes[factor, COLUMNS]:
        heir = random_factor_of(
            state, random_bit(state.members[factor], state.bounds[COLUMNS], state.bounds[2], state.random)
        )
    remove(state, fit, factor)
    for neighbour in workspace.factors[:count]:
        descend(state, fit, neighbour)
    if heir != NOTHING and heir < state.constraints.kept:
        descend(state, fit, heir)


@helper
def _covering_factor(state: SearchState, workspace: FitWorkspace, row: int, column: int) -> int:
    for v in range(len(workspace.factor_set)):
        workspace.factor_set[v] = state.holds[row, v] & state.holds[column, v]
    return random_bit(workspace.factor_set, 0, len(workspace.factor_set), state.random)


@helper
def _spot(state: SearchState, workspace: FitWorkspace, row: int, draws: int) -> int:
    """Return the column of one of the row's ones. It is an uncovered one, if that many draws find any."""
    column = NOTHING
    for _ in range(draws):
        column = random_one(state, row)
        if column == NOTHING or _covering_factor(state, workspace, row, column) == NOTHING:
            break
    return column


@helper
def _seed(state: SearchState, fit: Fit, workspace: FitWorkspace, row: int, column: int) -> None:
    """Fill fit.lines with the rows that have a few of a row's columns, or all that it shares with another row."""
    if fit.has_missing and random_below(state.random, STRANGERS) == 0:
        fill(state, fit.lines, ROWS, 0)
        for each in (row, random_line(state, ROWS)):
            fit.lines[each >> 6] |= bit(each & 63)
        return
    fill(state, fit.lines, ROWS, -1)
    intersect(state, fit.lines, column, state.ones)
    if random_below(state.random, 2):
        for _ in range(1 + random_below(state.random, SEED_COLUMNS)):
            intersect(state, fit.lines, _spot(state, workspace, row, SPOT_DRAWS), state.ones)
        return
    fill(state, fit.lines, COLUMNS, -1)
    intersect(state, fit.lines, row, state.ones)
    intersect(state, fit.lines, random_one(state, column), state.ones)
    count = list_bits(fit.lines, state.bounds[COLUMNS], state.bounds[2], fit.line_list)
    for shared in fit.line_list[:count]:
        intersect(state, fit.lines, shared, state.ones)


@inline
def _least_useful(state: SearchState, fit: Fit, spared: int) -> int:
    """Return the factor with the least gain, other than `spared`.

    The gains may be outdated, so noise is added to them.
    """
    found = NOTHING
    least = math.inf
    for factor in range(count_given(state), len(state.sizes)):
        factor_gains = fit.factor_gains[factor] * (10 + random_below(state.random, 10))
        if state.sizes[factor, COLUMNS] and factor != spared and factor_gains < least:
            found, least = factor, factor_gains
    state.counters[WORK] += 3 * len(state.sizes)
    return found


@helper
def _insert(state: SearchState, fit: Fit, workspace: FitWorkspace) -> None:
    new = free_factor(state)
    row = random_line(state, ROWS)
    lifts = random_below(state.random, LIFTING) == 0
    column = _spot(state, workspace, row, 1 if lifts else SPOT_DRAWS)
    if new == NOTHING or column == NOTHING:
        return
    lifted = _covering_factor(state, workspace, row, column) if lifts else NOTHING
    if lifted < state.constraints.anchored:
        lifted = NOTHING
    if lifted != NOTHING:
        for w in range(state.bounds[2]):
            workspace.lifted[w] = state.members[lifted, w]
        remove(state, fit, lifted)
    _seed(state, fit, workspace, row, column)
    set_side(state, new, ROWS, fit.lines)
    descend(state, fit, new)
    if lifted != NOTHING:
        set_side(state, lifted, ROWS, workspace.lifted)
        descend(state, fit, lifted)
    if state.sizes[new, COLUMNS]:
        count = _list_nearest(state, workspace, new)
        for neighbour in workspace.factors[:count]:
            descend(state, fit, neighbour)
        if count:
            descend(state, fit, new)
    if state.counters[RANK] + rank_change(state) > fit.aim.most_factors:
        weakest = _least_useful(state, fit, new)
        _remove_and_repair(state, fit, workspace, new if weakest == NOTHING else weakest)


@helper
def _guide(state: SearchState, fit: Fit, workspace: FitWorkspace, rate: float, progress: float) -> None:
    """Set the penalties of covered cells for one move."""
    shift = 0.0
    if progress > 0 and random_share(state.random) < JITTERED:
        shift = random_share(state.random) - random_share(state.random)
    if not fit.aim.counts_bits:
        fit.guide[0] = fit.aim.over * math.exp(COST_JITTER * shift)
        return
    if progress > HELD or math.isnan(rate):
        rate = likeliest_rate(workspace.covered, fit.activities)
    fit.guide[0] = min(max(round(rate + JITTER * shift), -HIGHEST), HIGHEST)


@helper
def _anneal(state: SearchState, fit: Fit, workspace: FitWorkspace, rate: float, work: int, stop: Ints) -> bool:
    count_new_state(state, fit)
    _conclude(state, fit, workspace, 0, True)
    _guide(state, fit, workspace, rate, 0)
    for factor in range(len(state.sizes) - 1, -1, -1):
        if state.sizes[factor, COLUMNS] and not is_raised(stop):
            descend(state, fit, factor)
            _conclude(state, fit, workspace, 0, False)
    while state.counters[WORK] < work and not is_raised(stop):
        if free_factor(state) == NOTHING:
            return False
        state.counters[WORK] += MOVE_WORK
        progress = state.counters[WORK] / work
        _guide(state, fit, workspace, rate, progress)
        kind = random_below(state.random, 10)
        factor = random_factor(state)
        if kind < INSERTIONS or factor == NOTHING:
            _insert(state, fit, workspace)
        elif kind < INSERTIONS + REMOVALS:
            _remove_and_repair(state, fit, workspace, factor)
        else:
            descend(state, fit, factor)
        _conclude(state, fit, workspace, (HOTTEST if fit.aim.counts_bits else HOTTEST_COST) * (1 - progress), False)
    return True


@kernel(Group.ANNEALING)
def anneal_fit(state: SearchState, fit: Fit, workspace: FitWorkspace, rate: float, work: int, stop: Ints) -> bool:
    """Let each factor of a new state descend, from the last, and then anneal until the state's WORK reaches `work`.

    `rate` is the one inside the product that guides the first moves, in STEPS. NaN stands for the
    rate that the covered cells have. Returns False if it ended early for want of a free
    slot.
    """
    return _anneal(state, fit, workspace, rate, work, stop)
