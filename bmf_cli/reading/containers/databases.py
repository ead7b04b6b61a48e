"""SQLite files and Delta Lake tables. They are only read, and their rows are copied to a temporary Arrow stream."""

import functools
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from bmf_cli.core.errors import InputError
from bmf_cli.reading.arrays import spelling_of, strings
from bmf_cli.reading.containers.arrow import open_ipc
from bmf_cli.reading.containers.folders import DeltaLog
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import Source, blaming, library_for
from bmf_cli.reading.table import Table, choose_key

BATCH_CELLS = 1 << 18
JOURNAL_MODE = slice(18, 20)  # bytes of SQLite's header; a database in memory cannot have a write-ahead log
PLAIN_DELTA_FEATURES = {"timestampNtz"}  # with any other, deltalake does not let the files be read one by one


@contextmanager
def _connection(source: Source) -> Iterator[sqlite3.Connection]:
    """A log beside the file has rows that the file lacks. Without one, SQLite is kept from making it."""
    with blaming(source.name, "SQLite file"):
        if source.origin is source:
            path = source.path.resolve()
            has_log = any(os.path.exists(f"{path}-{log}") for log in ("wal", "journal"))
            connection = sqlite3.connect(f"{path.as_uri()}?{'mode=ro' if has_log else 'immutable=1'}", uri=True)
        else:
            connection = sqlite3.connect(":memory:")
            content = bytearray(source.peek(source.size))
            content[JOURNAL_MODE] = b"\1\1"
            connection.deserialize(content)
        with closing(connection):
            connection.text_factory = lambda text: text.decode(errors="backslashreplace")
            yield connection


def _write_query(query: str, source: Source, file: IO[bytes]) -> None:
    with _connection(source) as connection:
        rows = connection.execute(query)
        schema = pa.schema([(name, pa.string()) for name, *_ in rows.description])
        with pa.ipc.new_stream(file, schema) as writer:
            while batch := rows.fetchmany(max(BATCH_CELLS // len(schema), 1)):
                columns = [strings(map(spelling_of, cells)) for cells in zip(*batch, strict=True)]
                writer.write_batch(pa.record_batch(columns, schema))


def open_sqlite(source: Source, options: ReadOptions) -> Table:
    with _connection(source) as connection:
        listed = connection.execute("SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view')").fetchall()
        offered = {name: " (view)" * (kind == "view") for name, kind in listed if not name.startswith("sqlite_")}
        wanted = os.fsencode(options.key or "").lower()  # SQLite folds only ASCII letters, as bytes do
        key = next((name for name in offered if name.encode().lower() == wanted), options.key)
        key = choose_key(source.name, offered, key, "table")
        quoted = '"{}"'.format(key.replace('"', '""'))
        keeps_order = False
        with suppress(sqlite3.OperationalError):  # a table WITHOUT ROWID is ordered by its key
            keeps_order = not offered[key] and bool(connection.execute(f"SELECT _rowid_ FROM {quoted} LIMIT 0"))
    query = f"SELECT * FROM {quoted}{' NOT INDEXED' * keeps_order}"
    table = open_ipc(source.converted(key, functools.partial(_write_query, query)), options)
    return replace(table, facts={"key": key}, keeps_order=keeps_order)


def _by_files(table: Any) -> tuple[Any, Iterator[Any]]:
    """Return the schema and the batches of a Delta table, read file by file, with the oldest file first."""
    added = pa.table(table.get_add_actions(flatten=True))
    times = dict(zip(map(unquote, added["path"].to_pylist()), added["modification_time"].to_pylist(), strict=True))
    dataset = table.to_pyarrow_dataset()
    files = sorted(dataset.get_fragments(), key=lambda file: (times.get(unquote(file.path), 0), file.path))
    return dataset.schema, (batch for file in files for batch in file.to_batches(dataset.schema, use_threads=False))


def _by_engine(deltalake: Any, table: Any) -> tuple[Any, Iterator[Any]]:
    """Read a Delta table through its query engine. The query sorts, or else the order would differ from run to run."""
    places = ", ".join(str(place + 1) for place in range(len(table.schema().fields)))
    rows = deltalake.QueryBuilder().register("t", table).execute(f"SELECT * FROM t ORDER BY {places}")
    reader = pa.RecordBatchReader.from_stream(rows)
    return reader.schema, iter(reader)


def _write_live_rows(version: int, log: Source, file: IO[bytes]) -> None:
    deltalake = library_for("deltalake", log, "delta")
    with blaming(log.name, "Delta Lake table"):
        table = deltalake.DeltaTable(log.path.parent.parent, version=version)
        protocol = table.protocol()
        is_plain = protocol.min_reader_version != 2 and PLAIN_DELTA_FEATURES.issuperset(protocol.reader_features or ())
        schema, batches = _by_files(table) if is_plain else _by_engine(deltalake, table)
        with pa.ipc.new_stream(file, schema) as writer:
            for batch in batches:
                writer.write_batch(batch)


def open_delta(log: Source, options: ReadOptions) -> Table:
    if not isinstance(log, DeltaLog):
        raise InputError(f"{log.name} is not a Delta Lake table. Name the folder that holds _delta_log.")
    rows = log.converted("rows", functools.partial(_write_live_rows, log.version))
    return replace(open_ipc(rows, options), facts={"version": log.version}, keeps_order=False)
