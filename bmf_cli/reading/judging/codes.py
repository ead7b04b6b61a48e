"""Numbers that are codes and no amounts, and that a threshold would turn into data."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from bmf_cli.core.errors import Doubt, InputError, Remedy, listing, quote
from bmf_cli.core.threads import SERIAL
from bmf_cli.reading.base.cells import Cells, Entries
from bmf_cli.reading.base.table import Plan
from bmf_cli.reading.base.vocabulary import MISSING, Vocabulary, number_in
from bmf_cli.reading.options import ReadOptions

JUDGED_FIELDS = 300
NO_CALLS = (-1, -9, -99, -999, 3, 9, 99, 999)
HIGHEST_CALL = 2  # copies of an allele
PLINK_FIELDS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]


def first_values(plan: Plan, fields: Sequence[int]) -> Counter[str]:
    """The spellings in the first records of some fields. Without a sample, each counts once for each field."""
    fields = fields[:JUDGED_FIELDS]
    if rows := plan.table.sample():
        return Counter(row[field] for row in rows for field in fields if field < len(row))

    def spellings(cells: Cells) -> list[str]:
        if isinstance(cells, Entries):
            return ["0", *map(cells.spelling, range(min(len(cells.numbers), JUDGED_FIELDS**2)))]
        return [word for field in fields for word in cells.column(field)[1]]

    with suppress(InputError):  # the reading itself will say so
        return Counter(next(plan.each(None, SERIAL, spellings), (0, []))[1])
    return Counter()


def no_calls(words: Iterable[str], vocabulary: Vocabulary, is_wary: bool = False) -> list[str]:
    """The usual codes for a call that was not made, if all else is 0, 1 or 2.

    A 3 beside a 2 may well be a count, so only a wary search takes it.
    """
    numbers = {word: number_in(word) for word in words if vocabulary.state(word) != MISSING}
    numbers = {word: number for word, number in numbers.items() if number not in vocabulary.numbers}
    calls = {number for number in numbers.values() if number is not None and number not in NO_CALLS}
    codes = {number for number in numbers.values() if number in NO_CALLS}
    are_calls = {0} < calls <= {*range(HIGHEST_CALL + 1)} and len(codes) == 1
    if not are_calls or (codes == {HIGHEST_CALL + 1} and HIGHEST_CALL in calls and not is_wary):
        return []
    return sorted(word for word, number in numbers.items() if number in codes and "," not in word)


def no_call_doubt(plan: Plan, fields: Sequence[int], options: ReadOptions) -> Doubt | None:
    codes = no_calls(first_values(plan, fields), plan.table.vocabulary) if options.threshold is not None else []
    if not codes:
        return None
    return Doubt(
        f"{plan.table.name}: {quote(codes[0])} counts as {plan.table.vocabulary.state(codes[0])}. "
        "If it stands for no call, name it with --missing.",
        Remedy({"missing": (*options.missing, *codes)}, ""),
    )


def plink_doubt(plan: Plan, kept: Sequence[int], options: ReadOptions) -> Doubt | None:
    """In PLINK's .raw files, six fields about the person come before the calls."""
    names = [name.lstrip("#") for name in (plan.table.names or [])[: len(PLINK_FIELDS)]]
    counted = [names[field] for field in kept[: len(names)] if field < len(names)]
    if names != PLINK_FIELDS or not counted:
        return None
    others = [plan.table.name_of(field) for field, name in enumerate(names) if name != "IID"]
    dropped = [name for name in options.drop_columns if name not in names]
    return Doubt(
        f"{plan.table.name}: PLINK's {listing(counted)} count as calls. Leave them out with --drop-columns.",
        Remedy(
            {"label_column": "IID", "row_labels": None, "drop_columns": (*dropped, *others)}, "'IID' has the labels"
        ),
    )
