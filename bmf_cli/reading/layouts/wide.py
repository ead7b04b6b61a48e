"""A record for each row, and a field for each column."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

from bmf_cli.reading.base.fields import find_field, kept_fields
from bmf_cli.reading.base.headers import is_label_column
from bmf_cli.reading.base.table import SAMPLE_ROWS, Plan, Table
from bmf_cli.reading.base.vocabulary import BAD, number_in
from bmf_cli.reading.options import ReadOptions

SAMPLED_PARTS = 8
FEWEST_NAMES = 3  # one or two words could be dirty cells


def _first_field_has_labels(tables: list[Table], options: ReadOptions) -> bool:
    first = tables[0]
    cells = [row[0] for table in tables for row in table.sample(1)][:SAMPLE_ROWS]
    if not cells or first.width == 1:
        return False
    return is_label_column(cells, first.names[0] if first.names else None, first.vocabulary, options)


def alike(plans: list[Plan]) -> Iterable[list[Plan]]:
    """The parts that have the same fields, apart from an index, and so are judged together."""
    groups = defaultdict(list)
    for plan in plans:
        table = plan.table
        names = [name for field, name in enumerate(table.names or ()) if field not in table.index]
        groups[table.width - len(table.index), *names].append(plan)
    return groups.values()


def _numbered(plan: Plan, is_needed: bool) -> Plan:
    """Records without labels get the numbers that the file gives them, if those say something or are needed."""
    if plan.label_name is not None or plan.table.row_numbers is None:
        return plan
    numbers, name = plan.table.row_numbers
    return replace(plan, is_numbered=is_needed or name is not None or numbers != range(len(numbers)))


def _labelled_alike(group: list[Plan], guess: Callable[[list[Table]], bool]) -> list[Plan]:
    unmarked = [plan.table for plan in group if not plan.table.index and plan.label_name is None]
    is_first = bool(unmarked) and guess(unmarked)
    plans = [
        replace(plan, label_fields=[0] if is_first and plan.table in unmarked else plan.table.index) for plan in group
    ]
    plans = [_numbered(plan, is_needed=False) for plan in plans]
    is_needed = any(plan.label_name is not None for plan in plans)
    return [_numbered(plan, is_needed) for plan in plans]


def with_labels(plans: list[Plan], options: ReadOptions, guess: Callable[[list[Table]], bool]) -> list[Plan]:
    """`guess` says whether the first field has the labels, where neither an option nor the file does."""
    if options.row_labels is False:
        return plans
    if (given := options.label_column) is not None:
        return [replace(plan, label_fields=[find_field(plan.table, "--label-column", given)]) for plan in plans]
    labelled = {plan.table: plan for group in alike(plans) for plan in _labelled_alike(group, guess)}
    return [labelled[plan.table] for plan in plans]


def _with_text_as_labels(group: list[Plan], options: ReadOptions) -> list[Plan]:
    """If just one of the columns has text, and that is different names. They would be refused as cells."""
    first = group[0]
    if not first.table.has_text:
        return group
    rows = [row for plan in group[:SAMPLED_PARTS] for row in plan.table.sample() if len(row) == first.table.width]
    kept = kept_fields(first, options, is_lenient=True).tolist()
    if len(rows) < FEWEST_NAMES or len(kept) < 2 or any(plan.label_name is not None for plan in group):
        return group
    state = functools.cache(first.table.vocabulary.state)
    with_text = [field for field in kept if state(rows[0][field]) == BAD]
    names = [row[field] for row in rows for field in with_text[:1]]
    are_names = all(state(name) == BAD and number_in(name) is None for name in names) and len({*names}) == len(rows)
    if len(with_text) != 1 or not are_names:
        return group
    return [replace(plan, label_fields=with_text) for plan in group]


def plan_wide(plans: list[Plan], options: ReadOptions) -> list[Plan]:
    plans = with_labels(plans, options, lambda group: _first_field_has_labels(group, options))
    if options.row_labels is not None or options.one_hot or all(plan.label_name is not None for plan in plans):
        return plans
    labelled = {plan.table: plan for group in alike(plans) for plan in _with_text_as_labels(group, options)}
    return [labelled[plan.table] for plan in plans]
