"""SQLite files, through the standard library. Nothing is written, not even beside the file."""

import functools
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import IO

from bmf_cli.reading.base.sources import Source, blaming
from bmf_cli.reading.base.table import Table
from bmf_cli.reading.containers.arrow import open_ipc
from bmf_cli.reading.containers.numpy_files import choose_key
from bmf_cli.reading.containers.records import write_records
from bmf_cli.reading.options import ReadOptions

JOURNAL_MODE = slice(18, 20)  # bytes of the header; a database in memory cannot have a write-ahead log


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
            connection.execute("PRAGMA trusted_schema = OFF")
            yield connection


def _write_table(key: str, source: Source, file: IO[bytes]) -> None:
    with _connection(source) as connection:
        rows = connection.execute('SELECT * FROM "{}"'.format(key.replace('"', '""')))
        write_records(file, [name for name, *_ in rows.description], rows)


def open_sqlite(source: Source, options: ReadOptions) -> Table:
    with _connection(source) as connection:
        listed = connection.execute("SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view')").fetchall()
    offered = {name: " (view)" * (kind == "view") for name, kind in listed if not name.startswith("sqlite_")}
    same = (name for name in offered if name.casefold() == (options.key or "").casefold())  # as in SQL
    key = choose_key(source.name, offered, next(same, options.key), "table")
    return replace(open_ipc(source.converted(key, functools.partial(_write_table, key)), options), facts={"key": key})
