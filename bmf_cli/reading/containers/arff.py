"""Weka's ARFF, dense and sparse."""

import codecs
import functools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.errors import InputError
from bmf_cli.reading.base.cells import Cells, Entries, Words
from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.table import SAMPLE_CELLS, SAMPLE_ROWS, Empty, Fault, Load, Plan, Rows, Span, Table
from bmf_cli.reading.base.vocabulary import MISSING, ZERO, Vocabulary
from bmf_cli.reading.containers.text.chunks import Text
from bmf_cli.reading.containers.text.records import unix_lines
from bmf_cli.reading.options import ReadOptions

ARFF_START = re.compile(rb"(?:\s*+%[^\n]*+\n)*+\s*+@relation\s", re.IGNORECASE)
QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
ATTRIBUTE = re.compile(rf"@attribute\s+({QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
VALUE = re.compile(rf"""\s*+({QUOTED}|[^,'"]*+)\s*+(?:,|\Z)""")
ENTRY = re.compile(rf"""\s*+([0-9]{{1,9}})\s++({QUOTED}|[^,'"]*+)\s*+(?:,|\Z)""")
WEKA_ENTRY = re.compile(rf"""[\s,]*+([0-9]{{1,9}})[\s,]++({QUOTED}|[^\s,'"]++)[\s,]*+""")
WORD = re.compile(rf"""[\s,]*+({QUOTED}|[^\s,'"]++)[\s,]*+""")
WEIGHT = re.compile(r",?\s*\{[^{}]*\}$")
BEFORE_COMMENT = re.compile(rf"""(?:{QUOTED}|[^%'"]++)*+(?=%)""")
DECLARED = re.compile(rf"""\{{((?:{QUOTED}|[^}}])*+)\}}""")
QUOTED_GAP = "'?'"  # only a bare ? is missing


def _unquoted(word: str) -> str:
    word = word.strip()
    return re.sub(r"\\(.)", r"\1", word[1:-1]) if word[:1] in ("'", '"') else word


def _matches(pattern: re.Pattern[str], line: str) -> list[re.Match[str]] | None:
    """None unless they make up the line."""
    found: list[re.Match[str]] = []
    while (start := found[-1].end() if found else 0) < len(line):
        if (match := pattern.match(line, start)) is None:
            return None
        found.append(match)
    return found


def _values(line: str, count: int | None = None) -> list[str] | None:
    """Still quoted. Weka parts them by commas and blanks alike; others allow blanks in a bare value, and empty ones."""
    if "," in line:
        is_plain = "'" not in line and '"' not in line
        values = line.split(",") if is_plain else [value[1] for value in _matches(VALUE, line) or ()]
        if values and count in (None, len(values)):
            return values
    words = [word[1] for word in _matches(WORD, line) or ()]
    return words if count in (None, len(words)) else [line] if count == 1 and "," not in line else None


def _without_comment(line: str) -> str:
    return found[0].rstrip() if "%" in line and (found := BEFORE_COMMENT.match(line)) else line


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "backslashreplace")


def _content(text: bytes) -> Iterator[tuple[int, str]]:
    lines = (_decoded(line).strip() for line in unix_lines(text).split(b"\n"))
    return ((number, line) for number, line in enumerate(lines) if line and line[0] != "%")


def _below_data(line: str) -> str:
    """A record may follow on the line of @data."""
    return _without_comment(line[len("@data") :]).strip() if line[:5].casefold() == "@data" else line


def _read_header(text: Text) -> tuple[list[str], list[list[str]], int, str]:
    """The names, the values that each declares, the lines above @data, and the first record."""
    name = text.source.name
    names: list[str] = []
    declared: list[list[str]] = []
    passed = 0
    above = None
    for chunk in text.chunks(None):
        for number, line in _content(chunk.text):
            if above is None and line.casefold().startswith("@data") and names:
                above = passed + number
            if above is not None:
                if record := _below_data(line):
                    return names, declared, above, record
            elif (attribute := ATTRIBUTE.fullmatch(line)) and not attribute[2].casefold().startswith("relational"):
                values = DECLARED.match(attribute[2])
                declared.append(list(map(_unquoted, values and _values(values[1].strip(", \t")) or ())))
                names.append(_unquoted(attribute[1]))
            elif not line.casefold().startswith("@relation"):
                raise InputError(f"{name}, line {passed + number + 1}: bmf knows no such line in ARFF. Correct it.")
        passed += unix_lines(chunk.text).count(b"\n")
    raise Empty(f"{name} has no records below @data. Give at least one.")


