"""Weka's ARFF, dense and sparse. liac-arff and scipy refuse forms that Weka reads, such as a comment after a record."""

import csv
import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from bmf_cli.core.errors import Empty, InputError
from bmf_cli.reading.batches import Batch, Entries, TextRecords
from bmf_cli.reading.containers.text.chunks import encoding_of, read_lines
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import Source
from bmf_cli.reading.table import Layout, Load, Span, Table, sample_height
from bmf_cli.reading.values import MISSING, ZERO, Vocabulary

# To Weka, a comma is white space, and % starts a comment anywhere outside quotes.
TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[{}]|%.*|[^\s,{}%]+""")
QUOTED_MISSING = "'?'"  # only a bare ? is missing
BATCH_CELLS = 1 << 19


class Header(NamedTuple):
    defaults: list[str]  # for each attribute: what a sparse record means by leaving it out
    data_line: int
    is_sparse: bool  # its records are, and what they leave out is zero
    keeps_quoted_marks: bool


def _tokens(line: str) -> list[str]:
    return [token for token in TOKEN.findall(line) if token[0] != "%"]


def _unquoted(token: str, keeps_quoted_mark: bool) -> str:
    if token[:1] not in ("'", '"'):
        return token
    word = re.sub(r"\\(.)", r"\1", token[1:-1])
    return QUOTED_MISSING if word == "?" and keeps_quoted_mark else word


def _record(source: Source, header: Header, number: int, line: str) -> dict[int, str]:
    tokens, width = _tokens(line), len(header.defaults)
    if tokens[0] == "{" and tokens[-1] == "}" and all(map(str.isdecimal, tokens[1:-1:2])) and len(tokens) % 2 == 0:
        record = dict(zip(map(int, tokens[1:-1:2]), tokens[2:-1:2], strict=True))
        is_sound = 2 * len(record) + 2 == len(tokens) and max(record, default=0) < width
    else:
        if len(tokens) != width and "{" not in tokens:  # other programs write blanks, % and empty values bare
            tokens = [cell.strip() for cell in next(csv.reader([line], quotechar="'", skipinitialspace=True))]
        record, is_sound = dict(enumerate(tokens)), len(tokens) == width and "{" not in tokens
    if not is_sound:
        problem = "has a weight" if "{" in tokens[1:] else f"does not fit the {width} attributes"
        raise InputError(f"{source.name}, line {number}: the record {problem}. Correct it, or copy the file again.")
    return {field: _unquoted(token, header.keeps_quoted_marks) for field, token in record.items()}


def _record_lines(source: Source, encoding: str | None, data_line: int) -> Iterator[tuple[int, str, float]]:
    for number, line, share in itertools.islice(read_lines(source, encoding), data_line - 1, None):
        line = line.strip()[len("@data") * (number == data_line) :].strip(", \t")  # a record may follow @data
        if line[:1] not in ("", "%"):
            yield number, line, share


def _parse(source: Source, header: Header, lines: list[tuple[int, str, float]]) -> Batch:
    records = [_record(source, header, number, line) for number, line, _ in lines]
    place, share = [number for number, _, _ in lines].__getitem__, sum(share for _, _, share in lines)
    if header.is_sparse:
        return Entries.of(records, len(header.defaults), "0", place=place, share=share)
    rows = [list(map(record.get, itertools.count(), header.defaults)) for record in records]
    return TextRecords.of(rows, place=place, share=share)


def _read(source: Source, encoding: str | None, header: Header, span: Span, _: Layout) -> Iterator[Load]:
    lines = _record_lines(source, encoding, header.data_line)
    for first in lines:
        cells = len(first[1]) if header.is_sparse else len(header.defaults)
        yield functools.partial(_parse, source, header, [first, *itertools.islice(lines, BATCH_CELLS // (cells + 100))])


def _attributes(source: Source, options: ReadOptions) -> tuple[list[str], list[list[str]], int]:
    """Their names, the values that each declares, and the line of @data."""
    names: list[str] = []
    declared: list[list[str]] = []
    for number, line, _ in read_lines(source, options.encoding):
        keyword, *tokens = _tokens(line) or ["@relation"]
        if keyword.casefold() == "@data" and names:
            return names, declared, number
        if keyword.casefold() == "@attribute" and len(tokens) > 1 and tokens[1].casefold() != "relational":
            names.append(_unquoted(tokens[0], False))
            declared.append([_unquoted(token, False) for token in tokens[2:] if tokens[1] == "{" and token != "}"])
        elif keyword.casefold() != "@relation":
            raise InputError(f"{source.name}, line {number}: this is not a line of ARFF. Correct it.")
    raise Empty(f"{source.name} has no records below @data. Give at least one.")


def open_arff(source: Source, options: ReadOptions) -> Table:
    names, declared, data_line = _attributes(source, options)
    first = list(itertools.islice(_record_lines(source, options.encoding, data_line), sample_height(len(names))))
    if not first:
        raise Empty(f"{source.name} has no records below @data. Give at least one.")
    vocabulary = Vocabulary(options)
    if options.one_hot:  # a declared value is a category, even if it is spelled NA
        for value in {value.casefold() for values in declared for value in values} - {"?", *vocabulary.named}:
            if vocabulary.words.get(value) == MISSING:
                del vocabulary.words[value]
    defaults = ["" if options.filled else values[0] if values else "0" for values in declared]
    are_zeros = options.filled or all(vocabulary.state(word) == ZERO for word in {*defaults, "0"})
    is_sparse = first[0][1].startswith("{") and are_zeros and not options.one_hot
    header = Header(defaults, data_line, is_sparse, options.one_hot)
    records = [_record(source, header, number, line) for number, line, _ in first]
    return Table(
        source=source,
        width=len(names),
        read=functools.partial(_read, source, options.encoding, header),
        vocabulary=vocabulary,
        names=names,
        sample=[list(map(record.get, itertools.count(), defaults)) for record in records],
        unit="line",
        facts={"encoding": encoding_of(source, options.encoding)},
        absent="0" if is_sparse else None,
    )
