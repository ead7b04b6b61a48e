"""The options for reading an input. docs/input.md has the rules that apply where one is not given."""

import codecs
import csv
import io
import math
from dataclasses import dataclass, fields, replace
from typing import Any

from bmf_cli.core.errors import InputError, quote, require
from bmf_cli.core.options import (
    DIALECT,
    LAYOUT,
    VALUES,
    Inherited,
    check_options,
    default_values,
    flag_of,
    option,
    option_values,
    options_of,
    whole,
)
from bmf_cli.core.text import caseless
from bmf_cli.reading.formats import FORMAT_CHOICES

FILLS = ("0", "1", "missing")
UNLISTED = ("0", "missing")
REPEATS = ("any", "all", "last", "sum")
LAYOUT_OPTIONS = ("long", "items", "bits")
LONG_OPTIONS = ("fill_down", "repeats", "unlisted")
MOST_HEADER_LINES = 20
WITH_FIELDS, WITH_FILE = Inherited.WITH_FIELDS, Inherited.WITH_FILE
SEPARATOR_OPTIONS = ("delimiter", "item_separator")
NAMED_CHARACTERS = {"tab": "\t", "space": " ", "\\t": "\t", "newline": "\n", "\\n": "\n", "\\r\\n": "\n"}


def _require_finite(flag: str, value: float | None) -> None:
    require(value is None or math.isfinite(value), f"Give {flag} a finite number.")


