"""Excel workbooks, through openpyxl. A sheet is turned into text, and read as a CSV file is."""

import csv
import io
import math
import warnings
from dataclasses import replace
from typing import Any

from bmf_cli.core.errors import InputError
from bmf_cli.core.settings import ReadOptions
from bmf_cli.reading.containers.files import Scratch, Source, blaming, library_for
from bmf_cli.reading.containers.numpy_files import choose_key
from bmf_cli.reading.judging.reader import Reader
from bmf_cli.reading.judging.vocabulary import spelling_of
from bmf_cli.reading.layouts.wide import TableReader


def _sheet_as_text(sheet: Any, name: str) -> Scratch:
    """Rows are padded to one width and empty columns on the left are cut, as Excel does when it saves a CSV."""
    sheet.reset_dimensions()  # the stated size is often wrong
    rows = Scratch(name)
    first, last = math.inf, 0
    with open(rows.file.fileno(), "w+", encoding="utf-8", newline="", closefd=False) as text:
        for values in sheet.iter_rows(values_only=True):
            cells = [spelling_of(value) for value in values]
            written = [place for place, cell in enumerate(cells) if cell]
            first, last = min([first, *written[:1]]), max([last, *written[-1:]])
            csv.writer(text).writerow(cells)
        if first == math.inf:
            raise InputError(f"{name} is empty. Give a sheet with at least one row of 0s and 1s.")
        text.seek(0)
        table = Scratch(name)
        with open(table.file.fileno(), "w", encoding="utf-8", newline="", closefd=False) as out:
            for cells in csv.reader(text):
                padded = (cells + [""] * (last + 1 - len(cells)))[int(first) : last + 1]
                csv.writer(out).writerow(padded if cells else [])
    table.file.seek(0, io.SEEK_END)
    return table.finished()


def open_workbook(source: Source, options: ReadOptions) -> Reader:
    with source.open() as (stream, _), blaming(source.name, "workbook"), warnings.catch_warnings(action="ignore"):
        book = library_for("openpyxl", source).load_workbook(stream, read_only=True, data_only=True)
        filled = [sheet.title for sheet in book.worksheets if any(True for _ in sheet.iter_rows(max_col=1))]
        key = choose_key(source.name, dict.fromkeys(filled, ""), options.key, "sheet")
        text = _sheet_as_text(book[key], source.name)
    reader = TableReader(text, replace(options, delimiter=","))
    reader.unit, reader.facts = "row", {"key": key}
    return reader
