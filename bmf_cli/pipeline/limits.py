"""Refusing limits that cannot be met, before any work is done."""

from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import InputError, quote, require
from bmf_cli.core.factorization import Factorization, numbered
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.pipeline.run import Run
from bmf_cli.reading.exclusive import numbered_pairs, read_exclusive


def _title(kind: str, names: list[str] | None, line: int) -> str:
    return f"{kind} {quote(names[line])}" if names else f"{kind} {line + 1:,}"


def _check_row_capacity(whole: Block, settings: Settings, kept_widths: list[int], spare: int) -> None:
    """Refuse the limits if a row has more ones than its factors can have columns."""
    held, width = settings.max_row_factors, settings.max_factor_columns
    if held is None or width is None:
        return
    wider = sorted((each for each in kept_widths if each > width), reverse=True)[:held]
    capacity = min(sum(wider) + (held - len(wider)) * width, whole.matrix.columns)
    sizes = whole.matrix.row_sizes()
    row = int(sizes.argmax())
    require(
        np.maximum(sizes - capacity, 0).sum() <= spare,
        f"The {_title('row', whole.labels, row)} has {sizes[row]:,} ones, and {held:,} factors can cover at most "
        f"{capacity:,}. Raise --max-row-factors or --max-factor-columns, or lower --coverage.",
    )


def _check_short_lines(whole: Block, settings: Settings, is_in_kept: Array, spare: int) -> None:
    """Refuse the limits if too many ones lie in rows or columns that are too short for any factor."""
    matrix = as_sparse(whole.matrix)
    rows = matrix.entry_rows()
    in_short_row = (matrix.lengths() < (settings.min_factor_columns or 1))[rows]
    in_short_column = (np.bincount(matrix.items) < (settings.min_factor_rows or 1))[matrix.items]
    missed = np.flatnonzero((in_short_row | in_short_column) & ~matrix.missing_flags() & ~is_in_kept[matrix.items])
    if len(missed) <= spare:
        return
    line = (
        _title("row", whole.labels, rows[missed[0]])
        if in_short_row[missed[0]]
        else _title("column", whole.names, matrix.items[missed[0]])
    )
    flag = "--min-factor-columns" if in_short_row[missed[0]] else "--min-factor-rows"
    raise InputError(
        f"The {line} has too few ones for {flag}. Such rows and columns hold {len(missed):,} ones, and --coverage "
        f"lets {spare:,} be missed. Lower one of the two."
    )


def with_exclusive(run: Run, names: list[str] | None, columns: int) -> Run:
    """Read the pairs of --exclusive if that has not been done, and find their places among these columns."""
    if run.settings.exclusive is None:
        return run
    names = names or numbered(columns)
    pairs = read_exclusive(run.settings.exclusive, names) if run.exclusive is None else run.exclusive
    settings = replace(run.settings, exclusive_columns=tuple(numbered_pairs(pairs, names)))
    return replace(run, settings=settings, exclusive=pairs)


def check_kept(run: Run, start: Factorization | None, names: list[str] | None) -> None:
    """Refuse kept factors that hold an exclusive pair, since they may not change."""
    if start is None or not run.settings.exclusive_columns:
        return
    holders = as_sparse(start.v_transposed.matrix)
    for pair in run.settings.exclusive_columns:
        both = np.intersect1d(holders.row(pair[0]), holders.row(pair[1]))
        for factor in both[both < start.report["kept"]]:
            first, second = (_title("column", names, column) for column in pair)
            raise InputError(
                f"The kept factor {quote(start.factor_names[factor])} has the {first} and the {second}, which are "
                "exclusive. Split that factor, or take the pair out of --exclusive."
            )


def check_limits(whole: Block, settings: Settings, start: Factorization | None) -> None:
    matrix = whole.matrix
    for flag, fewest, count, lines in (
        ("--min-factor-rows", settings.min_factor_rows, matrix.rows, "rows"),
        ("--min-factor-columns", settings.min_factor_columns, matrix.columns, "columns"),
    ):
        require((fewest or 1) <= count, f"{flag} is {fewest}, and the input has only {count:,} {lines}. Lower it.")
    if settings.goal is not Goal.COVER or not settings.has_limits:
        return
    kept = SparseMatrix.zeros(0, matrix.columns)
    if start is not None:
        kept = as_sparse(start.v_transposed.matrix).transposed().take_rows(slice(start.report["kept"]))
    spare = settings.spare_ones(matrix.count_ones())
    _check_row_capacity(whole, settings, kept.lengths().tolist(), spare)
    if settings.min_factor_rows or settings.min_factor_columns:
        _check_short_lines(whole, settings, np.bincount(kept.items, minlength=matrix.columns) > 0, spare)
