"""Steps on a cover that never cover a zero: dropping what no longer pays, and finding factors for missed ones."""

from typing import NamedTuple

from bmf_cli.kernels.annealing.state import (
    COLUMNS,
    MISSED,
    NOTHING,
    ROWS,
    WORK,
    SearchState,
    clear_side,
    count_factors,
    count_given,
    cover_of,
    fill,
    has_rival_in,
    intersect,
    list_bits,
    list_factors,
    random_bit,
    shared_lines,
    toggle,
)
from bmf_cli.kernels.runtime.draws import random_below
from bmf_cli.kernels.runtime.jit import helper, inline
from bmf_cli.kernels.runtime.signatures import Floats, Ints, Word, Words, by_address
from bmf_cli.kernels.runtime.words import HUGE, NONE, ONE, bit, lowest

BARRED = -1  # as the gain of a factor that a line may not join


class CoverPenalties(NamedTuple):
    factor: float
    lines: tuple[float, float]  # a row in a factor, and a column
    miss: float
    spare: int  # the most ones that may be missed
    most_factors: int
    are_disjoint: bool  # no two factors may share a cell


@by_address
class CoverWorkspace(NamedTuple):
    lines: Words  # [word]: a set of lines
    covered: Words  # [word]
    factor_set: Words
    own_factors: Ints  # [factor]: each of these lists serves one depth of calls
    factors: Ints
    line_list: Ints  # [line]
    gained: Floats  # [move]: lately...
    spent: Floats  # ...and its work
    turns: Floats  # [move]: its work in this call, for its share


@inline
def _weigh(state: SearchState, w: int, cells: Word) -> int:
    weight = 0
    while cells:
        weight += state.weights[64 * w + lowest(cells)]
        cells &= cells - ONE
    return weight


@inline
def _ones_alone(state: SearchState, workspace: CoverWorkspace, line: int, factor: int, enough: float) -> int:
    """The weight of a line's ones in a factor that no other factor covers. It stops counting above `enough`."""
    count = list_factors(state, line, workspace.own_factors)
    weight = 0
    for entry in range(state.starts[line], state.starts[line + 1]):
        w = state.places[entry]
        alone = state.ones[entry] & state.members[factor, w]
        state.counters[WORK] += 2 + (count if alone else 0)
        if alone:
            for other in workspace.own_factors[:count]:
                alone &= ~state.members[other, w] if other != factor else alone
            weight += state.weights[line] * _weigh(state, w, alone if enough >= 1 else alone & -alone)
            if weight > enough:
                break
    return weight


@helper
def ones_of_its_own(state: SearchState, workspace: CoverWorkspace, factor: int, enough: float) -> int:
    """The weight of the ones that only this factor covers. It stops counting above `enough`."""
    side = ROWS if state.sizes[factor, ROWS] < state.sizes[factor, COLUMNS] else COLUMNS
    count = list_bits(state.members[factor], state.bounds[side], state.bounds[side + 1], workspace.line_list)
    weight = 0
    for line in workspace.line_list[:count]:
        weight += _ones_alone(state, workspace, line, factor, enough - weight)
        if weight > enough:
            break
    return weight


@inline
def penalty_of(penalties: CoverPenalties, sizes: Ints) -> float:
    return (
        penalties.factor * (sizes[COLUMNS] > 0)
        + penalties.lines[ROWS] * sizes[ROWS]
        + penalties.lines[COLUMNS] * sizes[COLUMNS]
    )


@inline
def _affordable(state: SearchState, penalties: CoverPenalties, saving: float) -> float:
    """The ones that are worth missing for a saving."""
    return max(min(saving / penalties.miss, penalties.spare - state.counters[MISSED]), 0)


@inline
def _clear(state: SearchState, factor: int) -> None:
    for side in range(1 if factor < state.constraints.kept else 2):
        clear_side(state, factor, side)


