"""Reading a table that goes with the matrix and is none itself, such as the rows' attributes."""

from typing import Any, NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import InputError, require
from bmf_cli.core.threads import SERIAL
from bmf_cli.reading.batches import Batch
from bmf_cli.reading.inputs import Input
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.table import Layout, Table

HDF5_START = b"\x89HDF"


class TextField(NamedTuple):
    """A field's cells as trimmed text. An empty cell is the empty string."""

    name: str
    values: list[str]  # the distinct ones
    codes: Array  # [record]: the place of its value


def _tables(given: Any) -> tuple[str | None, list[Table]]:
    """Open a table, or the `obs` of AnnData. Also return the name of the file, if there is one."""
    source = Input.of(getattr(given, "obs", given))
    name = source.sources[0].name if source.sources else None
    if source.sources and source.sources[0].peek(len(HDF5_START)) == HDF5_START:
        from bmf_cli.reading.containers.annotated import read_obs

        source = Input.of(read_obs(source.sources[0].seekable()))
    return name, source.tables(ReadOptions(header=True))


def _fields(tables: list[Table]) -> list[TextField]:
    first = tables[0]
    require(first.names, f"{first.name} has no names for its fields. Give a table with a header.")
    require(
        all(table.names == first.names for table in tables), "The files have different fields. Give them one header."
    )
    places: list[dict[str, int]] = [{} for _ in range(first.width)]

    def numbered(batch: Batch) -> Array:
        return np.array(
            [
                [known.setdefault(text.strip(), len(known)) for text in batch.texts(field)]
                for field, known in enumerate(places)
            ],
            np.int32,
        )

    parts = [part for table in tables for part in table.each(None, Layout(), SERIAL, numbered) if part.size]
    require(parts, f"{first.name} has no records below its header. Give at least one.")
    codes = np.concatenate(parts, axis=1)
    return [TextField(first.name_of(field), [*known], codes[field]) for field, known in enumerate(places)]


def read_records(given: Any, flag: str) -> tuple[str, list[TextField]]:
    """Read any table with a header, which was given for `flag`. Return what to call it in messages, and its fields."""
    try:
        name, tables = _tables(given)
        return name or f"the table of {flag}", _fields(tables)
    except InputError as error:
        advice = f" The options for reading do not apply to {flag}, so save that table as UTF-8 CSV under one header."
        raise InputError(f"{error}{advice * (' --' in str(error))}") from None