def _words(arguments: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(word for argument in arguments for word in argument.split(","))


def _values(meaning: str) -> Any:
    return option((), f"Other values that mean {meaning}.", VALUES, "A,B", parse=_words, is_repeated=True)


@dataclass(frozen=True)
class ReadOptions:
    long: tuple[str, ...] = option(
        (),
        "Each line of the file is one cell. Give its fields by name, or by number from 1. A+B joins two fields.",
        LAYOUT,
        "ROW,COLUMN[,VALUE]",
        inherited=WITH_FIELDS,
    )
    fill_down: bool = option(False, "An empty ROW of --long repeats the one above.", LAYOUT, inherited=WITH_FIELDS)
    items: str | tuple[str, ...] | None = option(
        None,
        "This field lists each row's items: a|b, a;b or ['a', 'b']. In a list of records, KEY names the item. "
        "It may be repeated.",
        LAYOUT,
        "FIELD[.KEY]",
        inherited=WITH_FIELDS,
        is_repeated=True,
    )
    bits: str | None = option(
        None, "This field has each row's cells, as in 00101.", LAYOUT, "FIELD", inherited=WITH_FIELDS
    )
    format: str | None = option(
        None,
        f"One of {', '.join(FORMAT_CHOICES)}. Only baskets, edges and gmt need to be named.",
        LAYOUT,
        "FORMAT",
        FORMAT_CHOICES,
        inherited=WITH_FILE,
    )
    label_column: str | None = option(None, "The field with the row labels.", LAYOUT, "FIELD", inherited=WITH_FIELDS)
    columns: tuple[str, ...] = option(
        (), "Keep only these columns. C..F is a range.", LAYOUT, "A,B,C..F", is_repeated=True
    )
    drop_columns: tuple[str, ...] = option((), "Leave these columns or items out.", LAYOUT, "A,B", is_repeated=True)
    drop_rows: tuple[str, ...] = option(
        (), "Leave these rows out: by label, or else by number.", LAYOUT, "A,B", is_repeated=True
    )
    transpose: bool = option(False, "The lines of the file are the columns of the matrix.", LAYOUT)

    threshold: float | None = option(
        None, "Read every number above T as 1, and the others as 0.", VALUES, "T", check=_require_finite
    )
    filled: bool = option(False, "Any filled cell is 1, and an empty one is 0.", VALUES)
    one_hot: bool = option(
        False, "Split each column that is not binary into a 0/1 column for each of its values.", VALUES
    )
    true: tuple[str, ...] = _values("1")
    false: tuple[str, ...] = _values("0")
    missing: tuple[str, ...] = _values("unknown")
    missing_as: str | None = option(
        None,
        "Fill the missing cells, or confirm that they are missing. A cover takes them as 0.",
        VALUES,
        choices=FILLS,
    )
    repeats: str | None = option(
        None, "What counts when a pair comes with several values.", VALUES, choices=REPEATS, inherited=WITH_FIELDS
    )
    unlisted: str | None = option(
        None, "The value of the cells that a long table does not list.", VALUES, choices=UNLISTED, inherited=WITH_FIELDS
    )
    ignore_case: bool = option(False, "Merge names that differ only in letter case or Unicode form.", VALUES)
    as_is: bool = option(False, "Read the file as it stands, even where it could also mean something else.", VALUES)

    header: bool | None = option(None, "Whether the first line holds column names.", DIALECT, inherited=WITH_FILE)
    header_lines: int | None = option(
        None, "The header has N lines.", DIALECT, "N", check=whole(0, MOST_HEADER_LINES), inherited=WITH_FILE
    )
    row_labels: bool | None = option(None, "Whether the first column holds labels.", DIALECT, inherited=WITH_FILE)
    delimiter: str | None = option(
        None, "What separates cells: a character, 'tab' or 'space'.", DIALECT, "CHAR", inherited=WITH_FILE
    )
    item_separator: str | None = option(
        None, "What separates the items of --items.", DIALECT, "TEXT", inherited=WITH_FIELDS
    )
    encoding: str | None = option(
        None, "The text's code page, if it is not UTF-8, such as cp1252.", DIALECT, "NAME", inherited=WITH_FILE
    )
    key: str | None = option(None, "The array, sheet, table or layer to read.", DIALECT, "NAME", inherited=WITH_FILE)

    inherited: bool = False  # from a stored result, so a line that they name may be absent
    knows_columns: bool = False  # stored factors say which columns count, so none is suspected of being totals or ids
    is_verbatim: bool = False  # bmf wrote the text itself, so every line below the header is a record

    def __post_init__(self) -> None:
        self._normalize()
        check_options(self, options_of(self))
        self._check_text_options()
        self._check_combinations()
        ones, zeros, missing = (
            {word.strip().casefold() for word in words} for words in (self.true, self.false, self.missing)
        )
        for word in (ones & zeros) | (ones & missing) | (zeros & missing):
            raise InputError(f"{quote(word)} is named by two of --true, --false and --missing. Keep one.")

    def _normalize(self) -> None:
        """Python callers may give a number for a text, and one text for several."""
        if isinstance(self.long, str):
            object.__setattr__(self, "long", next(csv.reader(io.StringIO(self.long, newline="")), [""]))
        lists = [self.items] if isinstance(self.items, str | int) else self.items or ()
        lists = tuple(dict.fromkeys(map(str, lists)))
        object.__setattr__(self, "items", lists if len(lists) > 1 else next(iter(lists), None))  # as reports store it
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type == tuple[str, ...]:
                words = [value] if isinstance(value, str | int | float) else value
                value = () if words is None else tuple(map(str, words))
            elif field.type == str | None and value is not None:
                value = NAMED_CHARACTERS.get(value, str(value)) if field.name in SEPARATOR_OPTIONS else str(value)
            object.__setattr__(self, field.name, value)

    def _check_text_options(self) -> None:
        if self.delimiter is not None:
            require(
                len(self.delimiter) == 1 and self.delimiter.isascii() and self.delimiter not in '"\r\n01',
                f"--delimiter is {quote(self.delimiter)}. Give one character such as ';', or 'tab' or 'space'.",
            )
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                message = f"--encoding {quote(self.encoding)} is unknown. Give a name such as utf-8 or cp1251."
                raise InputError(message) from None

    def _check_combinations(self) -> None:
        require(len(self.long) in (0, 2, 3), "Give --long two fields or three: ROW,COLUMN or ROW,COLUMN,VALUE.")
        layouts = [flag_of(name) for name in LAYOUT_OPTIONS if getattr(self, name) not in (None, ())]
        if self.lists_in_lines or (self.format == "edges" and not self.long):
            layouts.append(f"--format {self.format}")
        for holds, message in (
            (len(layouts) < 2, f"{' and '.join(layouts)} each name a layout. Keep one."),
            (self.items is not None or self.item_separator is None, "--item-separator is for --items. Add that."),
            *(
                (
                    self.layout == "long" or not getattr(self, name),
                    f"{flag_of(name)} is for --long and edges. Leave it out.",
                )
                for name in LONG_OPTIONS
            ),
            (
                not self.filled or (self.threshold is None and not self.one_hot),
                "--filled ignores what a cell holds. Leave out --threshold and --one-hot.",
            ),
            (
                self.label_column is None or self.row_labels is not False,
                "Give --label-column or --no-row-labels, not both.",
            ),
            (
                self.label_column is None or self.layout != "long",
                "The ROW field has the labels. Leave out --label-column.",
            ),
            (
                self.header is None or self.has_header == self.header,
                "--header-lines says enough. Leave out --header and --no-header.",
            ),
        ):
            require(holds, message)

    @property
    def lists_in_lines(self) -> bool:
        return self.format in ("baskets", "gmt")

    @property
    def item_fields(self) -> tuple[str, ...]:
        return (self.items,) if isinstance(self.items, str) else self.items or ()

    @property
    def layout(self) -> str:
        if self.long or self.format == "edges":
            return "long"
        if self.items is not None or self.lists_in_lines:
            return "lists"
        return "wide" if self.bits is None else "bits"

    @property
    def has_header(self) -> bool | None:
        return self.header if self.header_lines is None else self.header_lines > 0

    @property
    def takes_any_value(self) -> bool:
        """Then nothing that is not data would give itself away by being neither 0 nor 1."""
        return self.threshold is not None or self.one_hot or self.filled

    def for_cover(self) -> "ReadOptions":
        """A cover grants every cell that it covers, so a missing cell is a zero unless the user says otherwise."""
        return replace(self, missing_as=self.missing_as or "0")

    def fold(self, name: str) -> str:
        """A key that is equal for names which count as the same."""
        return caseless(name) if self.ignore_case else name

    def listed(self) -> dict[str, Any]:
        """Every option, as a report holds it."""
        return option_values(self)

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, as arguments of the Python API."""
        defaults = default_values(type(self))
        return {name: value for name, value in self.listed().items() if value != defaults[name]}

    def flags(self) -> list[str]:
        """The options that differ from their defaults, as words of a command line."""
        return [word for name, value in self.given().items() for word in flags_for(name, value)]


def flags_for(name: str, value: Any) -> list[str]:
    flag = flag_of(name)
    if isinstance(value, bool):
        return [flag if value else flag_of(f"no_{name}")]
    if name == "long":
        csv.writer(line := io.StringIO(), lineterminator="").writerow(value)
        return [flag, line.getvalue()]
    if isinstance(value, list):
        value = list(map(str, value))
        can_join = name != "items" and not any("," in word or word != word.strip() for word in value)
        return [part for word in ([",".join(value)] if can_join else value) for part in (flag, word)]
    if name in SEPARATOR_OPTIONS:
        value = {"\t": "tab", " ": "space", "\n": "newline"}.get(value, value)
    return [flag, str(value).removesuffix(".0") if isinstance(value, float) else str(value)]