@inline
def may_leave(state: SearchState, factor: int, side: int) -> bool:
    """Whether lines of that side may leave a factor."""
    return factor >= state.constraints.anchored and (side == ROWS or factor >= state.constraints.kept)


@helper
def _drop_if_needless(
    state: SearchState, workspace: CoverWorkspace, penalties: CoverPenalties, line: int, factor: int, side: int
) -> None:
    left = state.sizes[factor, side] - state.weights[line]
    if not may_leave(state, factor, side) or (
        0 < left < state.constraints.fewest[side] and factor >= state.constraints.kept
    ):
        return
    affordable = _affordable(state, penalties, penalties.lines[side] * state.weights[line])
    lost = _ones_alone(state, workspace, line, factor, affordable)
    if lost <= affordable:
        state.counters[MISSED] += lost
        toggle(state, line, factor)
        if state.sizes[factor, side] == 0:
            _clear(state, factor)


@helper
def prune(state: SearchState, workspace: CoverWorkspace, penalties: CoverPenalties, factor: int, within: int) -> None:
    """Drop a factor's lines that no longer pay, among those of the factor `within`; and then perhaps all of it."""
    first = random_below(state.random, 2)
    for side in (first, 1 - first):
        for w in range(state.bounds[side], state.bounds[side + 1]):
            rest = state.members[factor, w] & state.members[within, w]
            while rest:
                _drop_if_needless(state, workspace, penalties, 64 * w + lowest(rest), factor, side)
                rest &= rest - ONE
    affordable = _affordable(state, penalties, penalty_of(penalties, state.sizes[factor]))
    if (affordable >= 1 or max(state.constraints.fewest) > 1) and may_leave(state, factor, COLUMNS):
        lost = ones_of_its_own(state, workspace, factor, affordable)
        if lost <= affordable:
            state.counters[MISSED] += lost
            _clear(state, factor)


@helper
def overlaps(state: SearchState, workspace: CoverWorkspace, line: int, factor: int, side: int) -> bool:
    """Whether a line would have a cell in this factor and in another."""
    count = list_factors(state, line, workspace.own_factors)
    for other in workspace.own_factors[:count]:  # noqa: SIM110
        if other != factor and shared_lines(state, factor, other, 1 - side):
            return True
    return False


@inline
def _mark_missed(state: SearchState, workspace: CoverWorkspace, line: int, side: int) -> None:
    """Fill workspace.lines with a line's missed ones, and workspace.covered with all that it may have covered."""
    cover_of(state, line, NOTHING, workspace.own_factors, workspace.covered)
    for w in range(state.bounds[1 - side], state.bounds[2 - side]):
        workspace.lines[w] = ~workspace.covered[w]
    intersect(state, workspace.lines, line, state.ones)
    fill(state, workspace.covered, 1 - side, -1)
    intersect(state, workspace.covered, line, state.nonzeros)


@inline
def _gain_by(
    state: SearchState,
    workspace: CoverWorkspace,
    penalties: CoverPenalties,
    line: int,
    factor: int,
    side: int,
    barred: int,
) -> int:
    """The marked ones that a factor would cover for a line."""
    first, end = state.bounds[1 - side], state.bounds[2 - side]
    members = state.members[factor]
    w = first
    while w < end and members[w] & ~workspace.covered[w] == NONE:
        w += 1
    state.counters[WORK] += w - first + 4
    is_full = side == COLUMNS and state.sizes[factor, COLUMNS] + state.weights[line] > state.constraints.most_columns
    if w < end or factor == barred or is_full or (side == COLUMNS and factor < count_given(state)):
        return BARRED
    if penalties.are_disjoint and overlaps(state, workspace, line, factor, side):
        return BARRED
    if side == COLUMNS and has_rival_in(state, line, members):
        return BARRED
    gain = 0
    for w in range(first, end):
        gain += _weigh(state, w, members[w] & workspace.lines[w])
    state.counters[WORK] += end - first + gain
    return gain


