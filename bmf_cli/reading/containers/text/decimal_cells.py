"""The fast path for --threshold, where nearly every cell is another number."""

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.reading.containers.text.records import FEW_CELLS, Records


def take_decimals(records: Records, labelled: bool) -> tuple[Records, Array] | None:
    """The same records with a 0 for each plain number, and for each cell its number or else NaN."""
    starts, lengths = records.offsets[:-1], np.diff(records.offsets)
    first = records.data.take(starts)
    is_number = (lengths > 2) & ((first - np.uint8(ord("0")) < 10) | (first == ord("-")))
    is_number[records.firsts[:-1]] &= not labelled
    cells = np.flatnonzero(is_number)
    if len(cells) < FEW_CELLS:
        return None

    import pyarrow as pa

    in_number = np.repeat(is_number, lengths)
    in_number[records.offsets[1:] - 1] = False
    ends = np.append(0, np.cumsum(lengths[cells] - 1))
    texts = pa.LargeStringArray.from_buffers(len(cells), pa.py_buffer(ends), pa.py_buffer(records.data[in_number]))
    try:
        parsed = np.frombuffer(texts.cast(pa.float64()).buffers()[1], np.float64, len(cells))
    except pa.ArrowInvalid:
        return None
    numbers, data = np.full(len(starts), np.nan), records.data.copy()
    numbers[cells], data[starts[cells]], in_number[starts[cells]] = parsed, ord("0"), False
    offsets = np.append(0, np.cumsum(np.where(is_number, 2, lengths)))
    return Records(data[~in_number], offsets, records.firsts, records.separator, records.notes), numbers
