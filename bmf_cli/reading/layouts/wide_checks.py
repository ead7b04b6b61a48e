"""What is not data and could pass for it in a wide table, once --threshold, --one-hot or --filled takes any value."""

import functools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Ambiguity, Suggestion, listing, quote
from bmf_cli.reading.fields import names_in
from bmf_cli.reading.headers import COLUMNS_COMPARED, pattern_of
from bmf_cli.reading.layouts.totals import MOSTLY, total_columns
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.table import Layout, Table, sample_height
from bmf_cli.reading.values import BAD, MISSING, ZERO, answer_in, number_in

LEAST_ROWS = 5  # to tell what a column is usually like
YEARS = (1800, 2100)
ID_NAME = re.compile(
    r"(?i:(.*[ _.#-])?(id|no|nr|num|number|code|key|index|plot|site|sample|station|quadrat|transect|subject|patient"
    r"|respondent|user|customer|year|month|date|lat|lon|long|latitude|longitude|zip)\.?)|.*[a-z](Id|ID|No)"
)
HEADER_LABELS = {
    *("", "batch", "group", "year", "month", "week", "day", "date", "time", "unit", "units", "type", "class", "id"),
    *("condition", "replicate", "rep", "plate", "run", "lane", "sample", "site", "treatment", "code", "weight"),
}
PLINK_FIELDS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
WORDS_FOR_NONE = {"-", "--", ".", "none", "nil", "nd", "n.d.", "wt", "wildtype", "wild type", "normal", "no change"}
REPEATING = 0.7  # a column with no more than this share of distinct values is no list of ids
FAR_ABOVE = 3  # times the highest number below it, for a first row to be a header
FEW = 0.1  # of the cells


class Sample(NamedTuple):
    """The first rows of the columns that are kept: as text, and as numbers with NaN for the rest."""

    table: Table
    names: list[str]
    labels: list[str]  # none if the rows have none
    words: Array
    numbers: Array


def _are_whole(numbers: Array) -> bool:
    return bool((numbers % 1 == 0).all())


def _are_years(numbers: Array) -> bool:
    return _are_whole(numbers) and bool(((numbers >= YEARS[0]) & (numbers <= YEARS[1])).all())


def _steps_evenly(numbers: Array) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 2 and steps[0] != 0 and bool((steps == steps[0]).all())


def _starts_with_headings_of_numbers(sample: Sample) -> bool:
    first, rest, labels = sample.numbers[0], sample.numbers[1:], sample.labels
    if len(first) < 2 or np.isnan(first).any() or first.max() <= 1 or np.isnan(rest).all():
        return False
    if any(test(first) and sum(map(test, rest)) < len(rest) / 2 for test in (_are_years, _steps_evenly)):
        return True
    patterns = set(map(pattern_of, labels[1:]))
    breaks_pattern = len(patterns) == 1 and "0" in min(patterns) and "0" not in pattern_of(labels[0])
    is_odd = breaks_pattern and (np.nan_to_num(rest) == 0).mean() > FEW
    if first.all() and labels and (is_odd or labels[0].casefold() in HEADER_LABELS):
        return True
    is_far_above = first.min() > FAR_ABOVE * np.nanmax(rest)
    return bool(sample.table.names is None and is_far_above and _are_whole(first) and len(set(first)) == len(first))


def _starts_with_headings_of_words(sample: Sample) -> bool:
    """Whether, in most columns, the first cell never comes again, though the cells below it do."""
    unlike = 0
    for first, *rest in sample.words.T:
        body = rest[1:] if len(rest) > LEAST_ROWS else rest  # the next line may be more header
        is_heading = answer_in(first) == BAD and (
            number_in(first) is None or sample.table.vocabulary.state(first) == BAD
        )
        unlike += is_heading and first not in rest and len(set(body)) <= max(len(body) / 3, 4)
    is_from_qualtrics = all(word.startswith('{"ImportId"') for word in sample.words[0])
    return is_from_qualtrics or unlike > max(MOSTLY * len(sample.names), 1)


