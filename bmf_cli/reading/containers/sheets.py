"""Excel workbooks, through openpyxl. A sheet is turned into text, and read as a CSV file is."""

import csv
import functools
import io
import math
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

from bmf_cli.core.errors import require
from bmf_cli.reading.base.sources import Source, blaming, library_for
from bmf_cli.reading.base.table import Table
from bmf_cli.reading.base.vocabulary import spelling_of
from bmf_cli.reading.containers.numpy_files import choose_key
from bmf_cli.reading.containers.text.opening import open_text
from bmf_cli.reading.options import ReadOptions

STRICT_NAMESPACE = b"purl.oclc.org/ooxml"
# openpyxl shows a formula that was never worked out as an empty cell, and its quick mode does not see merged ones.
UNSTORED_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="(\w+)"(?![^>]*t="str")[^>]*>\s*<(?:\w+:)?f(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)\s*'
    rb"(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></(?:\w+:)?v>|</)"
)
MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+(\d+))"')
XML_PIECE_BYTES = 1 << 22
XML_OVERLAP_BYTES = 1 << 14  # more than any formula


@contextmanager
def _workbook(source: Source) -> Iterator[Any]:
    with source.open() as (stream, _), blaming(source.name, "workbook"), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(stream) as archive:
            require(
                STRICT_NAMESPACE not in archive.read("xl/workbook.xml"),
                f"{source.name} is in Strict Open XML, which bmf does not read. Save it as an ordinary Excel workbook.",
            )
        yield library_for("openpyxl", source).load_workbook(stream, read_only=True, data_only=True)


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the stated size is often wrong
    return ([spelling_of(value) for value in values] for values in sheet.iter_rows(values_only=True))


def _write_sheet(key: str, source: Source, file: IO[bytes]) -> None:
    """Rows are padded to one width and empty columns on the left are cut, as Excel does when it saves a CSV."""
    first, last = math.inf, 0
    with _workbook(source) as book, tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as rows:
        for cells in _rows(book[key]):
            written = [place for place, cell in enumerate(cells) if cell]
            first, last = min([first, *written[:1]]), max([last, *written[-1:]])
            csv.writer(rows).writerow(cells)
        rows.seek(0)
        text = io.TextIOWrapper(file, "utf-8", newline="")  # type: ignore[type-var]
        for cells in csv.reader(rows):
            padded = (cells + [""] * (last + 1 - len(cells)))[int(first) : last + 1]
            csv.writer(text).writerow(padded if cells else [])
        text.detach()


def _hidden_traps(sheet: Any) -> tuple[str | None, dict[str, int]]:
    """A cell whose formula has no stored value, and the last row of each merged range."""
    merged: dict[str, int] = {}
    tail = b""
    with sheet._get_source() as xml:
        while piece := xml.read(XML_PIECE_BYTES):
            text = tail + piece
            if (b"<f" in text or b":f" in text) and (formula := UNSTORED_FORMULA.search(text)):
                return formula[1].decode(), {}
            merged |= {found[1].decode(): int(found[2]) for found in MERGED.finditer(text)}
            tail = text[-XML_OVERLAP_BYTES:]
    return None, merged


def open_sheet(source: Source, options: ReadOptions) -> Table:
    with _workbook(source) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        filled = [title for title, sheet in sheets.items() if any(map(any, _rows(sheet)))]
        key = choose_key(source.name, dict.fromkeys(filled or sheets, ""), options.key, "sheet")
        formula, merged = _hidden_traps(sheets[key])
    require(
        formula is None,
        f"{source.name}, cell {formula}: the formulas have no stored values. Open it in a spreadsheet, and save it.",
    )
    require(filled, f"{source.name} is empty. Give a sheet with at least one row of 0s and 1s.")
    text = source.converted(key, functools.partial(_write_sheet, key))
    return replace(open_text(text, replace(options, delimiter=",")), unit="row", facts={"key": key}, merged=merged)
