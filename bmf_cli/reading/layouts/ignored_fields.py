"""Fields that no option names, and that say no. Ignoring one would read a denied permission as a grant."""

import re

from bmf_cli.core.errors import Ambiguity, Suggestion, listing, quote
from bmf_cli.reading.arrays import encoded
from bmf_cli.reading.batches import Batch
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.table import Table
from bmf_cli.reading.values import BAD, NO, ONE, USUAL, YES, ZERO, answer_in

AMOUNT_NAME = re.compile(r"(?i)quant|qty|\bcounts?\b|_count\b|amount|abund|value|weight|rating|score|freq|^n$")
DENIAL = re.compile(r"(?i)revok|den(y|ied)|forbid|delet|remov|cancel|expired")
FEW_WORDS = 12  # a field with more in its first records is not one that says yes or no
MOST_WORDS = 50  # that are kept of a field, in each batch


def _may_say_no(name: str, words: set[str]) -> bool:
    are_answers = all(answer_in(word) != BAD or not any(map(str.isdigit, word)) for word in words)
    is_named = AMOUNT_NAME.search(name) or DENIAL.search(name)
    return bool(is_named) or (len(words) <= FEW_WORDS and are_answers) or not NO.isdisjoint(map(str.casefold, words))


def fields_to_check(table: Table, used: list[int], options: ReadOptions) -> list[int]:
    others = [] if options.as_is or not table.sample else sorted({*range(table.width)} - {*used, *table.index})
    return [field for field in others if _may_say_no(table.name_of(field), {*table.first_cells(field)})]


def words_in(table: Table, fields: list[int], batch: Batch) -> set[tuple[str, str]]:
    """Return pairs of a field's name and one of its first distinct words.

    A field of amounts also gives its zero, if it has one.
    """
    found = set()
    for field in fields:
        name, words = table.name_of(field), encoded(batch.column(field))[1]
        found |= {(name, word.strip()) for word in words[:MOST_WORDS].to_pylist()}
        found |= {(name, "0")} if len(words) > MOST_WORDS and 0 in USUAL.amounts(words) else set()
    return found


def _says_no(name: str, words: list[str], options: ReadOptions) -> bool:
    """Beside a list of items, a field describes the row. There only a plain denial counts, and no 0 or false."""
    states = {*map(answer_in, words)}
    if options.layout != "long":
        return any(word.casefold() in NO and DENIAL.match(word) for word in words)
    has_zero_amount = AMOUNT_NAME.search(name) and ZERO in map(USUAL.state, words) and len(words) > 1
    in_words = {answer_in(word) for word in words if len(word) > 1}  # a letter or a digit may be a category
    says_both = {ZERO, ONE} <= (in_words if BAD in states else states)
    is_denial = DENIAL.search(name) and not states.isdisjoint((ONE, BAD))
    return bool(has_zero_amount or says_both or is_denial) or not NO.isdisjoint(map(str.casefold, words))


def check_ignored(table: Table, found: set[tuple[str, str]], ends: tuple[str, ...], options: ReadOptions) -> None:
    """`found` is from `words_in`. With `ends`, it is suggested to add the field to those in --long."""
    for name in sorted({name for name, _ in found}):
        words = sorted(word for own, word in found if own == name and word not in (name, ""))
        if _says_no(name, words, options):
            true, false = (tuple(word for word in words if word.casefold() in answers) for answers in (YES, NO))
            changes = {"long": (*ends, name), "true": options.true + true, "false": options.false + false}
            advice = "name it third in --long" if options.layout == "long" else "take the other lines out"
            words.sort(key=lambda word: answer_in(word) != ZERO)
            raise Ambiguity(
                f"{table.name}: the field {quote(name)} says {listing([quote(word, 16) for word in words], 4)}, and no "
                f"option names it. If it says whether a line counts, {advice}. If every line counts, use --as-is.",
                *[Suggestion(changes, f"{quote(name, 20)} says whether it counts")]
                * bool(ends and not DENIAL.search(name)),
            )
