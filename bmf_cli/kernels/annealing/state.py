"""The search state: factors of any rank on a matrix of any density, with moves that can be undone.

Rows and columns are numbered together as lines: the rows from 0, and the columns from the next whole word. So a set of
lines is one run of words, and a factor is one such set. Nothing is stored for each cell, so memory follows the ones.
"""

import math
from typing import NamedTuple

from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.runtime.draws import random_below, random_member, random_share
from bmf_cli.kernels.runtime.jit import helper, inline
from bmf_cli.kernels.runtime.signatures import Flags, IntRows, Ints, Items, WordRows, Words, by_address
from bmf_cli.kernels.runtime.words import HUGE, NONE, ONE, bit, lowest, popcount
from bmf_cli.kernels.sparse.csr import Csr

ROWS, COLUMNS = range(2)
# The search state's counters. RANK counts a given factor even if it is empty.
# TOUCHED factors have been changed by the move under way.
RANK, MISSED, TOUCHED, WORK = range(4)
NOTHING = -1  # for a line or a factor that there is not
FACTOR_DRAWS = 50  # after which there is taken to be none
NO_RIVALS = Csr.of(SparseMatrix.zeros(0, 0))


class Constraints(NamedTuple):
    """The limits on the factors. Given factors stand first, and their slots are never used for others."""

    kept: int = 0  # factors whose columns are fixed, and which no limit on a factor binds
    anchored: int = 0  # factors that an update has revised, the kept ones among them; the search only adds others
    most_row_factors: int = HUGE  # the factors of one row
    most_columns: int = HUGE
    fewest: tuple[int, int] = (1, 1)  # the rows of a factor, and its columns
    rivals: Csr = NO_RIVALS  # for each column up to some last one, those that may not share a factor with it


@by_address
class SearchState(NamedTuple):
    """The matrix, the factors, and the undo log of the move under way.

    A line has an entry for each of its words that holds a one or a missing cell.
    """

    constraints: Constraints
    shape: tuple[int, int]
    bounds: tuple[int, int, int]  # the words of a side run from bounds[side] to bounds[side + 1]
    starts: Ints  # [line]: its first entry
    places: Items  # [entry]: which word it is
    ones: Words  # [entry]
    nonzeros: Words  # [entry]: the ones and the missing cells
    weights: Ints  # [line]

    members: WordRows  # [factor, word]: its lines
    holds: WordRows  # [line, word]: its factors
    sizes: IntRows  # [factor, side]: the weight of its lines
    counters: Ints
    random: Words

    saved: WordRows  # `members` of the touched factors, as they were before the move...
    saved_sizes: IntRows  # ...and their `sizes`
    touched: Ints
    is_touched: Flags


@inline
def side_of(state: SearchState, line: int) -> int:
    return COLUMNS if line >> 6 >= state.bounds[COLUMNS] else ROWS


@inline
def count_given(state: SearchState) -> int:
    """The number of factors whose columns are fixed. They stand first."""
    return max(state.constraints.kept, state.constraints.anchored)


@inline
def has(words: Words, position: int) -> bool:
    return words[position >> 6] & bit(position & 63) != NONE


@inline
def list_bits(words: Words, first: int, end: int, out: Ints) -> int:
    """Write the positions of the set bits of words[first:end] to `out`, and return their number."""
    count = 0
    for w in range(first, end):
        rest = words[w]
        while rest:
            out[count] = 64 * w + lowest(rest)
            count += 1
            rest &= rest - ONE
    return count


@inline
def list_factors(state: SearchState, line: int, out: Ints) -> int:
    state.counters[WORK] += state.holds.shape[1] + 4
    return list_bits(state.holds[line], 0, state.holds.shape[1], out)


@inline
def _flip(state: SearchState, line: int, factor: int) -> None:
    weight = -state.weights[line] if has(state.members[factor], line) else state.weights[line]
    state.members[factor, line >> 6] ^= bit(line & 63)
    state.holds[line, factor >> 6] ^= bit(factor & 63)
    state.sizes[factor, side_of(state, line)] += weight
    state.counters[WORK] += 4


@inline
def touch(state: SearchState, factor: int) -> None:
    if not state.is_touched[factor]:
        state.is_touched[factor] = True
        state.touched[state.counters[TOUCHED]] = factor
        state.counters[TOUCHED] += 1
        state.counters[WORK] += state.bounds[2]
        for w in range(state.bounds[2]):
            state.saved[factor, w] = state.members[factor, w]
        for side in range(2):
            state.saved_sizes[factor, side] = state.sizes[factor, side]


