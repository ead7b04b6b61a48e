"""The options for reading an input. docs/input.md has the rules that apply where one is not given."""

import codecs
import csv
import io
import math
from dataclasses import asdict, dataclass, fields
from typing import Any

from bmf_cli.core.errors import InputError, quote, require, require_choice, require_whole

LISTING_FORMATS = ("baskets", "edges")  # these name a layout, and leave the container to be recognized
FORMATS = (
    "csv",
    "tsv",
    *LISTING_FORMATS,
    "parquet",
    "arrow",
    "npy",
    "npz",
    "mtx",
    "mat",
    "xlsx",
    "arff",
    "cxt",
    "libsvm",
)
FILLS = ("0", "1", "missing")
REPEATS = ("any", "last", "sum")
LAYOUT_OPTIONS = ("long", "items", "bits")
MOST_HEADER_LINES = 20
NAMED_DELIMITERS = {"tab": "\t", "space": " ", "\\t": "\t"}


def flag_of(option: str) -> str:
    return f"--{option.replace('_', '-')}"


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    row_labels: bool | None = None
    true: tuple[str, ...] = ()
    false: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    missing_as: str | None = None
    drop_columns: tuple[str, ...] = ()
    one_hot: bool = False
    threshold: float | None = None
    key: str | None = None
    transpose: bool = False
    inherited: bool = False  # from a stored result, so a line that they name may be absent
    long: tuple[str, ...] = ()
    items: str | None = None
    item_separator: str | None = None
    bits: str | None = None
    label_column: str | None = None
    columns: tuple[str, ...] = ()
    drop_rows: tuple[str, ...] = ()
    header_lines: int | None = None
    filled: bool = False
    repeats: str | None = None
    as_is: bool = False

    def __post_init__(self) -> None:
        self._normalize()
        require_choice("--format", self.format, FORMATS)
        require_choice("--missing-as", self.missing_as, FILLS)
        require_choice("--repeats", self.repeats, REPEATS)
        require_whole("--header-lines", self.header_lines, 0, MOST_HEADER_LINES)
        require(self.threshold is None or math.isfinite(self.threshold), "Give --threshold a finite number.")
        self._check_text_options()
        self._check_combinations()
        ones, zeros, gaps = (
            {word.strip().casefold() for word in words} for words in (self.true, self.false, self.missing)
        )
        for word in (ones & zeros) | (ones & gaps) | (zeros & gaps):
            raise InputError(f"{quote(word)} is named by two of --true, --false and --missing. Keep one.")

    def _normalize(self) -> None:
        """Python callers may give a number for a text, and one text for several."""
        if isinstance(self.long, str):
            object.__setattr__(self, "long", next(csv.reader(io.StringIO(self.long, newline="")), [""]))
        for name in ("true", "false", "missing", "drop_columns", "long", "columns", "drop_rows"):
            given = getattr(self, name)
            words = [given] if isinstance(given, str | int | float) else given
            object.__setattr__(self, name, () if words is None else tuple(map(str, words)))
        for name in ("missing_as", "items", "bits", "label_column", "item_separator"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, str(getattr(self, name)))
        for name in ("delimiter", "item_separator"):
            object.__setattr__(self, name, NAMED_DELIMITERS.get(getattr(self, name), getattr(self, name)))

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
        if self.format == "baskets" or (self.format == "edges" and not self.long):
            layouts.append(f"--format {self.format}")
        for holds, message in (
            (len(layouts) < 2, f"{' and '.join(layouts)} each name a layout. Keep one."),
            (self.items is not None or self.item_separator is None, "--item-separator is for --items. Add that."),
            (self.layout == "long" or self.repeats is None, "--repeats is for --long and edges. Leave it out."),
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
    def layout(self) -> str:
        if self.long or self.format == "edges":
            return "long"
        if self.items is not None or self.format == "baskets":
            return "lists"
        return "wide" if self.bits is None else "bits"

    @property
    def has_header(self) -> bool | None:
        return self.header if self.header_lines is None else self.header_lines > 0

    @property
    def takes_any_value(self) -> bool:
        """Then nothing that is not data would give itself away by being neither 0 nor 1."""
        return self.threshold is not None or self.one_hot or self.filled

    def listed(self) -> dict[str, Any]:
        """As a report has them."""
        return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}

    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults, as arguments of the Python API."""
        listed = self.listed()
        names = (field.name for field in fields(self) if getattr(self, field.name) != field.default)
        return {name: listed[name] for name in names if name != "inherited"}

    def flags(self) -> list[str]:
        """The same for a command line."""
        return [word for name, value in self.given().items() for word in _flags_for(name, value)]

    @staticmethod
    def take_from(options: dict[str, Any]) -> dict[str, Any]:
        """Move a user's options that concern reading out of `options`."""
        names = (field.name for field in fields(ReadOptions) if field.name != "inherited")
        return {name: options.pop(name) for name in names if name in options}


def _flags_for(option: str, value: Any) -> list[str]:
    flag = flag_of(option)
    if isinstance(value, bool):
        return [flag if value else flag_of(f"no_{option}")]
    if option == "long":
        csv.writer(line := io.StringIO(), lineterminator="").writerow(value)
        return [flag, line.getvalue()]
    if isinstance(value, list):
        can_join = not any("," in word or word != word.strip() for word in value)
        return [part for word in ([",".join(value)] if can_join else value) for part in (flag, word)]
    if option in ("delimiter", "item_separator"):
        value = {"\t": "tab", " ": "space"}.get(value, value)
    return [flag, str(value).removesuffix(".0") if option == "threshold" else str(value)]