def longer_header(table: Table, options: ReadOptions) -> Suggestion:
    lines = (options.header_lines or int(table.names is not None)) + 1
    return Suggestion({"header": None, "header_lines": lines}, f"the header has {lines} line{'s' * (lines > 1)}")


def _check_first_row(sample: Sample, options: ReadOptions) -> None:
    is_long = (options.header_lines or 0) > 1
    is_open = options.header_lines is None and options.header is not False
    is_index_name = is_long and not any(sample.words[0])  # pandas gives the name of its index a line
    has_words = (is_open or is_long) and _starts_with_headings_of_words(sample)
    if is_index_name or has_words or (is_open and _starts_with_headings_of_numbers(sample)):
        cells = listing([quote(word, 12) for word in sample.words[0]], 3)
        raise Ambiguity(
            f"{sample.table.name}: the first row, {cells}, could be part of a header. If it is, say how long that is "
            "with --header-lines. If it is data, use --as-is.",
            longer_header(sample.table, options),
        )


def _is_id_column(sample: Sample, place: int, options: ReadOptions) -> bool:
    column, name = sample.numbers[:, place], sample.names[place]
    is_distinct = len({*sample.words[:, place]} - {""}) == len(column)
    if np.isnan(column).any() or np.abs(column).max() <= 1:
        are_names = np.isnan(column).all() and is_distinct and len(column) >= LEAST_ROWS and not any(sample.labels)
        return bool(are_names and options.row_labels is not False and (options.one_hot or options.filled))
    has_id_name = bool(ID_NAME.fullmatch(name))
    if options.one_hot and options.threshold is None:
        return is_distinct and _are_whole(column) and (has_id_name or len(column) > 2 * LEAST_ROWS)
    if has_id_name and (is_distinct or column.all() or name.casefold().endswith("id")):
        return True
    others = np.nan_to_num(np.delete(sample.numbers, place, axis=1)[:, :COLUMNS_COMPARED])
    if others.size == 0 or len(column) < LEAST_ROWS:
        return False
    if _are_years(column):
        return not _are_years(others[:, 0])
    is_at_an_end = place in (0, len(sample.names) - 1) and not sample.labels and options.row_labels is None
    if not (is_at_an_end and is_distinct and _are_whole(column)):
        return False
    shares = [len(set(other)) / len(other) for other in others.T]
    is_sorted = (np.diff(column) > 0).all() and not (np.diff(others[:, 0]) > 0).all()
    is_alone = place == 0 and np.median(shares) <= REPEATING and max(shares) < 1 and len(column) > LEAST_ROWS
    return bool(is_sorted or is_alone or column.min() > others.max())


def _refuse_columns(sample: Sample, names: list[str], kind: str, label: str | None, options: ReadOptions) -> Ambiguity:
    dropped = (*options.drop_columns, *(name for name in names if name != label))
    return Ambiguity(
        f"{sample.table.name}: column {listing(list(map(quote, names)), 6)} looks like {kind}, and would count as "
        f"data. Use {'--label-column or ' * bool(label)}--drop-columns, or keep it with --as-is.",
        Suggestion(
            {"drop_columns": dropped} | ({"label_column": label, "row_labels": None} if label else {}),
            f"{quote(label, 20)} has the labels" if label else "",
        ),
    )


