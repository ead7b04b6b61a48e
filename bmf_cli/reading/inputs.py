"""Opening the files, folders or matrix that a user gave, as tables of records."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from bmf_cli.core.errors import Empty, require
from bmf_cli.reading.containers.folders import sources_of, ten_x_names, ten_x_parts
from bmf_cli.reading.opening import open_file, open_object
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import Source
from bmf_cli.reading.table import Layout, Load, Span, Table

TRIAL_FILES = 4
TRIAL_BATCHES = 2
HEADER_BYTES = 1 << 16


def _start_of(table: Table) -> Table:
    def read(span: Span, layout: Layout) -> Iterator[Load]:
        return itertools.islice(table.read(span, layout), TRIAL_BATCHES)

    return replace(table, read=read, is_cut=True)


def _options_like(first: Table, source: Source, options: ReadOptions) -> ReadOptions:
    """A short part has too few records to show how it is written, so it follows the largest, which is `first`."""
    start = source.peek(HEADER_BYTES)
    if options.format is None and first.facts["format"] == "libsvm":
        return replace(options, format="libsvm")
    if options.format is None and first.is_json_lines and start.lstrip()[:1] in (b"{", b"["):
        return replace(options, format="jsonl")
    if first.source and first.source.is_rereadable and "delimiter" in first.facts and options.has_header is None:
        has_same_header = first.names and start.splitlines()[:1] == first.source.peek(HEADER_BYTES).splitlines()[:1]
        return replace(options, header=True, delimiter=first.facts["delimiter"]) if has_same_header else options
    return options


@dataclass(frozen=True)
class Input:
    """Files that have been opened, or a matrix in memory."""

    paths: list[str]
    sources: list[Source]
    matrix: Any = None
    are_parts: bool = False  # of a folder, where some may be empty
    is_trial: bool = False  # only the start of the first few files is read

    @staticmethod
    def of(given: Any) -> "Input":
        """Make an input from a path, a list of paths or a matrix."""
        if isinstance(given, Input):
            return given
        listed = given if isinstance(given, list | tuple) and len(given) else [given]
        if not all(isinstance(item, str | os.PathLike) for item in listed):
            return Input([], [], given)
        names = [os.fspath(item) for item in listed]
        require(names.count("-") <= 1, "Standard input can be read only once. Give '-' once.")
        paths, sources = map(list, zip(*(found for name in names for found in sources_of(name).items()), strict=True))
        are_parts = paths != names or all(os.path.basename(name).startswith("part-") for name in names)
        return Input(paths, sources, are_parts=are_parts)

    @property
    def is_cut(self) -> bool:
        return self.is_trial or any(source.is_cut for source in self.sources)

    def _open_files(self, options: ReadOptions) -> Iterator[Table]:
        largest = max(self.sources, key=lambda source: source.size)
        first = open_file(largest, options)
        for source in self.sources:
            try:
                yield first if source is largest else open_file(source, _options_like(first, source, options))
            except Empty:
                if not self.are_parts:
                    raise

    def tables(self, options: ReadOptions) -> list[Table]:
        if not self.sources:
            return [open_object(self.matrix, options)]
        if parts := ten_x_parts(self.sources):
            from bmf_cli.reading.containers.scipy_files import open_market

            matrix, barcodes, features = parts
            table = open_market(matrix.seekable(), options, (ten_x_names(features, 1), ten_x_names(barcodes, 0)))
            return [replace(table, facts={"format": "mtx", "compression": matrix.compression_on_arrival})]
        tables = self._open_files(options)
        return list(map(_start_of, itertools.islice(tables, TRIAL_FILES)) if self.is_trial else tables)
