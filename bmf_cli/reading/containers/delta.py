"""Delta Lake tables, through deltalake. The live rows are copied to an Arrow stream, in an order that repeats."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from bmf_cli.core.errors import InputError
from bmf_cli.reading.base.sources import Source, blaming, library_for
from bmf_cli.reading.base.table import Table
from bmf_cli.reading.containers.arrow import open_ipc
from bmf_cli.reading.containers.folders import DeltaLog
from bmf_cli.reading.options import ReadOptions

# With these, a file does not hold just its live rows under their own names.
ENGINE_FEATURES = {"deletionVectors", "columnMapping"}


def _by_files(table: Any) -> tuple[Any, Iterator[Any]]:
    """The oldest first."""
    added = pa.table(table.get_add_actions(flatten=True))
    times = dict(zip(map(unquote, added["path"].to_pylist()), added["modification_time"].to_pylist(), strict=True))
    dataset = table.to_pyarrow_dataset()
    files = sorted(dataset.get_fragments(), key=lambda file: (times.get(unquote(file.path), 0), file.path))
    return dataset.schema, (batch for file in files for batch in file.to_batches(dataset.schema, use_threads=False))


def _by_engine(deltalake: Any, table: Any) -> tuple[Any, Iterator[Any]]:
    """Its order differs from run to run unless it sorts."""
    places = ", ".join(str(place + 1) for place in range(len(table.schema().fields)))
    rows = deltalake.QueryBuilder().register("t", table).execute(f"SELECT * FROM t ORDER BY {places}")
    reader = pa.RecordBatchReader.from_stream(rows)
    return reader.schema, iter(reader)


def _write_rows(version: int, log: Source, file: IO[bytes]) -> None:
    deltalake = library_for("deltalake", log, "delta")
    with blaming(log.name, "Delta Lake table"):
        table = deltalake.DeltaTable(log.path.parent.parent, version=version)
        protocol = table.protocol()
        is_plain = protocol.min_reader_version != 2 and ENGINE_FEATURES.isdisjoint(protocol.reader_features or ())
        schema, batches = _by_files(table) if is_plain else _by_engine(deltalake, table)
        with pa.ipc.new_stream(file, schema) as writer:
            for batch in batches:
                writer.write_batch(batch)


def open_delta(log: Source, options: ReadOptions) -> Table:
    if not isinstance(log, DeltaLog):
        raise InputError(f"{log.name} is no Delta Lake table. Name the folder that holds _delta_log.")
    rows = log.converted("rows", functools.partial(_write_rows, log.version))
    return replace(open_ipc(rows, options), facts={"version": log.version})
