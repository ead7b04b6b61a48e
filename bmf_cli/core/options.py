"""How an option is declared: once, as a field of `Settings`, `Objective` or `ReadOptions`.

The command line, the Python API, the report and the options that `apply` inherits all follow from it.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import Any, NamedTuple

from bmf_cli.core.errors import require_choice, require_whole

# The headings of --help.
MAIN = "Main options"
COSTS = "What an error costs"
CONSTRAINTS = "Limits, and factors that exist already"
ATTRIBUTES = "The rows' attributes"
SEARCH = "Method and effort"
LAYOUT = "Reading: the layout"
VALUES = "Reading: the values"
DIALECT = "Reading: the file"
LARGE = "Large inputs"
OTHER = "Other options"
HEADINGS = (MAIN, COSTS, CONSTRAINTS, ATTRIBUTES, SEARCH, LAYOUT, VALUES, DIALECT, LARGE, OTHER)

SEARCHING = ("frobenius", "lp", "gf2", "boolean")
FACTORING = (*SEARCHING, "kbmf-plus")
READING_FACTORS = (
    "apply",
    "verify",
    "show",
    "reconstruct",
    "suggest",
    "review",
    "export",
)  # plain files do not say their product

Check = Callable[[str, Any], None]  # gets the flag and the value, and raises if that is wrong


class Inherited(Enum):
    """When a command that uses a stored result takes a reading option over from it."""

    ALWAYS = auto()
    WITH_FIELDS = auto()  # if the new input has fields too, and the user names no other layout
    WITH_FILE = auto()  # if it is the same kind of file


class Option(NamedTuple):
    """The type of its values is that of its field."""

    help: str
    heading: str = MAIN
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    check: Check | None = None
    flags: tuple[str, ...] = ()  # if the field's name is not the only one
    commands: tuple[str, ...] = ()  # that take it; every command that reads takes those for reading
    inherited: Inherited = Inherited.ALWAYS
    parse: Callable[[Any], Any] | None = None  # from what the command line gives
    is_repeated: bool = False  # its flag may come several times


def option(default: Any, *facts: Any, **named_facts: Any) -> Any:
    """A field that users set. The arguments after its default are those of `Option`."""
    return dataclasses.field(default=default, metadata={"option": Option(*facts, **named_facts)})


def whole(least: int, most: float = math.inf) -> Check:
    return functools.partial(require_whole, least=least, most=most)


def split_names(given: str | Iterable[str] | None) -> tuple[str, ...]:
    """Names that come as a sequence, or as one text with commas."""
    return tuple(map(str.strip, given.split(","))) if isinstance(given, str) else tuple(map(str, given or ()))


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def first_flag(name: str, declared: Option) -> str:
    return (*declared.flags, flag_of(name))[0]


def options_of(*owners: Any) -> dict[str, Option]:
    """The options that the classes declare, in the order of --help."""
    fields = (field for owner in owners for field in dataclasses.fields(owner))
    return {field.name: field.metadata["option"] for field in fields if field.metadata}


def check_option(name: str, declared: Option, value: Any) -> None:
    if declared.choices:
        require_choice(first_flag(name, declared), value, declared.choices)
    if declared.check:
        declared.check(first_flag(name, declared), value)


def check_options(values: Any, options: dict[str, Option]) -> None:
    for name, declared in options.items():
        check_option(name, declared, getattr(values, name))


def _as_in_json(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def option_values(owner: Any) -> dict[str, Any]:
    """The value of each option of a `Settings`, an `Objective` or a `ReadOptions`, as a report holds it."""
    return {name: _as_in_json(getattr(owner, name)) for name in options_of(owner)}


def default_values(*owners: type) -> dict[str, Any]:
    """The default of each option that the classes declare, as a report holds it."""
    fields = (field for owner in owners for field in dataclasses.fields(owner))
    return {field.name: _as_in_json(field.default) for field in fields if field.metadata}


def take_options(given: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Move the options of those names out of `given`."""
    return {name: given.pop(name) for name in names if name in given}
