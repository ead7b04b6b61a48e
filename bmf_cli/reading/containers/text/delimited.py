"""CSV and its relatives as a table."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Empty, InputError, WrongLayout
from bmf_cli.reading.batches import Batch, TextRecords
from bmf_cli.reading.containers.text import separators
from bmf_cli.reading.containers.text.cells import as_labels, read_aligned, split_cells
from bmf_cli.reading.containers.text.chunks import Chunk, encoding_of, lines_before, read_chunks, read_head, split_lines
from bmf_cli.reading.containers.text.dialect import BLANK, Dialect, Line, find_table
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import Source
from bmf_cli.reading.table import SAMPLE_ROWS, Layout, Load, Span, Table
from bmf_cli.reading.values import Vocabulary

EXCEL_HINT = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def _first_bytes(lines: TextRecords, fields: Array | int) -> Array:
    """The first two bytes of one cell of each line, as a 2 x lines array. An empty cell starts with 0."""
    offsets = np.frombuffer(lines.cells.buffers()[1], np.int32)
    cells = lines.starts + np.minimum(fields, lines.widths - 1) * lines.step
    data = np.frombuffer(lines.cells.buffers()[2] or b"\0", np.uint8)
    return data.take(offsets[cells] + np.arange(2)[:, None], mode="clip") * (offsets[cells + 1] > offsets[cells])


def _unusual_lines(lines: TextRecords, dialect: Dialect) -> Array:
    """Find the lines that may be blank, a comment, a rule of dashes, or of the wrong width.

    Only these are looked at one by one.
    """
    first, second = _first_bytes(lines, dialect.margin)
    is_unusual = first < ord("0")
    if is_unusual.any():
        last = _first_bytes(lines, max(dialect.margin + dialect.width - 1, 0))[0]
        is_unusual = np.isin(first, list(b"#%(")) | (np.maximum(first, last) <= ord(" "))
    is_unusual |= ((second == ord("-")) | (second == ord("="))) & ((first < ord("0")) | np.isin(first, list(b":=|")))
    for field in [*range(dialect.margin), *range(dialect.margin + dialect.width, dialect.line_width)]:
        is_unusual |= _first_bytes(lines, field)[0] > 0
    if dialect.width:
        is_unusual |= (lines.widths != dialect.line_width) | (dialect.width not in dialect.widths)
    return np.flatnonzero(is_unusual)


def _wrong_width(place: str, cells: list[str], dialect: Dialect) -> InputError:
    if len(dialect.widths) > 1:
        advice = "Correct the line, or name its fields with --long."
        return WrongLayout(f"{place}: an edge is a row, a column and at most a weight. {advice}")
    advice = "Correct the row, or check that the file is whole and that --delimiter is right."
    if len(cells) == dialect.line_width:
        advice = "If a column without a name starts out empty, add --missing ''."
    return WrongLayout(f"{place}: the row has {len(cells)} cells, and the table has {dialect.width}. {advice}")


def _parse(source: Source, dialect: Dialect, span: Span, layout: Layout, chunk: Chunk) -> Batch:
    def line_of(offset: int) -> int:
        return lines_before(source, span) + chunk.first_line + int(offset)

    if dialect.options.layout == "wide" and layout.label_fields in ([], [0]) and dialect.width == dialect.line_width:
        has_labels = bool(layout.label_fields)
        if aligned := read_aligned(chunk.text, dialect.separator, dialect.width - has_labels, has_labels):
            return replace(aligned, place=line_of, share=chunk.share)
    lines, numbers = split_cells(chunk.text, dialect.separator, dialect.line_width)
    keeps_empty_rows = dialect.keeps_empty_rows and dialect.options.layout == "wide" and not layout.label_fields
    is_record = np.ones(lines.rows, np.bool_)
    notes = set()
    for row in _unusual_lines(lines, dialect).tolist():
        cells = [cell.strip() for cell in lines.record(row)]
        reason = dialect.reason_to_skip(cells)
        is_empty_row = reason == BLANK and keeps_empty_rows and len(cells) >= max(dialect.line_width, 2)
        if reason and not is_empty_row:
            is_record[row] = False
            notes.add(reason)
        elif dialect.fields_of(cells) is None:
            raise _wrong_width(f"{source.name}, line {line_of(numbers[row])}", cells, dialect)
        elif is_empty_row and not dialect.options.filled:
            notes.add("rows of empty cells were read as missing")
    ends_in_cell = chunk.is_last and chunk.text.rstrip(b" ").endswith(dialect.separator.encode()) and is_record[-1]
    if ends_in_cell and not dialect.has_missing and lines.widths[-1] == dialect.margin + dialect.width:
        message = "the file ends in the middle of a row. Copy it again, or end the line if the cell is empty."
        raise InputError(f"{source.name}, line {line_of(numbers[-1])}: {message}")
    kept = slice(None) if is_record.all() else np.flatnonzero(is_record)
    numbers = numbers[kept]
    return replace(
        lines,
        starts=lines.starts[kept] + dialect.margin * lines.step,
        widths=lines.widths[kept] - dialect.margin,
        rows=int(is_record.sum()),
        place=lambda row: line_of(numbers[row]),
        share=chunk.share,
        notes=frozenset(notes),
    )


def _read(source: Source, dialect: Dialect, span: Span, layout: Layout) -> Iterator[Load]:
    skipped_lines = 0 if span and span[0] else dialect.skipped_lines
    for chunk in read_chunks(source, dialect.options.encoding, span, skipped_lines):
        yield functools.partial(_parse, source, dialect, span, layout, chunk)


def _first_lines(head: bytes, separator: str) -> list[Line]:
    lines, numbers = split_cells(head, separator)
    skipped = len(head) - len(head.lstrip(b"\n"))  # SPMF's names leave thousands of blank lines
    rows = range(max(skipped - 1, 0), min(lines.rows, skipped + SAMPLE_ROWS))
    cells, bounds = as_labels(lines.cells.to_pylist(), head), [*lines.starts.tolist(), len(lines.cells)]
    return [Line(int(numbers[row]), cells[bounds[row] : bounds[row + 1]]) for row in rows]


def open_text(source: Source, options: ReadOptions) -> Table:
    source = source if options.layout == "wide" and not options.one_hot else source.rereadable()
    head = read_head(source, options.encoding)
    hint = EXCEL_HINT.match(head)
    head = head[hint.end() :] if hint else head
    if not head.strip():
        raise Empty(f"{source.name} is empty. Give a file with at least one row of 0s and 1s.")
    separator = options.delimiter or (hint[1].decode() if hint else "\t" if options.format in ("tsv", "gmt") else None)
    lines = separators.content_lines(head) or ["0"]
    if options.lists_in_lines and not options.is_verbatim and separators.is_spmf(lines):
        items = source.converted("spmf", functools.partial(separators.write_spmf_items, options.encoding))
        table = open_text(items, replace(options, delimiter=" ", encoding=None))
        notes = table.notes | {"of SPMF's lines, only the items and their names were read"}
        return replace(table, item_names=separators.spmf_item_names(source, options.encoding), notes=notes)
    if separator is None and len(starts := separators.column_starts(head)) > 1:
        tabbed = source.converted("tabs", functools.partial(separators.write_with_tabs, options.encoding, starts))
        return open_text(tabbed, replace(options, delimiter="\t", encoding=None))
    separator = separator or separators.find_separator(source.name, lines, options)
    dialect, names, sample, notes = find_table(source.name, _first_lines(head, separator), separator, options)
    dialect = replace(dialect, skipped_lines=max(dialect.skipped_lines, bool(hint)))
    kind, encoding = (
        "tsv" if separator == "\t" and options.layout == "wide" else "csv",
        encoding_of(source, options.encoding),
    )
    can_split = encoding == "utf-8" and source.is_rereadable and not source.compression and b"\n" in head
    return Table(
        source=source,
        width=dialect.widths[-1] or max(map(len, [names or [], *sample])),
        read=functools.partial(_read, source, dialect),
        vocabulary=Vocabulary(options, separator == ";"),
        names=names,
        sample=sample,
        split=functools.partial(split_lines, source, separator) if can_split else None,
        unit="line",
        is_ragged=not dialect.width,
        facts={"format": kind, "delimiter": separator, "encoding": encoding},
        notes=notes,
    )
