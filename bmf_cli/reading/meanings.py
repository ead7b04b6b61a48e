"""What a reading does to the values and the fields that it does not simply keep, as far as the first records show."""

from collections.abc import Iterator

from bmf_cli.core.errors import in_words, listing, printable, quote
from bmf_cli.reading.base.answers import USUAL
from bmf_cli.reading.base.table import Plan
from bmf_cli.reading.base.vocabulary import BAD, MISSING, ONE, ZERO, natural_key, number_in
from bmf_cli.reading.judging.codes import first_values
from bmf_cli.reading.judging.reader import Reader
from bmf_cli.reading.layouts.arranged import Arranged

NAMED_VALUES = 6
NAMED_FIELDS = 6
EXAMPLES = 3  # of an ignored field's values, if it has no more
STATES = {ONE: "1", ZERO: "0", MISSING: "unknown"}


def _word(word: str) -> str:
    return word if number_in(word) is not None else quote(word, 16) if word else "an empty cell"


def _changed_values(reader: Reader, plan: Plan, fields: list[int]) -> Iterator[str]:
    options, vocabulary = reader.options, plan.table.vocabulary
    named = {word.casefold(): word for word in (*options.true, *options.false, *options.missing)}
    words = {*(named | {word.casefold(): word for word in first_values(plan, fields)}).values()}
    for state, name in STATES.items():
        own = [word for word in words if vocabulary.state(word) == state != BAD]
        if any(USUAL.state(word) != state for word in own):
            own = [word for word in own if USUAL.state(word) != MISSING or state != MISSING]
            own.sort(key=lambda word: (number_in(word) or 0, natural_key(word)))
            yield f"{in_words(list(map(_word, own)), NAMED_VALUES)} become{'s' * (len(own) == 1)} {name}"


def _ignored_field(plan: Plan, field: int) -> str:
    values = [printable(word[:16]) for word in first_values(plan, [field]) if word]
    name = quote(plan.table.name_of(field), 20) if plan.table.names else f"column {field + 1}"
    return f"{name} ({', '.join(sorted(values))})" if 0 < len(values) <= EXAMPLES else name


def losses_of(reader: Reader) -> list[str]:
    table, plan = reader.table, reader.plan
    used = reader.kept.tolist()
    values = [field for field in used if field not in reader.categories]
    if isinstance(table, Arranged):
        plan = table.plans[0]
        used = list(range(plan.table.width)) if table.used_fields is None else table.used_fields
        values = [] if table.value_field is None else [table.value_field]
    ignored = sorted({*range(plan.table.width)} - {*used, *plan.label_fields, *plan.table.index})
    fields = [_ignored_field(plan, field) for field in ignored[:NAMED_FIELDS]] + [""] * len(ignored[NAMED_FIELDS:])
    return [*_changed_values(reader, plan, values), *[f"ignores {listing(fields, NAMED_FIELDS)}"] * bool(ignored)]
