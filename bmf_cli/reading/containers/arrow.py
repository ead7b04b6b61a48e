"""Parquet and Arrow files, and Arrow and pandas tables."""

import functools
import importlib
import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa

from bmf_cli.core import bits
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.reading.containers.arrow_cells import Columns, plain_column
from bmf_cli.reading.containers.files import Source, blaming
from bmf_cli.reading.judging.cells import Cells
from bmf_cli.reading.judging.vocabulary import spelling_of
from bmf_cli.reading.table import SAMPLE_ROWS, Empty, Load, Rows, Span, Table, split_range

SAMPLE_CELLS = 100_000
LEAST_BATCH = 256  # each column of a batch costs a few microseconds, however short


def _stored_index(schema: Any) -> tuple[list[int], dict[str, Any] | None]:
    """The fields of pandas' index; or its range, which has no field."""
    with suppress(KeyError, TypeError, ValueError):
        stored = json.loads(schema.metadata[b"pandas"])["index_columns"]
        ranges = [index for index in stored if isinstance(index, dict)]
        for index in ranges:
            range(index["start"], index["stop"], index["step"])  # refuses what is no range
        return [schema.names.index(name) for name in stored if isinstance(name, str)], next(iter(ranges), None)
    return [], None


class ArrowTable(Table):
    """A subclass supplies the batches. The names are the header's first line, and any further ones are records."""

    is_typed_in = True

    def __init__(self, source: Source | None, options: ReadOptions, schema: Any, rows: int) -> None:
        super().__init__(source, options, len(schema.names), schema.names)
        self.skipped = max((options.header_lines or 1) - 1, 0)
        if rows <= self.skipped or not self.width:
            raise Empty(f"{self.name} is empty. Give at least one row and one column.")
        self.rows = rows
        self.index, self._range = _stored_index(schema)
        self._numbering: range | None = None
        self._samples: dict[int, Rows] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_samples": {}}

    def batches(self, span: Span, height: int, fields: list[int]) -> Iterator[Any]:
        """Of those fields, which rise, and of at most so many rows."""
        raise NotImplementedError

    def first_row(self, span: Span) -> int:
        return 0

    def first_place(self, span: Span) -> int:
        return 1 + max(self.first_row(span), self.skipped)

    def offer_numbering(self, is_needed: bool) -> None:
        if self._range is None:
            return
        numbers = range(self._range["start"], self._range["stop"], self._range["step"])
        name = self._range.get("name")
        if len(numbers) == self.rows and (is_needed or name is not None or numbers != range(self.rows)):
            self._numbering = numbers
            self.label_name = "" if name is None else str(name)

    def _cells(self, batch: Any, fields: list[int], first: int) -> Cells:
        columns: list[Any] = [None] * self.width
        with blaming(self.name, "table"):
            for field, column, described in zip(fields, batch.columns, batch.schema, strict=True):
                columns[field] = plain_column(column, described)
        labels = self._numbering and list(map(str, self._numbering[first : first + len(batch)]))
        return Columns(columns, length=len(batch), share=len(batch) / self.rows, labels=labels or None)

    def _loads(self, span: Span, height: int, fields: list[int]) -> Iterator[Load]:
        first = self.first_row(span)
        for batch in self.batches(span, height, fields):
            skipped = min(max(self.skipped - first, 0), len(batch))
            if skipped < len(batch):
                yield functools.partial(self._cells, batch.slice(skipped), fields, first + skipped)
            first += len(batch)

    def loads(self, span: Span) -> Iterator[Load]:
        fields = sorted(self.wanted or range(self.width))
        return self._loads(span, max(bits.BLOCK_CELLS // 4 // len(fields), LEAST_BATCH), fields)

    def sample(self, width: int | None = None) -> Rows:
        fields = list(range(self.width))[:width]
        if len(fields) not in self._samples:
            height = min(SAMPLE_ROWS, max(SAMPLE_CELLS // len(fields), 8))
            rows: Rows = []
            for load in self._loads(None, height, fields):
                with blaming(self.name, "table"):
                    rows += map(list, zip(*map(load().texts, fields), strict=True))
                if len(rows) >= height:
                    break
            self._samples[len(fields)] = rows
        return self._samples[len(fields)]


class HeldTable(ArrowTable):
    def __init__(self, source: Source | None, table: Any, options: ReadOptions) -> None:
        self.table = table
        super().__init__(source, options, table.schema, table.num_rows)

    def batches(self, span: Span, height: int, fields: list[int]) -> Iterator[Any]:
        return iter(self.table.select(fields).to_batches(height))


def table_of(frame: Any) -> Any:
    """A pandas frame as an Arrow table. Repeated names, sparse columns and mixed types are all allowed."""
    import pandas as pd

    def array_of(values: Any) -> Any:
        try:
            return pa.array(values, from_pandas=True)
        except (pa.ArrowException, TypeError):
            return pa.array([None if pd.isna(value) is True else spelling_of(value) for value in values], pa.string())

    def text_of(key: Any) -> str:
        return "/".join(map(str, key)) if isinstance(key, tuple) else str(key)

    columns = [array_of(values) for _, values in frame.items()]
    names = list(map(str, frame.columns))
    index = frame.index
    if isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(frame))):
        name = None if index.name is None else str(index.name)
        stored: list[Any] = [{"start": 0, "stop": len(frame), "step": 1, "name": name}]
    elif isinstance(index, pd.MultiIndex) and all(isinstance(name, str) and name not in names for name in index.names):
        stored = list(index.names)
        columns += [pa.array(list(map(str, index.get_level_values(name))), pa.string()) for name in stored]
    else:
        stored = [str(index.name) if index.name is not None and index.name not in names else "__index_level_0__"]
        columns.append(pa.array(list(map(text_of, index)), pa.string()))
    names += [name for name in stored if isinstance(name, str)]
    return pa.Table.from_arrays(columns, names, metadata={"pandas": json.dumps({"index_columns": stored})})


def _parquet(stream: Any) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 16)


class ParquetTable(ArrowTable):
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.file = source
        with source.open() as (stream, _), blaming(source.name, "Parquet file"):
            file = _parquet(stream)
            self.group_rows = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            super().__init__(source, options, file.schema_arrow, sum(self.group_rows))

    def spans(self, count: int) -> list[Span]:
        return split_range(len(self.group_rows), count)

    def first_row(self, span: Span) -> int:
        return sum(self.group_rows[: span[0] if span else 0])

    def batches(self, span: Span, height: int, fields: list[int]) -> Iterator[Any]:
        with self.file.open() as (stream, _), blaming(self.name, "Parquet file"):
            file = _parquet(stream)
            names = file.schema_arrow.names
            # Parquet picks columns by name, and takes a dot for a step into a nested one.
            can_pick = len(fields) < len(names) == len(set(names)) and not any("." in name for name in names)
            picked = [names[field] for field in fields] if can_pick else None
            # One group at a time, or Arrow keeps all that it has read.
            for group in range(*(span or (0, len(self.group_rows)))):
                for batch in file.iter_batches(height, [group], picked, use_threads=False):
                    batch.validate(full=True)  # text may not be UTF-8
                    yield batch if can_pick else batch.select(fields)


class IpcTable(ArrowTable):
    """An Arrow file, which Feather is from version 2 on, or an Arrow stream."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.file = source
        rows = 0
        schema = pa.schema([])
        for batch in self._stored_batches():
            rows += len(batch)
            schema = batch.schema
        super().__init__(source, options, schema, rows)

    def _stored_batches(self) -> Iterator[Any]:
        magic = self.file.peek(6)
        with self.file.open() as (stream, _), blaming(self.file.name, "Arrow file"):
            if magic == b"ARROW1":
                reader = pa.ipc.open_file(stream)
                batches = map(reader.get_batch, range(reader.num_record_batches))
            elif magic.startswith(b"FEA1"):
                batches = importlib.import_module("pyarrow.feather").read_table(stream).to_batches()
            else:
                batches = pa.ipc.open_stream(stream)
            for batch in batches:
                _ = batch.schema.names  # they may not be UTF-8
                batch.validate(full=True)  # Arrow trusts the offsets that it reads
                yield batch

    def batches(self, span: Span, height: int, fields: list[int]) -> Iterator[Any]:
        for batch in self._stored_batches():
            yield from (batch.select(fields).slice(first, height) for first in range(0, len(batch), height))