@inline
def toggle(state: SearchState, line: int, factor: int) -> None:
    """The line joins the factor, or leaves it."""
    touch(state, factor)
    _flip(state, line, factor)


@helper
def set_side(state: SearchState, factor: int, side: int, wanted: Words) -> bool:
    """Give a factor the lines of one side that `wanted` has. Returns whether that changed it."""
    has_changed = False
    state.counters[WORK] += state.bounds[side + 1] - state.bounds[side]
    for w in range(state.bounds[side], state.bounds[side + 1]):
        rest = state.members[factor, w] ^ wanted[w]
        while rest:
            toggle(state, 64 * w + lowest(rest), factor)
            has_changed = True
            rest &= rest - ONE
    return has_changed


@helper
def clear_side(state: SearchState, factor: int, side: int) -> None:
    for w in range(state.bounds[side], state.bounds[side + 1]):
        while state.members[factor, w]:
            toggle(state, 64 * w + lowest(state.members[factor, w]), factor)


@inline
def rank_change(state: SearchState) -> int:
    """How the move under way changes the number of factors in use, which are those that have columns."""
    change = 0
    for factor in state.touched[: state.counters[TOUCHED]]:
        change += int(state.sizes[factor, COLUMNS] > 0) - int(state.saved_sizes[factor, COLUMNS] > 0)
    return change


@inline
def count_factors(state: SearchState, line: int) -> int:
    count = 0
    for word in state.holds[line]:
        count += popcount(word)
    return count


@helper
def overloaded_row(state: SearchState, factor: int, feasible: int) -> int:
    """Return a row that has joined the touched factor and now has too many factors, or NOTHING. The first `feasible`
    rows are known to be within the limit.
    """
    for w in range(feasible >> 6, state.bounds[COLUMNS] if state.constraints.most_row_factors < HUGE else 0):
        rest = state.members[factor, w] & ~state.saved[factor, w]
        while rest:
            state.counters[WORK] += state.holds.shape[1] // 2 + 1
            if count_factors(state, 64 * w + lowest(rest)) > state.constraints.most_row_factors:
                return 64 * w + lowest(rest)
            rest &= rest - ONE
    return NOTHING


@inline
def span_of_rivals(state: SearchState, line: int) -> tuple[int, int]:
    """Where a column's rivals start and end among the items of `rivals`. Those count columns, and not lines."""
    rivals = state.constraints.rivals
    last = len(rivals.starts) - 1
    column = min(line - 64 * state.bounds[COLUMNS], last)
    return rivals.starts[column], rivals.starts[min(column + 1, last)]


@inline
def has_rival_in(state: SearchState, line: int, lines: Words) -> bool:
    """Whether a set of lines has a rival of this column."""
    first, end = span_of_rivals(state, line)
    for rival in state.constraints.rivals.items[first:end]:  # noqa: SIM110
        if has(lines, 64 * state.bounds[COLUMNS] + rival):
            return True
    return False


@inline
def has_feasible_size(state: SearchState, factor: int) -> bool:
    constraints = state.constraints
    rows, columns = state.sizes[factor, ROWS], state.sizes[factor, COLUMNS]
    is_large_enough = rows == 0 or (rows >= constraints.fewest[ROWS] and columns >= constraints.fewest[COLUMNS])
    return factor < constraints.kept or (is_large_enough and columns <= constraints.most_columns)


@helper
def is_feasible(state: SearchState) -> bool:
    """Whether the move under way keeps to the limits."""
    for factor in state.touched[: state.counters[TOUCHED]]:  # noqa: SIM110
        if not has_feasible_size(state, factor) or overloaded_row(state, factor, 0) != NOTHING:
            return False
    return True


@helper
def end_move(state: SearchState, is_kept: bool) -> None:
    """Keep the changes since the last call, or undo them."""
    if is_kept:
        state.counters[RANK] += rank_change(state)
    for factor in state.touched[: state.counters[TOUCHED]]:
        if not is_kept:
            for side in range(2):
                set_side(state, factor, side, state.saved[factor])
        state.is_touched[factor] = False
    state.counters[TOUCHED] = 0


@inline
def is_accepted(state: SearchState, rise: float, temperature: float) -> bool:
    """The Metropolis rule."""
    return rise <= 0 or rise < -temperature * math.log(1 - random_share(state.random))