@inline
def _pays(state: SearchState, penalties: CoverPenalties, gain: int, side: int) -> bool:
    return gain > 0 and (gain * penalties.miss > penalties.lines[side] or state.counters[MISSED] > penalties.spare)


@inline
def _join(state: SearchState, workspace: CoverWorkspace, line: int, factor: int, side: int) -> None:
    toggle(state, line, factor)
    for w in range(state.bounds[1 - side], state.bounds[2 - side]):
        workspace.lines[w] &= ~state.members[factor, w]


@helper
def _best_factor(
    state: SearchState,
    workspace: CoverWorkspace,
    penalties: CoverPenalties,
    line: int,
    crossing: int,
    side: int,
    barred: int,
) -> int:
    """Of the factors that have `crossing` and that the line fits, the one that covers most of the marked ones."""
    best = NOTHING
    most = 0.0
    count = list_factors(state, crossing, workspace.factors)
    for factor in workspace.factors[:count]:
        gain = _gain_by(state, workspace, penalties, line, factor, side, barred)
        if gain != BARRED:
            drawn = gain + random_below(state.random, 1024) / 1024  # so that ties fall either way
            if drawn > most and _pays(state, penalties, gain, side):
                best, most = factor, drawn
    return best


@helper
def _repair(
    state: SearchState, workspace: CoverWorkspace, penalties: CoverPenalties, line: int, side: int, barred: int
) -> bool:
    """Let a line take factors greedily for its missed ones, and drop those that this makes needless.

    False if it is left with a missed one where none may be.
    """
    first, end = state.bounds[1 - side], state.bounds[2 - side]
    _mark_missed(state, workspace, line, side)
    has_taken = False
    while True:
        crossing = random_bit(workspace.lines, first, end, state.random)
        if crossing == NOTHING:
            break
        state.counters[WORK] += 2 * (end - first) + 10
        is_full = side == ROWS and count_factors(state, line) >= state.constraints.most_row_factors
        factor = NOTHING if is_full else _best_factor(state, workspace, penalties, line, crossing, side, barred)
        if factor == NOTHING and penalties.spare == 0:
            return False
        if factor == NOTHING:
            workspace.lines[crossing >> 6] ^= bit(crossing & 63)
            continue
        _join(state, workspace, line, factor, side)
        state.counters[MISSED] -= _ones_alone(state, workspace, line, factor, HUGE)
        has_taken = True
    count = list_factors(state, line, workspace.factors) if has_taken else 0
    for factor in workspace.factors[:count]:
        _drop_if_needless(state, workspace, penalties, line, factor, side)
    return True


@helper
def _take_out(state: SearchState, workspace: CoverWorkspace, line: int, factor: int, side: int) -> None:
    state.counters[MISSED] += _ones_alone(state, workspace, line, factor, HUGE)
    toggle(state, line, factor)
    if state.sizes[factor, side] == 0:
        _clear(state, factor)


@helper
def choose_anew(
    state: SearchState, workspace: CoverWorkspace, penalties: CoverPenalties, row: int, held: int, barred: int
) -> bool:
    """Let a row that has too many factors give up all but `held`, and take others.

    Returns whether it is then feasible.
    """
    count = list_factors(state, row, workspace.factors)
    for factor in workspace.factors[:count]:
        if factor != held and may_leave(state, factor, ROWS):
            _take_out(state, workspace, row, factor, ROWS)
    return (
        _repair(state, workspace, penalties, row, ROWS, barred)
        and count_factors(state, row) <= state.constraints.most_row_factors
    )


@helper
def leave(
    state: SearchState, workspace: CoverWorkspace, penalties: CoverPenalties, line: int, factor: int, side: int
) -> bool:
    """Take a line out of a factor, and repair it with other factors. Returns whether the cover is still valid."""
    _take_out(state, workspace, line, factor, side)
    if _repair(state, workspace, penalties, line, side, factor):
        return True
    is_full = side == ROWS and count_factors(state, line) >= state.constraints.most_row_factors
    return is_full and choose_anew(state, workspace, penalties, line, NOTHING, factor)
