"""Weka's ARFF, dense and sparse."""

import codecs
import functools
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bmf_cli.core.errors import InputError
from bmf_cli.reading.base.cells import Cells, Entries
from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.table import SAMPLE_ROWS, Empty, Fault, Load, Plan, Rows, Span, Table
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.containers.text.chunks import Chunk, Text
from bmf_cli.reading.containers.text.records import unix_lines
from bmf_cli.reading.options import ReadOptions

ARFF_START = re.compile(rb"(?:\s*+%[^\n]*+\n)*+\s*+@relation\s", re.IGNORECASE)
QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
ATTRIBUTE = re.compile(rf"@attribute\s+({QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
VALUE = re.compile(rf"""\s*+({QUOTED}|[^,'"]*+)\s*+(?:,|\Z)""")
ENTRY = re.compile(rf"""\s*+([0-9]{{1,9}})\s++({QUOTED}|[^,'"]*+)\s*+(?:,|\Z)""")
WEIGHT = re.compile(r",?\s*\{[^{}]*\}$")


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


def _values(line: str) -> list[str] | None:
    if "'" not in line and '"' not in line:
        return [value.strip() for value in line.split("," if "," in line else None)]
    found = _matches(VALUE, line)
    return None if found is None else [_unquoted(value[1]) for value in found]


def _content(text: bytes) -> Iterator[tuple[int, str]]:
    lines = (line.decode(errors="replace").strip() for line in unix_lines(text).split(b"\n"))
    return ((number, line) for number, line in enumerate(lines) if line and line[0] != "%")


def _read_header(text: Text) -> tuple[list[str], dict[int, str], int, str]:
    """The names, the defaults that are not 0, the lines down to @data, and the first record."""
    name = text.source.name
    names: list[str] = []
    defaults: dict[int, str] = {}
    passed = data_line = 0
    for chunk in text.chunks(None):
        for number, line in _content(chunk.text):
            if data_line:
                return names, defaults, data_line, line
            if line.casefold().startswith("@data") and names:
                data_line = passed + number + 1
            elif (attribute := ATTRIBUTE.fullmatch(line)) and not attribute[2].casefold().startswith("relational"):
                values = _values(attribute[2].strip("{} ")) if attribute[2].startswith("{") else None
                if values and values[0] != "0":
                    defaults[len(names)] = values[0]
                names.append(_unquoted(attribute[1]))
            elif not line.casefold().startswith("@relation"):
                raise InputError(f"{name}, line {passed + number + 1}: bmf knows no such line in ARFF. Correct it.")
        passed += unix_lines(chunk.text).count(b"\n")
    raise Empty(f"{name} has no records below @data. Give at least one.")


@dataclass(frozen=True, kw_only=True, eq=False)
class ArffTable(Table):
    """A sparse record leaves out the zeros, and the first value of each list of values."""

    text: Text
    defaults: dict[int, str]
    data_line: int

    def _record(self, line: str) -> dict[int, str] | None:
        if not line.startswith("{"):
            values = _values(line)
            return dict(enumerate(values)) if values and len(values) == self.width else None
        entries = _matches(ENTRY, line[1:-1].strip()) if line.endswith("}") else None
        listed = {int(entry[1]): _unquoted(entry[2]) for entry in entries or ()}
        is_sound = entries is not None and len(listed) == len(entries) and max(listed, default=0) < self.width
        return self.defaults | listed if is_sound else None

    def _parse(self, chunk: Chunk, skipped: int) -> Cells:
        lines = [(number, line) for number, line in _content(chunk.text) if number >= skipped]
        records = []
        for number, line in lines:
            if (record := self._record(line)) is None:
                problem = "has a weight" if WEIGHT.search(line[1:]) else f"does not fit the {self.width} attributes"
                raise Fault(number, f"the record {problem}. Correct it, or check that the file is whole.")
            records.append(record)
        numbers: dict[str, int] = {}
        codes = [numbers.setdefault(word, len(numbers)) for record in records for word in record.values()]
        return Entries(
            (len(records), self.width),
            np.repeat(np.arange(len(records)), list(map(len, records))),
            np.array([field for record in records for field in record], np.int64),
            np.array(codes, np.int64),
            list(numbers),
            length=unix_lines(chunk.text).count(b"\n"),
            share=chunk.share,
            offset_of=[number for number, _ in lines].__getitem__,
        )

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        skipped = self.data_line
        for chunk in self.text.chunks(None):
            yield functools.partial(self._parse, chunk, skipped)
            skipped = max(skipped - unix_lines(chunk.text).count(b"\n"), 0)

    def sample(self, width: int | None = None) -> Rows:
        fields = range(self.width)[:width]
        with suppress(Fault):
            for load in self.loads(None, Plan(self)) if len(fields) == 1 or not self.has_entries else ():
                if (cells := load()).shape[0]:
                    return list(map(list, itertools.islice(zip(*map(cells.texts, fields), strict=True), SAMPLE_ROWS)))
        return []


def is_arff(head: bytes, _: ReadOptions) -> bool:
    return ARFF_START.match(head.removeprefix(codecs.BOM_UTF8)) is not None


def open_arff(source: Source, options: ReadOptions) -> ArffTable:
    text = Text.of(source if source.rereadable else source.seekable(), options)
    names, defaults, data_line, first = _read_header(text)
    return ArffTable(
        source=text.source,
        width=len(names),
        vocabulary=Vocabulary(options),
        names=names,
        unit="line",
        facts={"encoding": text.encoding or "utf-8"},
        has_entries=first.startswith("{"),
        is_typed_in=not first.startswith("{"),
        text=text,
        defaults=defaults,
        data_line=data_line,
    )