def _check_columns(sample: Sample, options: ReadOptions) -> None:
    fields = (sample.table.names or [])[: len(PLINK_FIELDS)]
    if [name.lstrip("#") for name in fields] == PLINK_FIELDS and (counted := [n for n in fields if n in sample.names]):
        label = "IID" if "IID" not in names_in(options.drop_columns) else None
        names = [name for name in fields if name in counted or label]
        raise _refuse_columns(sample, names, "PLINK's fields about the person", label, options)
    places = np.flatnonzero(~np.isnan(sample.numbers).all(axis=0))
    if len(places) and (
        totals := total_columns([sample.names[j] for j in places], np.nan_to_num(sample.numbers[:, places]))
    ):
        raise _refuse_columns(sample, totals, "totals", None, options)
    candidates = dict.fromkeys([*range(min(len(sample.names), 20)), len(sample.names) - 1])
    if ids := [place for place in candidates if _is_id_column(sample, place, options)]:
        distinct = (sample.names[place] for place in ids if len(set(sample.words[:, place])) == len(sample.words))
        label = None if sample.labels else next(distinct, None)
        raise _refuse_columns(sample, [sample.names[place] for place in ids], "ids or dates", label, options)


def _check_words_for_none(sample: Sample) -> None:
    """Under --filled, refuse a word such as NA or none.

    Also refuse the commonest word of a table with hardly an empty cell.
    """
    vocabulary, counts = sample.table.vocabulary, Counter(word.strip() for word in sample.words.flat)
    words = [word for word, _ in counts.most_common() if word and word.casefold() not in vocabulary.named]
    found = [word for word in words if answer_in(word) in (ZERO, MISSING) or word.casefold() in WORDS_FOR_NONE]
    found = [word for word in found if len(word) > 1 or not word.isalpha()]  # N and F may be amino acids
    zeros = sum(count for word, count in counts.items() if vocabulary.state(word) == ZERO)
    if not found and len(words) > 1 and zeros < FEW**2 * counts.total() + 2 and counts[words[0]] > counts.total() / 3:
        found = words[:1]
    if found:
        raise Ambiguity(
            f"{sample.table.name} has {listing(list(map(quote, found)), 4)} in its cells, which --filled reads as 1. "
            "If that means none, name it with --false or --missing. If it means 1, use --as-is."
        )


def check_first_rows(table: Table, layout: Layout, kept: Array, options: ReadOptions) -> None:
    """Stored factors know their columns, so nothing is asked about those."""
    if options.as_is or not len(kept) or not (options.takes_any_value or (options.header_lines or 0) > 1):
        return
    dropped, label_fields = names_in(options.drop_rows), layout.label_fields[:1]
    rows = [row for row in table.sample[: sample_height(len(kept))] if len(row) == table.width]
    rows = [row for row in rows if not any(row[field] in dropped for field in label_fields)]
    if len(rows) < 3:
        return
    words = np.array(rows, object)[:, kept]
    numbers = np.frompyfunc(functools.cache(number_in), 1, 1)(words).astype(float)
    numbers[np.abs(numbers) > 1e100] = np.nan
    labels = [row[field] for row in rows for field in label_fields]
    sample = Sample(table, list(map(table.name_of, kept.tolist())), labels, words, numbers)
    _check_first_row(sample, options)
    if not options.knows_columns and options.takes_any_value:
        _check_columns(sample, options)
    if options.filled:
        _check_words_for_none(sample)


def check_counts(name: str, options: ReadOptions, ones: int, zeros: int, missing: int) -> None:
    """Refuse a whole table with hardly a zero. There, an empty cell or some word probably means no."""
    # A table of counts often leaves its zeros empty, so there it takes less to raise the question.
    rarity = 3 if options.threshold is not None and options.threshold < 1 else 10
    are_zeros_rare = zeros * rarity <= min(missing, ones + zeros) and not options.as_is
    if missing and ones and (zeros == 0 or are_zeros_rare) and not options.missing_as:
        found = f"{missing:,} missing cells, and a zero in only {zeros:,}" if zeros else "only ones and missing cells"
        raise Ambiguity(
            f"{name} has {found}. If an empty cell means 0, use --missing-as 0. "
            "If it means unknown, use --missing-as missing."
        )
    if options.filled and not zeros and not options.as_is and not options.knows_columns:
        advice = "If some word means none, name it with --false. If all are 1, use --as-is."
        raise Ambiguity(f"{name} has no empty cell, so --filled gives only ones. {advice}")
