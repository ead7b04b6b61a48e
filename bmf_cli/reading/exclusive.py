"""`--exclusive`: pairs of columns that no factor may hold together, as under a separation of duties."""

from typing import Any

from bmf_cli.core.errors import listing, quote, require
from bmf_cli.core.text import caseless
from bmf_cli.reading.records import read_records

Pairs = list[list[str]]  # as a report stores them


def _is_list_of_pairs(given: Any) -> bool:
    return isinstance(given, list | tuple) and all(isinstance(each, list | tuple) and len(each) == 2 for each in given)


def read_exclusive(given: Any, names: list[str]) -> Pairs:
    """Read a table or a list of pairs, for a matrix whose columns have these names.

    The pairs are in the two fields that name the most columns. They are returned as the matrix spells them, also if
    they are in another letter case. A name that the matrix lacks stays, since a later input may have it.
    """
    spellings = {caseless(name): name for name in names} | {name: name for name in names}

    def column_of(text: str) -> str | None:
        return spellings.get(text) or spellings.get(caseless(text))

    if _is_list_of_pairs(given):
        name, pairs = "--exclusive", [(str(first), str(second)) for first, second in given]
    else:
        name, fields = read_records(given, "--exclusive")
        require(len(fields) > 1, f"{name} has only one field. Give two columns on each line, under a header.")
        best = sorted(fields, key=lambda field: -sum(bool(column_of(value)) for value in field.values))[:2]
        sides = [field for field in fields if any(field is each for each in best)]
        require(
            not all(column_of(side.name) for side in sides),
            f"The header of {name} is a pair of columns itself, {quote(sides[0].name)} and {quote(sides[1].name)}. "
            "Add a header above it, such as first,second.",
        )
        pairs = list(zip(*([side.values[code] for code in side.codes] for side in sides), strict=True))
    pairs = [(column_of(first) or first, column_of(second) or second) for first, second in pairs]
    for number, (first, second) in enumerate(pairs, 1):
        require(
            first and second and first != second,
            f"Pair {number:,} of {name} is {quote(first)} and {quote(second)}. Give two different columns.",
        )
    require(
        not pairs or any(map(column_of, (each for pair in pairs for each in pair))),
        f"No pair of {name} names a column of the input, which has {listing(list(map(quote, names)), 3)}. "
        "Spell them as the input does.",
    )
    return list({frozenset(pair): [*pair] for pair in pairs}.values())


def numbered_pairs(pairs: Pairs, names: list[str]) -> list[tuple[int, int]]:
    """The places of the pairs whose columns both have one of these names."""
    places = {name: place for place, name in enumerate(names)}
    return [(places[first], places[second]) for first, second in pairs if first in places and second in places]
