"""JSON and JSON Lines, through the standard library: records, or lists. Numbers keep their spelling."""

import codecs
import csv
import functools
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

from bmf_cli.core.errors import Unreadable, require
from bmf_cli.reading.base.sources import Source, blaming
from bmf_cli.reading.base.table import Empty, Table
from bmf_cli.reading.base.vocabulary import spelling_of
from bmf_cli.reading.containers.numpy_files import choose_key
from bmf_cli.reading.containers.records import write_records
from bmf_cli.reading.containers.text.chunks import wide_encoding
from bmf_cli.reading.containers.text.opening import open_text
from bmf_cli.reading.options import ReadOptions

START = re.compile(rb'\s*(\[\s*\[\s*[-\d"\]tfn]|(\[\s*)?\{\s*"([^"\\]|\\.)*+"\s*:|\[\s*\n)')
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)

Members = Callable[[], Iterable[Any]]  # the records or the lists, as often as it is called


def _is_a_line(line: str) -> bool:
    with suppress(ValueError, RecursionError):
        return isinstance(DECODER.decode(line), list | dict)
    return False


def is_json(head: bytes, options: ReadOptions) -> bool:
    """Unless an option says that such text is to be taken as it stands."""
    head = head.removeprefix(codecs.BOM_UTF8).lstrip()
    if options.delimiter is not None or head[:1] not in (b"[", b"{"):
        return False
    return bool(START.match(head)) or _is_a_line(head.partition(b"\n")[0].decode(errors="replace"))


def _lines(source: Source, encoding: str | None) -> Iterator[str]:
    with source.open() as (stream, _), blaming(source.name, "JSON file"):
        try:
            lines = io.TextIOWrapper(stream, encoding or wide_encoding(source.peek(4096)) or "utf-8")  # type: ignore[type-var]
            yield from (line.removeprefix("\ufeff") for line in lines)
        except UnicodeError:
            raise Unreadable(
                f"{source.name} is not {encoding or 'Unicode'} text. Name its code page with --encoding."
            ) from None


def _decoded(source: Source, text: str, first_line: int) -> Any:
    with blaming(source.name, "JSON file"):
        try:
            return DECODER.decode(text)
        except json.JSONDecodeError as error:
            place = f"{source.name}, line {first_line + error.lineno - 1}, character {error.colno}"
            raise Unreadable(f"{place}: this is not JSON ({error.msg}). Correct it, or copy the file again.") from None


def _in_document(source: Source, document: Any, key: str | None) -> list[Any]:
    """An object may wrap the list, or give each name its items, or be the only record."""
    if isinstance(document, list):
        require(key is None, f"{source.name} is one list. Leave out --key.")
        return document if any(isinstance(member, list | dict) for member in document) or not document else [document]
    lists = {name: value for name, value in document.items() if isinstance(value, list)}
    tables = [name for name, value in lists.items() if any(isinstance(member, list | dict) for member in value)]
    if tables or key is not None:
        return lists[choose_key(source.name, dict.fromkeys(tables, ""), key, "list")]
    if any(isinstance(value, dict) for value in document.values()):
        raise Unreadable(
            f"{source.name} is an object of objects, in which either could be the rows. Save a list of records."
        )
    return [{"key": name, "value": items} for name, items in lists.items()] if lists == document else [document]


def _members(source: Source, encoding: str | None, key: str | None) -> Members:
    def by_lines() -> Iterator[Any]:
        numbered = enumerate(_lines(source, encoding), 1)
        return (_decoded(source, line.rstrip(), number) for number, line in numbered if line.strip())

    written = filter(str.strip, _lines(source, encoding))
    first = next(written, "[]")
    if next(written, None) is not None and _is_a_line(first):
        require(key is None, f"{source.name} has a record on each line. Leave out --key.")
        return by_lines
    document = _decoded(source, "".join(_lines(source, encoding)) or first, 1)
    require(isinstance(document, list | dict), f"{source.name} holds one value. Give a list of records, or of lists.")
    members = _in_document(source, document, key)
    return lambda: members


def _of_kind(source: Source, members: Members, kind: type) -> Iterator[Any]:
    for number, member in enumerate(members(), 1):
        if not isinstance(member, kind):
            raise Unreadable(
                f"{source.name}, record {number}: it is unlike the first. Give only records, or only lists."
            )
        yield member


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The fields of a record within a record are named as in user.name."""
    if not prefix and dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for name, value in record.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def _write_as_text(lists: Iterable[list[Any]], file: IO[bytes]) -> None:
    writer = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"))
    for cells in lists:
        writer.writerow(json.dumps(cell) if isinstance(cell, list | dict) else spelling_of(cell) for cell in cells)


def _convert(encoding: str | None, key: str | None, list_fields: int, source: Source, file: IO[bytes]) -> None:
    """Records become an Arrow stream, as do lists of items, with a label if `list_fields` is 2. Others become CSV."""
    members = _members(source, encoding, key)
    first = next(iter(members()), None)
    if first is None:
        raise Empty(f"{source.name} has no records. Give at least one.")
    if isinstance(first, dict):
        names: dict[str, bool] = {}  # whether each holds lists
        for record in map(_flat, _of_kind(source, members, dict)):
            names |= {name: type(value) is list for name, value in record.items() if not names.get(name)}
        records = (list(map(_flat(record).get, names)) for record in members())
        write_records(file, list(names), records, {name for name, has_lists in names.items() if has_lists})
    elif list_fields:
        lists = _of_kind(source, members, list)
        records = ([*(items[:1] or [""]), items[1:]] if list_fields == 2 else [items] for items in lists)
        write_records(file, ["", "items"][-list_fields:], records, {"items"})
    else:
        _write_as_text(_of_kind(source, members, list), file)


def open_json(source: Source, options: ReadOptions) -> Table:
    list_fields = (options.format == "baskets" or options.items == "1") * (2 if options.row_labels else 1)
    how = options.encoding, options.key, list_fields
    copy = source.converted(("json", *how), functools.partial(_convert, *how))
    if copy.peek(4) == b"\xff" * 4:
        from bmf_cli.reading.containers.arrow import open_ipc

        require(options.header is not False, f"The records of {source.name} name their fields. Leave out --no-header.")
        return replace(open_ipc(copy, options), unit="record")
    return replace(open_text(copy, replace(options, delimiter=",", encoding=None)), unit="record", facts={})
