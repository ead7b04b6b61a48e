"""Records that come as Python's values, stored as an Arrow stream of text, which is then read as any other."""

import itertools
from collections.abc import Container, Iterable, Sequence
from typing import IO, Any

import numpy as np

from bmf_cli.reading.base.cells import arrow_strings
from bmf_cli.reading.base.vocabulary import spelling_of

BATCH_CELLS = 1 << 18


def _texts(values: Iterable[Any]) -> Any:
    return arrow_strings([value if type(value) is str else spelling_of(value) for value in values])


def _lists(values: Sequence[Any]) -> Any:
    """PowerShell writes a list of one item as that item."""
    import pyarrow as pa

    lists = [value if isinstance(value, list) else [] if value is None else [value] for value in values]
    offsets = pa.py_buffer(np.cumsum([0, *map(len, lists)], dtype=np.int32))
    return pa.Array.from_buffers(
        pa.list_(pa.string()), len(lists), [None, offsets], children=[_texts(itertools.chain(*lists))]
    )


def write_records(
    file: IO[bytes], names: list[str], records: Iterable[Sequence[Any]], lists: Container[str] = ()
) -> None:
    """`lists` names the fields that hold lists."""
    import pyarrow as pa

    shown = [name.encode(errors="backslashreplace").decode() for name in names]
    kinds = [pa.list_(pa.string()) if name in lists else pa.string() for name in names]
    schema = pa.schema(list(zip(shown, kinds, strict=True)))
    rest = iter(records)
    with pa.ipc.new_stream(file, schema) as writer:
        while names and (batch := list(itertools.islice(rest, max(BATCH_CELLS // len(names), 1)))):
            columns = zip(names, zip(*batch, strict=True), strict=True)
            writer.write_batch(
                pa.record_batch([(_lists if name in lists else _texts)(cells) for name, cells in columns], schema)
            )
