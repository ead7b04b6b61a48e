"""Parquet and Arrow files, and Arrow and pandas tables."""

import dataclasses
import functools
import importlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import pyarrow as pa

from bmf_cli.core import bits
from bmf_cli.reading.base.cells import Cells
from bmf_cli.reading.base.sources import Source, blaming
from bmf_cli.reading.base.table import (
    SAMPLE_CELLS,
    SAMPLE_ROWS,
    Empty,
    Load,
    Plan,
    RowNumbers,
    Rows,
    Span,
    Table,
    name_of_source,
    split_range,
)
from bmf_cli.reading.base.vocabulary import Vocabulary, spelling_of
from bmf_cli.reading.containers.arrow_cells import Columns, plain_column
from bmf_cli.reading.options import ReadOptions

LEAST_BATCH = 256  # each column of a batch costs a few microseconds, however short


def _stored_index(schema: Any, rows: int) -> tuple[list[int], RowNumbers | None]:
    """The fields of pandas' index; or its range, which has no field."""
    with suppress(KeyError, TypeError, ValueError):
        stored = json.loads(schema.metadata[b"pandas"])["index_columns"]
        fields = [schema.names.index(name) for name in stored if isinstance(name, str)]
        for index in (index for index in stored if isinstance(index, dict)):
            numbers = range(index["start"], index["stop"], index["step"])
            name = None if index.get("name") is None else str(index["name"])
            return fields, RowNumbers(numbers, name) if len(numbers[: rows + 1]) == rows else None
        return fields, None
    return [], None


def _is_numeric(kind: Any) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def _holds_records(kind: Any) -> bool:
    return pa.types.is_struct(kind) or pa.types.is_map(kind)


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrowTable(Table):
    """A subclass supplies the batches. The names are the header's first line, and any further ones are records."""

    rows: int
    skipped: int  # records that belong to the header
    samples: dict[int, Rows] = dataclasses.field(default_factory=dict)  # by their width, once they have been read

    @classmethod
    def of(cls, source: Source | None, options: ReadOptions, schema: Any, rows: int, **own: Any) -> Self:
        skipped = max((options.header_lines or 1) - 1, 0)
        if rows <= skipped or not schema.names:
            raise Empty(f"{name_of_source(source)} is empty. Give at least one row and one column.")
        index, row_numbers = _stored_index(schema, rows)
        return cls(
            source=source,
            width=len(schema.names),
            vocabulary=Vocabulary(options),
            names=schema.names,
            is_typed_in=True,
            has_text=not all(_is_numeric(field.type) for field in schema),
            index=index,
            structs=[place for place, field in enumerate(schema) if _holds_records(field.type)],
            row_numbers=row_numbers,
            rows=rows,
            skipped=skipped,
            **own,
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"samples": {}}

    def batches(self, span: Span, height: int, fields: list[int]) -> Iterator[Any]:
        """Of those fields, which rise, and of at most so many rows."""
        raise NotImplementedError

    def first_row(self, span: Span) -> int:
        return 0

    def first_place(self, span: Span) -> int:
        return 1 + max(self.first_row(span), self.skipped)

    def _cells(self, batch: Any, fields: list[int], numbers: range) -> Cells:
        columns: list[Any] = [None] * self.width
        with blaming(self.name, "table"):
            for field, column, described in zip(fields, batch.columns, batch.schema, strict=True):
                columns[field] = plain_column(column, described)
        labels = list(map(str, numbers[: len(batch)]))
        return Columns(columns, length=len(batch), share=len(batch) / self.rows, labels=labels or None)

    def _loads(self, span: Span, height: int, fields: list[int], numbers: range = range(0)) -> Iterator[Load]:
        """`numbers` label the rows."""
        first = self.first_row(span)
        for batch in self.batches(span, height, fields):
            skipped = min(max(self.skipped - first, 0), len(batch))
            if skipped < len(batch):
                yield functools.partial(self._cells, batch.slice(skipped), fields, numbers[first + skipped :])
            first += len(batch)

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        fields = sorted(plan.wanted or range(self.width))
        numbers = self.row_numbers.numbers if plan.is_numbered and self.row_numbers else range(0)
        return self._loads(span, max(bits.BLOCK_CELLS // 4 // len(fields), LEAST_BATCH), fields, numbers)

    def sample(self, width: int | None = None) -> Rows:
        fields = list(range(self.width))[:width]
        if len(fields) not in self.samples:
            height = min(SAMPLE_ROWS, max(SAMPLE_CELLS // len(fields), 8))
            rows: Rows = []
            for load in self._loads(None, height, fields):
                with blaming(self.name, "table"):
                    rows += map(list, zip(*map(load().texts, fields), strict=True))
                if len(rows) >= height:
                    break
            self.samples[len(fields)] = rows
        return self.samples[len(fields)]


@dataclass(frozen=True, kw_only=True, eq=False)
class HeldTable(ArrowTable):
    table: Any

    def batches(self, span: Span, height: int, fields: list[int]) -> Iterator[Any]:
        return iter(self.table.select(fields).to_batches(height))


def _table_of(frame: Any) -> Any:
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


def open_frame(frame: Any, options: ReadOptions) -> Table:
    """A pandas or Arrow table."""
    with blaming(name_of_source(None), "table"):
        table = _table_of(frame) if hasattr(frame, "iloc") else pa.table(frame)
    return HeldTable.of(None, options, table.schema, table.num_rows, table=table)


def _parquet(stream: Any) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 16, page_checksum_verification=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class ParquetTable(ArrowTable):
    source: Source
    group_rows: list[int]

    def spans(self, count: int) -> list[Span]:
        return split_range(len(self.group_rows), count)

    def first_row(self, span: Span) -> int:
        return sum(self.group_rows[: span[0] if span else 0])

    def batches(self, span: Span, height: int, fields: list[int]) -> Iterator[Any]:
        with self.source.open() as (stream, _), blaming(self.name, "Parquet file"):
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


def open_parquet(source: Source, options: ReadOptions) -> Table:
    with source.open() as (stream, _), blaming(source.name, "Parquet file"):
        file = _parquet(stream)
        group_rows = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        return ParquetTable.of(source, options, file.schema_arrow, sum(group_rows), group_rows=group_rows)


def _stored_batches(source: Source) -> Iterator[Any]:
    magic = source.peek(6)
    with source.open() as (stream, _), blaming(source.name, "Arrow file"):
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


@dataclass(frozen=True, kw_only=True, eq=False)
class IpcTable(ArrowTable):
    """An Arrow file, which Feather is from version 2 on, or an Arrow stream."""

    source: Source

    def batches(self, span: Span, height: int, fields: list[int]) -> Iterator[Any]:
        for batch in _stored_batches(self.source):
            yield from (batch.select(fields).slice(first, height) for first in range(0, len(batch), height))


def open_ipc(source: Source, options: ReadOptions) -> Table:
    rows = 0
    schema = pa.schema([])
    for batch in _stored_batches(source):
        rows += len(batch)
        schema = batch.schema
    return IpcTable.of(source, options, schema, rows)
