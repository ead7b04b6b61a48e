"""Parquet files, and Arrow and pandas tables."""

import functools
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.errors import require
from bmf_cli.core.settings import ReadOptions
from bmf_cli.reading.containers.files import Source, blaming
from bmf_cli.reading.judging.cells import Cells, distinct_numbers
from bmf_cli.reading.judging.reader import Load, Reader, Span, split_range
from bmf_cli.reading.judging.vocabulary import Vocabulary, spelling_of
from bmf_cli.reading.layouts.headers import is_label_column

SAMPLE_ROWS = 1000
LEAST_BATCH = 256  # each column of a batch costs a few microseconds, however short


def _numbers(column: Any) -> Array | None:
    """A view of a numeric column, with NaN for gaps. Arrow's own conversion would import pandas."""
    kind, stop = column.type, column.offset + len(column)

    def unpacked(buffer: Any) -> Array:
        return np.unpackbits(np.frombuffer(buffer, np.uint8), count=stop, bitorder="little")[column.offset :]

    if pa.types.is_boolean(kind):
        values = unpacked(column.buffers()[1])
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
        letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
        values = np.frombuffer(column.buffers()[1], f"{letter}{kind.bit_width // 8}", stop)[column.offset :]
    else:
        return None
    return np.where(unpacked(column.buffers()[0]), values, np.nan) if column.null_count else values


def _spellings(column: Any) -> list[str]:
    return [spelling_of(value) for value in column.to_pylist()]


def _encoded(column: Any) -> tuple[Array, list[str]]:
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        words, codes = np.unique(np.array(_spellings(column), object), return_inverse=True)
        return codes, [word.strip() for word in words]
    encoded = column.dictionary_encode(null_encoding="encode")
    codes = np.frombuffer(encoded.indices.buffers()[1], np.int32, len(encoded))
    return codes, [word.strip() for word in _spellings(encoded.dictionary)]


@dataclass
class Columns(Cells):
    columns: list[Any]

    def states(self, vocabulary: Vocabulary) -> Array:
        states = np.empty((len(self.columns), self.length), np.uint8)
        for column, out in zip(self.columns, states, strict=True):
            if (numbers := _numbers(column)) is not None:
                out[:] = vocabulary.states(numbers)
            else:
                codes, words = _encoded(column)
                out[:] = np.array([vocabulary.state(word) for word in words], np.uint8)[codes]
        return np.ascontiguousarray(states.T)

    def column(self, column: int) -> tuple[Array, list[str]]:
        numbers = _numbers(self.columns[column])
        return _encoded(self.columns[column]) if numbers is None else distinct_numbers(numbers)


def _pandas_index(schema: Any) -> list[int]:
    with suppress(KeyError, TypeError, ValueError):
        stored = json.loads(schema.metadata[b"pandas"])["index_columns"]
        return [schema.names.index(name) for name in stored if isinstance(name, str)]
    return []


class ArrowReader(Reader):
    may_be_marks = True

    def __init__(self, source: Source | None, options: ReadOptions, schema: Any, first_cells: list[str]) -> None:
        names, self.index = schema.names, _pandas_index(schema)
        if options.row_labels is False:
            self.index = []
        elif not self.index and len(names) > 1:
            self.index = [0] if is_label_column(first_cells, names[0], Vocabulary(options), options) else []
        self.data = [place for place in range(len(names)) if place not in self.index]
        label_name = "/".join(names[place] for place in self.index if not names[place].startswith("__index_level_"))
        super().__init__(
            source, options, len(self.data), [names[place] for place in self.data], label_name if self.index else None
        )
        self.batch_rows = max(bits.BLOCK_CELLS // 4 // len(names), LEAST_BATCH)

    def _cells(self, batch: Any, total_rows: int) -> Cells:
        columns, labels = batch.columns, None
        if self.index:
            labels = ["/".join(parts) for parts in zip(*(_spellings(columns[j]) for j in self.index), strict=True)]
        data = [columns[place] for place in self.data]
        return Columns(data, length=len(batch), share=len(batch) / total_rows, labels=labels)

    def _loads_of(self, batches: Iterator[Any], total_rows: int) -> Iterator[Load]:
        return (functools.partial(self._cells, batch, total_rows) for batch in batches if len(batch))


class ArrowTableReader(ArrowReader):
    def __init__(self, table: Any, options: ReadOptions) -> None:
        require(table.num_columns, "The table has no columns. Give at least one row and one column.")
        self.table = table
        super().__init__(None, options, table.schema, _spellings(table.column(0)[:SAMPLE_ROWS]))

    def loads(self, span: Span) -> Iterator[Load]:
        return self._loads_of(self.table.to_batches(self.batch_rows), self.table.num_rows)


def table_of(frame: Any) -> Any:
    """A pandas frame as an Arrow table. Repeated names, sparse columns and mixed types are all allowed."""
    import pandas as pd

    def array_of(values: Any) -> Any:
        try:
            return pa.array(values, from_pandas=True)
        except (pa.ArrowException, TypeError):
            return pa.array([None if pd.isna(value) else spelling_of(value) for value in values], pa.string())

    columns, names = [array_of(values) for _, values in frame.items()], list(map(str, frame.columns))
    if isinstance(frame.index, pd.RangeIndex) and frame.index.equals(pd.RangeIndex(len(frame))):
        return pa.Table.from_arrays(columns, names)
    name = (
        str(frame.index.name) if frame.index.name is not None and frame.index.name not in names else "__index_level_0__"
    )
    labels = pa.array(
        ["/".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in frame.index], pa.string()
    )
    return pa.Table.from_arrays(
        [*columns, labels], [*names, name], metadata={"pandas": json.dumps({"index_columns": [name]})}
    )


def _parquet(stream: Any) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 16)


class ParquetReader(ArrowReader):
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.file = source
        with source.open() as (stream, _), blaming(source.name, "Parquet file"):
            file = _parquet(stream)
            self.group_rows = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            schema = file.schema_arrow
            require(sum(self.group_rows) and schema.names, f"{source.name} is empty. Give at least one row.")
            first = next(file.iter_batches(SAMPLE_ROWS, columns=schema.names[:1], use_threads=False))
            super().__init__(source, options, schema, _spellings(first.column(0)))

    def spans(self, count: int) -> list[Span]:
        return split_range(len(self.group_rows), count)

    def first_place(self, span: Span) -> int:
        return 1 + sum(self.group_rows[: span[0] if span else 0])

    def _batches(self, span: Span) -> Iterator[Any]:
        with self.file.open() as (stream, _), blaming(self.name, "Parquet file"):
            file = _parquet(stream)
            # One group at a time, or Arrow keeps all that it has read.
            for group in range(*(span or (0, len(self.group_rows)))):
                yield from file.iter_batches(self.batch_rows, [group], use_threads=False)

    def loads(self, span: Span) -> Iterator[Load]:
        return self._loads_of(self._batches(span), sum(self.group_rows))