@inline
def free_factor(state: SearchState) -> int:
    for factor in range(count_given(state), len(state.sizes)):
        if state.sizes[factor, COLUMNS] == 0 and not state.is_touched[factor]:
            state.counters[WORK] += factor // 2
            return factor
    return NOTHING


@inline
def random_factor(state: SearchState) -> int:
    for _ in range(FACTOR_DRAWS):
        factor = random_below(state.random, len(state.sizes))
        if state.sizes[factor, COLUMNS]:
            return factor
    return NOTHING


@inline
def random_line(state: SearchState, side: int) -> int:
    return 64 * state.bounds[side] + random_below(state.random, state.shape[side])


@helper
def random_bit(words: Words, first: int, end: int, random: Words) -> int:
    """Return the position of a random set bit of words[first:end], or NOTHING."""
    count = 0
    for w in range(first, end):
        count += popcount(words[w])
    skipped = random_below(random, count)
    for w in range(first, end):
        skipped -= popcount(words[w])
        if skipped < 0:
            return 64 * w + random_member(random, words[w])
    return NOTHING


@inline
def random_factor_of(state: SearchState, line: int) -> int:
    return random_bit(state.holds[line], 0, state.holds.shape[1], state.random)


@inline
def random_one(state: SearchState, line: int) -> int:
    """A line of the other side that has a one in this line."""
    found = random_bit(state.ones, state.starts[line], state.starts[line + 1], state.random)
    state.counters[WORK] += 2 * (state.starts[line + 1] - state.starts[line]) + 20
    return NOTHING if found == NOTHING else 64 * state.places[found >> 6] + (found & 63)


@inline
def fill(state: SearchState, lines: Words, side: int, word: int) -> None:
    """Set the words of one side in `lines` to `word`. With -1, the spare bits are set too."""
    for w in range(state.bounds[side], state.bounds[side + 1]):
        lines[w] = word


@inline
def intersect(state: SearchState, lines: Words, line: int, cells: Words) -> None:
    """Keep in `lines` only those of the other side that `cells` has for this line. `cells` is `ones` or `nonzeros`."""
    other = 1 - side_of(state, line)
    w = state.bounds[other]
    for entry in range(state.starts[line], state.starts[line + 1]):
        while w < state.places[entry]:
            lines[w] = NONE
            w += 1
        lines[w] &= cells[entry]
        w += 1
    for rest in range(w, state.bounds[other + 1]):
        lines[rest] = NONE
    state.counters[WORK] += state.bounds[other + 1] - state.bounds[other] + 4


@helper
def cover_of(state: SearchState, line: int, without: int, factors: Ints, covered: Words) -> None:
    """Fill covered[word] with the cells of a line that its factors cover, leaving out the factor `without`.

    `factors` is workspace.
    """
    other = 1 - side_of(state, line)
    part = covered[state.bounds[other] : state.bounds[other + 1]]
    for w in range(len(part)):
        part[w] = NONE
    count = list_factors(state, line, factors)
    for factor in factors[:count]:
        if factor != without:
            members = state.members[factor, state.bounds[other] :]
            for w in range(len(part)):
                part[w] |= members[w]
    state.counters[WORK] += (count + 1) * (len(part) // 4 + 4)


@inline
def _gather_factors(state: SearchState, lines: Words, side: int, found: Words) -> None:
    """Fill found[word] with the factors that have one of a set's lines of this side."""
    for v in range(len(found)):
        found[v] = NONE
    for w in range(state.bounds[side], state.bounds[side + 1]):
        rest = lines[w]
        while rest:
            holds = state.holds[64 * w + lowest(rest)]
            for v in range(len(found)):
                found[v] |= holds[v]
            state.counters[WORK] += len(found) + 2
            rest &= rest - ONE


@helper
def list_neighbours(state: SearchState, factor: int, found: Words, out: Ints) -> int:
    """Write to `out` the other factors that share a line with this one on its smaller side, and return their number.
    found[word] is workspace.
    """
    side = ROWS if state.sizes[factor, ROWS] < state.sizes[factor, COLUMNS] else COLUMNS
    _gather_factors(state, state.members[factor], side, found)
    found[factor >> 6] &= ~bit(factor & 63)
    return list_bits(found, 0, len(found), out)


@inline
def shared_lines(state: SearchState, first: int, second: int, side: int) -> int:
    count = 0
    for w in range(state.bounds[side], state.bounds[side + 1]):
        count += popcount(state.members[first, w] & state.members[second, w])
    state.counters[WORK] += state.bounds[side + 1] - state.bounds[side] + 2
    return count
