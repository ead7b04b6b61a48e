"""What follows from the rows' likelihoods: the expected counts that EM needs, and the probabilities of cells."""

from typing import NamedTuple

from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.noise.rates import probability_at
from bmf_cli.kernels.noise.row_state import (
    ABSENT,
    CERTAIN,
    ENTRY_COUNT,
    HELD,
    TOUCHED_COUNT,
    UNTOUCHED,
    ModelTables,
    RowState,
    clear_row,
    fill_losses,
    is_covered,
    log2_one_plus,
    weigh_row,
)
from bmf_cli.kernels.runtime.jit import helper, inline, kernel
from bmf_cli.kernels.runtime.signatures import FloatRows, Floats, Ints, by_address
from bmf_cli.kernels.sparse.csr import MISSING, ONE, Csr

NO_CAUSE = -1
CAUSE_SHARE = 0.4  # of a cell's probability must come from factors, for one of them to be its cause
NEGLIGIBLE = 1e-9  # probability of an activity


@by_address
class TouchedSums(NamedTuple):
    """Expected sums over the rows that touch a factor. To the factor, any other row is like an empty one."""

    touching: FloatRows  # [factor, activity]: those rows
    members: FloatRows  # [factor, activity]: those of them that have the factor
    entropies: Floats  # [factor]: of their having it
    own: FloatRows  # [entry, count]: the factor's share of the column's cells, less one cell for each member
    rest: FloatRows  # [entry, count]: what the entry adds to the column's covered cells, beyond `own`
    memberships: (
        FloatRows  # [row, factor], for the last factors: the probability that the row has it; set where it touches
    )


@inline
def _probability(log2_odds: float) -> float:
    return 1.0 * (log2_odds > 0) if abs(log2_odds) > CERTAIN else 1 / (1 + 2.0**-log2_odds)


@helper
def _add_row(model: ModelTables, row: RowState, number: int, sums: TouchedSums) -> None:
    """Add one row to the sums. Its gains become the probabilities of having both the factor and the activity."""
    levels = len(model.activities)
    first_listed = len(model.priors) - sums.memberships.shape[1]
    for factor in row.touched[: row.sizes[TOUCHED_COUNT]]:
        membership = 0.0
        for level in range(levels):
            gain = row.gains[factor, level]
            chance = 1.0 if row.roles[factor] == HELD else _probability(gain)
            if 0 < chance < 1:
                sums.entropies[factor] += row.posterior[level] * (log2_one_plus(gain) - chance * gain)
            row.gains[factor, level] = row.posterior[level] * chance
            sums.touching[factor, level] += row.posterior[level]
            sums.members[factor, level] += row.gains[factor, level]
            membership += row.gains[factor, level]
        if factor >= first_listed:
            sums.memberships[number, factor - first_listed] = membership
    for place in range(row.sizes[ENTRY_COUNT]):
        entry, column, share = row.entries[place], row.entry_columns[place], row.entry_shares[place]
        factor, value, depth = model.holders.items[entry], row.values[column], row.depths[column]
        has = row.gains[factor]
        for level in range(levels):
            sums.own[entry, level] += has[level] * (share - 1)
            sums.own[entry, levels] += has[level] * share * (value == ONE)
        if depth > 1 and row.roles[factor] != ABSENT and value != MISSING:
            rest = is_covered(model, depth) / depth - share
            for level in range(levels):
                sums.rest[entry, level] += row.posterior[level] * rest
            sums.rest[entry, levels] += rest * (value == ONE)


@kernel(Group.NOISE)
def expect_rows(
    model: ModelTables, rows: Csr, u: Csr, row: RowState, posteriors: FloatRows, sums: TouchedSums
) -> float:
    """The E-step. Fill posteriors[row, activity], add to `sums`, and return the bits of the rows."""
    bits = 0.0
    for number in range(len(posteriors)):
        bits += weigh_row(model, rows, u, number, row)
        for level in range(len(model.activities)):
            posteriors[number, level] = row.posterior[level]
        _add_row(model, row, number, sums)
        clear_row(row)
    return bits


@inline
def _chance_without(model: ModelTables, row: RowState, factor: int, column: int, level: int, lift: float) -> float:
    """The probability that the row has a factor, without what its cell in this column has told."""
    role = row.roles[factor]
    gain = model.empty_gains[factor, level] if role == UNTOUCHED else row.gains[factor, level]
    has_told = row.values[column] != MISSING and row.depths[column] == (role > ABSENT)
    return _probability(gain - (lift - row.losses[level]) * has_told)


@helper
def _predict_cell(model: ModelTables, row: RowState, column: int) -> tuple[float, int]:
    """Return the probability of a one, given the row's other cells, and the factor that accounts for much of it."""
    value = row.values[column]
    holders = model.holders.items[model.holders.starts[column] : model.holders.starts[column + 1]]
    lift = fill_losses(model, row, column) * (value == ONE) if len(holders) else 0.0
    ones = by_factors = total = strongest = 0.0
    cause = NO_CAUSE
    for level in range(len(model.activities)):
        if row.posterior[level] < NEGLIGIBLE:
            continue
        uncovered = 1.0
        for factor in holders:
            has = _chance_without(model, row, factor, column, level, lift)
            uncovered *= 1 - has
            if has * row.posterior[level] > strongest:
                cause, strongest = factor, has * row.posterior[level]
        outside = probability_at(model.outside[column] + model.activities[level])
        rise = (1 - uncovered) * (probability_at(model.inside[column] + model.activities[level]) - outside)
        chance = outside + rise
        weight = row.posterior[level] / (1.0 if value == MISSING else chance if value == ONE else 1 - chance)
        ones += weight * chance
        by_factors += weight * rise
        total += weight
    return ones / total, cause if by_factors > CAUSE_SHARE * ones else NO_CAUSE


@kernel(Group.NOISE)
def predict_cells(
    model: ModelTables, rows: Csr, u: Csr, row: RowState, wanted: Csr, probabilities: Floats, causes: Ints
) -> None:
    """Fill `probabilities` and `causes` for each stored cell of `wanted`. The model must be Boolean, and no bound."""
    for number in range(len(wanted.starts) - 1):
        if wanted.starts[number] < wanted.starts[number + 1]:
            weigh_row(model, rows, u, number, row)
            for place in range(wanted.starts[number], wanted.starts[number + 1]):
                probabilities[place], causes[place] = _predict_cell(model, row, wanted.items[place])
            clear_row(row)
