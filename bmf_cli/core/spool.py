"""Packed blocks kept for later: in memory while they are few, then in a temporary file."""

import pickle
import tempfile
import threading
from collections.abc import Iterable, Iterator

from bmf_cli.core.blocks import Block

HELD_BYTES = 1 << 20


class Spool:
    """The file has no name on disk, so only this process can have written what it unpickles."""

    def __init__(self, blocks: Iterable[Block] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(HELD_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        self._end = 0
        self.rows = 0
        for block in blocks:
            self.append(block)

    def append(self, block: Block) -> None:
        with self._lock:
            self._file.seek(self._end)
            self._file.write(pickle.dumps(block, pickle.HIGHEST_PROTOCOL))
            self._end = self._file.tell()
            self.rows += block.matrix.rows

    def __iter__(self) -> Iterator[Block]:
        position = 0
        while position < self._end:
            with self._lock:
                self._file.seek(position)
                block = pickle.load(self._file)
                position = self._file.tell()
            yield block

    def __del__(self) -> None:
        self._file.close()
