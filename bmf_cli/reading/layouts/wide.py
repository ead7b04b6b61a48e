"""A record for each row, and a field for each column."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from bmf_cli.core.read_options import ReadOptions
from bmf_cli.reading.judging.doubts import check_start
from bmf_cli.reading.judging.fields import find_field
from bmf_cli.reading.judging.headers import is_label_column
from bmf_cli.reading.table import SAMPLE_ROWS, Table


def _first_field_has_labels(tables: list[Table], options: ReadOptions) -> bool:
    first = tables[0]
    cells = [row[0] for table in tables for row in table.sample(1)][:SAMPLE_ROWS]
    if not cells or first.width == 1:
        return False
    return is_label_column(cells, first.names[0] if first.names else None, first.vocabulary, options)


def alike(tables: list[Table]) -> Iterable[list[Table]]:
    """The parts that have the same fields, apart from an index, and so are judged together."""
    groups = defaultdict(list)
    for table in tables:
        names = [name for field, name in enumerate(table.names or ()) if field not in table.index]
        groups[table.width - len(table.index), *names].append(table)
    return groups.values()


def choose_labels(tables: list[Table], options: ReadOptions, guess: Callable[[list[Table]], bool]) -> None:
    """`guess` says whether the first field has the labels, where neither an option nor the file does."""
    if options.row_labels is False:
        return
    if options.label_column is not None:
        for table in tables:
            table.use_labels([find_field(table, "--label-column", options.label_column)])
        return
    for group in alike(tables):
        unmarked = [table for table in group if not table.index and table.label_name is None]
        is_first = bool(unmarked) and guess(unmarked)
        for table in group:
            table.use_labels([0] if is_first and table in unmarked else table.index)
            if table.label_name is None:
                table.offer_numbering(is_needed=len(unmarked) < len(group))
        if any(table.label_name is not None for table in group):
            for table in (table for table in group if table.label_name is None):
                table.offer_numbering(is_needed=True)


def arrange_wide(tables: list[Table], options: ReadOptions) -> list[Table]:
    choose_labels(tables, options, lambda group: _first_field_has_labels(group, options))
    for group in alike(tables):
        check_start([table for table in group if table.width == group[0].width], options)
    return tables
