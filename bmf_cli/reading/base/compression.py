"""Compressed streams, known by their first bytes."""

import bz2
import gzip
import io
import lzma
from typing import Any

MAGIC = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
MAGIC |= {b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)}
MAGIC |= {b"BZh%d\x17rE8P\x90" % level: "bz2" for level in range(1, 10)}  # an empty stream
MAGIC |= {bytes([0x50 + kind]) + b"\x2a\x4d\x18": "zstd" for kind in range(16)}  # a frame to skip comes first
MAGIC_BYTES = max(map(len, MAGIC))
PIECE_BYTES = 1 << 16


def compression_of(head: bytes) -> str | None:
    return next((name for magic, name in MAGIC.items() if head.startswith(magic)), None)


class _Streams(io.RawIOBase):
    """One stream after another. Python's own files end without a word at padding, or at a damaged second stream."""

    def __init__(self, raw: Any, new_decompressor: Any) -> None:
        self._raw = raw
        self._new_decompressor = new_decompressor
        self._decompressor = new_decompressor()

    def readable(self) -> bool:
        return True

    def _next_stream(self) -> bytes:
        data = self._decompressor.unused_data.lstrip(b"\0")
        while not data and (piece := self._raw.read(PIECE_BYTES)):
            data = piece.lstrip(b"\0")
        if data:
            self._decompressor = self._new_decompressor()
        return data

    def readinto(self, buffer: Any) -> int:
        plain = b""
        while not plain:
            data = b""
            if self._decompressor.eof:
                if not (data := self._next_stream()):
                    return 0
            elif self._decompressor.needs_input and not (data := self._raw.read(PIECE_BYTES)):
                raise EOFError("it ends in the middle of a stream")
            plain = self._decompressor.decompress(data, len(buffer))
        buffer[: len(plain)] = plain
        return len(plain)


def decompressed(raw: Any, compression: str | None) -> Any:
    if compression == "zstd":
        import pyarrow as pa

        return pa.CompressedInputStream(pa.PythonFile(raw, "r"), "zstd")
    if compression in ("bz2", "xz"):
        return io.BufferedReader(_Streams(raw, bz2.BZ2Decompressor if compression == "bz2" else lzma.LZMADecompressor))
    return gzip.open(raw) if compression else raw