@dataclass(frozen=True, kw_only=True, eq=False)
class ArffTable(Table):
    """A sparse record leaves out the zeros, and the first value of each list of values."""

    text: Text
    defaults: list[str]  # for each field
    lines_above: int
    keeps_quoted_gaps: bool

    def _record(self, line: str) -> dict[int, str] | None:
        if not line.startswith("{"):
            values = _values(line, self.width)
            return dict(enumerate(values)) if values else None
        inside = line[1:-1].strip()
        entries = (_matches(WEKA_ENTRY, inside) or _matches(ENTRY, inside)) if line.endswith("}") else None
        listed = {int(entry[1]): entry[2] for entry in entries or ()}
        is_sound = entries is not None and len(listed) == len(entries) and max(listed, default=0) < self.width
        return listed if is_sound else None

    def _word(self, value: str) -> str:
        word = _unquoted(value)
        return QUOTED_GAP if self.keeps_quoted_gaps and word == "?" != value.strip() else word

    def _parse(self, lines: list[tuple[int, str]], length: int, share: float) -> Cells:
        records = []
        for number, line in lines:
            record = self._record(_without_comment(line))
            if record is None and (record := self._record(line)) is None:  # as in 50%, which others write bare
                problem = "has a weight" if WEIGHT.search(line[1:]) else f"does not fit the {self.width} attributes"
                raise Fault(number, f"the record {problem}. Correct it, or check that the file is whole.")
            records.append(record)
        numbers: dict[str, int] = {}
        codes = np.array(
            [numbers.setdefault(word, len(numbers)) for each in records for word in each.values()], np.int32
        )
        rows = np.repeat(np.arange(len(records)), list(map(len, records)))
        fields = np.array([field for record in records for field in record], np.int64)
        words = list(map(self._word, numbers))
        facts: dict[str, Any] = {
            "length": length,
            "share": share,
            "offset_of": [number for number, _ in lines].__getitem__,
        }
        if self.has_entries:
            return Entries((len(records), self.width), rows, fields, codes, words, **facts)
        kinds, defaults = np.unique(self.defaults, return_inverse=True)
        grid = np.tile((len(words) + defaults).astype(np.int32), (len(records), 1))
        grid[rows, fields] = codes
        return Words(grid, words + kinds.tolist(), **facts)

    def _chunks(self) -> Iterator[tuple[list[tuple[int, str]], int, float]]:
        """Of each: its records with their places, its lines and its share."""
        skipped = self.lines_above
        for chunk in self.text.chunks(None):
            length = unix_lines(chunk.text).count(b"\n")
            records = ((number, _below_data(line)) for number, line in _content(chunk.text) if number >= skipped)
            yield [(number, line) for number, line in records if line], length, chunk.share
            skipped = max(skipped - length, 0)

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        for lines, length, share in self._chunks():
            spans = [slice(None)] if self.is_sparse or not lines else list(bits.row_spans(len(lines), self.width))
            for part in spans:  # the places of all count from the chunk's start, so only the last has a length
                yield functools.partial(self._parse, lines[part], length * (part is spans[-1]), share / len(spans))

    def sample(self, width: int | None = None) -> Rows:
        fields = range(self.width)[:width]
        if self.has_entries and len(fields) > 1:
            return []
        lines = next((lines for lines, _, _ in self._chunks() if lines), [])
        with suppress(Fault):
            cells = self._parse(lines[: min(SAMPLE_ROWS, max(SAMPLE_CELLS // self.width, 8))], 0, 0)
            return list(map(list, zip(*map(cells.texts, fields), strict=True)))
        return []


def is_arff(head: bytes, _: ReadOptions) -> bool:
    return ARFF_START.match(head.removeprefix(codecs.BOM_UTF8)) is not None


def open_arff(source: Source, options: ReadOptions) -> ArffTable:
    text = Text.of(source if source.rereadable else source.seekable(), options)
    names, declared, lines_above, first = _read_header(text)
    vocabulary = Vocabulary(options)
    if options.one_hot:  # a declared value is a category, even if it is spelled NA
        values = {value.casefold() for each in declared for value in each} - {"?", *vocabulary.named}
        vocabulary.words = {
            word: state for word, state in vocabulary.words.items() if state != MISSING or word not in values
        }
    defaults = ["" if options.filled else values[0] if values else "0" for values in declared]
    are_zeros = all(
        word == "0" or (vocabulary.state(word) == ZERO == vocabulary.unlisted and not options.one_hot)
        for word in defaults
    )
    return ArffTable(
        source=text.source,
        width=len(names),
        vocabulary=vocabulary,
        names=names,
        unit="line",
        facts={"encoding": text.encoding or "utf-8"},
        has_entries=first.startswith("{") and are_zeros,
        is_typed_in=not first.startswith("{"),
        text=text,
        defaults=defaults,
        lines_above=lines_above,
        keeps_quoted_gaps=options.one_hot,
    )
