"""The bytes of an input: a file, a pipe, or a temporary file that is made from either."""

import errno
import gzip
import importlib
import io
import os
import re
import shutil
import stat
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import pyarrow as pa

from bmf_cli.core.errors import BmfError, InputError, missing_extra, require
from bmf_cli.core.spool import reader_of

SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd starts with a frame that readers skip
}
SIGNATURE_BYTES = 10
DAMAGED_BYTES = 1 << 31  # no batch takes so much memory, so only a damaged size asks for it
START_BYTES = 1 << 20  # of a pipe are kept, so that other readings can be tried after a refusal

Conversion = Callable[["Source", IO[bytes]], None]  # writes a file from a source


def changed_message(name: str) -> str:
    return f"{name} changed while it was being read. Run again on a copy that nothing writes to."


def _is_fault_of_machine(error: Exception) -> bool:
    if isinstance(error, MemoryError):
        wanted = re.search(r"alloc of size (\d+)", str(error))
        return wanted is None or int(wanted[1]) < DAMAGED_BYTES
    is_disk_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return is_disk_full or isinstance(error, ImportError) or (type(error) is RuntimeError and "thread" in str(error))


@contextmanager
def blaming(name: str, kind: str = "file") -> Iterator[None]:
    """Turn whatever a library raises on damaged bytes into a message about the file."""
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{name}: {error.strerror}. Check the path and its permissions.") from None
    except Exception as error:
        if isinstance(error, BmfError) or _is_fault_of_machine(error):
            raise
        detail = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        raise InputError(
            f"{name} is not a whole, readable {kind} ({detail}). Save or copy it again, or check --format."
        ) from None


def compression_of(head: bytes) -> str | None:
    return next((name for name, signature in SIGNATURES.items() if re.match(signature, head)), None)


def decompressed(raw: Any, compression: str | None) -> Any:
    """The standard library's xz and bz2 files end without a word at padding or damage, so they are not used."""
    if compression == "xz":
        import xz  # which would slow every small job

        return xz.open(raw)
    if compression == "gzip":
        return gzip.open(raw)
    return pa.CompressedInputStream(pa.PythonFile(raw, "r"), compression) if compression else raw


def _copy_plain(source: "Source", file: IO[bytes]) -> None:
    with source.open() as stream:
        shutil.copyfileobj(stream, file)


class Source:
    """A regular file. It can be sent to a worker, since it holds only a path."""

    is_rereadable = True
    is_cut = False  # it holds only the start of what the user gave
    compression: str | None = None  # of the bytes that `_raw` gives
    compression_on_arrival: str | None = None  # of what the user gave

    def __init__(self, name: str) -> None:
        self.name = name
        self.path = Path(name).absolute()
        self.origin = self  # what the user gave
        self._copies: dict[object, Copy] = {}
        with blaming(name), self._raw() as raw:
            self.size, self._changed_at = self._stamp()
            self.compression = self.compression_on_arrival = compression_of(raw.read(SIGNATURE_BYTES))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_copies": {}, "_file": None}

    def _stamp(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def _raw(self) -> Any:
        return self.path.open("rb")

    def has_changed(self) -> bool:
        is_file = self.is_rereadable and self.origin is self
        return is_file and (not self.path.exists() or self._stamp() != (self.size, self._changed_at))

    @contextmanager
    def open(self, kind: str = "file") -> Iterator[Any]:
        """The decompressed bytes. Whatever goes wrong meanwhile is blamed on the file, as one of that kind."""
        with blaming(self.name, kind), self._raw() as raw:
            yield decompressed(raw, self.compression)

    def peek(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def pieces(self, size: int, span: tuple[int, int] | None = None) -> Iterator[tuple[bytes, float]]:
        """The decompressed bytes, each piece with its share of the file. Only a plain file takes a span."""
        position, stop = span or (0, sys.maxsize)
        with blaming(self.name), self._raw() as raw:
            stream = decompressed(raw, self.compression)
            if position:
                raw.seek(position)
            while piece := stream.read(min(size, stop - position)):
                before, position = position, raw.tell() if self.is_rereadable else 0
                yield piece, (position - before) / max(self.size, 1)

    def converted(self, key: object, conversion: Conversion) -> "Source":
        """Return a converted copy, which is made only once for each key. The conversion must pickle."""
        if key not in self._copies:
            self._copies[key] = Copy(self, conversion)
        return self._copies[key]

    def seekable(self) -> "Source":
        """This source, or a plain copy if it is a pipe or compressed."""
        return self if self.is_rereadable and not self.compression else self.converted(None, _copy_plain)

    def rereadable(self) -> "Source":
        return self if self.is_rereadable else self.seekable()

    def again(self) -> "Source":
        """Return a source for as much of this one as can be read again."""
        return self


class Copy(Source):
    """A temporary file that is made from another source. A worker makes its own."""

    def __init__(self, source: Source, conversion: Conversion) -> None:
        self.name, self.origin, self.is_cut = source.name, source.origin, source.is_cut
        self._source, self._conversion = source, conversion
        self._copies = {}
        self._file: IO[bytes] | None = None
        self.size = self._raw().seek(0, io.SEEK_END)

    def _raw(self) -> Any:
        if self._file is None:
            file = _temporary_file(self)
            self._conversion(self._source, file)
            file.flush()
            self._file = file
        return reader_of(self._file)


def _temporary_file(owner: Source) -> IO[bytes]:
    def close() -> None:
        with suppress(OSError):  # a full disk has been reported already
            file.close()

    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, close)
    return file


class _Replay(io.RawIOBase):
    """Bytes already taken from a stream, followed by the rest of it."""

    def __init__(self, taken: bytes, rest: Any) -> None:
        self._taken, self._rest = io.BytesIO(taken), rest

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        data = self._taken.read(size)
        return data if len(data) == size else data + self._rest.read(size - len(data) if size > 0 else None)


class Pipe(Source):
    """Standard input or a named pipe, which can be read only once. It decompresses as it reads."""

    is_rereadable = False

    def __init__(self, name: str, raw: Any) -> None:
        self.name, self.origin, self.size = name, self, 0
        self._copies = {}
        self._taken = b""
        signature = raw.read(SIGNATURE_BYTES)
        self.compression_on_arrival = compression_of(signature)
        raw = _Replay(signature, raw)
        if self.compression_on_arrival == "xz":  # whose index is at the end
            shutil.copyfileobj(raw, file := _temporary_file(self))
            raw = file
        self._stream = decompressed(raw, self.compression_on_arrival)

    def _raw(self) -> Any:
        self.peek(START_BYTES)
        return _Replay(self._taken, self._stream)

    def peek(self, size: int) -> bytes:
        if len(self._taken) < size:
            with blaming(self.name):
                self._taken += self._stream.read(size - len(self._taken))
        return self._taken[:size]

    def again(self) -> Source:
        if None in self._copies:
            return self._copies[None]
        is_cut = len(self.peek(START_BYTES)) == START_BYTES
        kept = self._taken[: self._taken.rfind(b"\n") + 1] if is_cut else self._taken
        start = self.converted("start", lambda _, file: file.writelines([kept]))
        start.is_cut = is_cut
        return start


def open_source(name: str) -> Source:
    if name == "-":
        is_piped = sys.stdin is not None and not sys.stdin.isatty()
        require(is_piped, "Nothing is piped to standard input. Pipe a matrix in, or name a file instead of '-'.")
    with blaming(name):
        if name == "-":
            return Pipe("standard input", sys.stdin.buffer)
        return Source(name) if stat.S_ISREG(os.stat(name).st_mode) else Pipe(name, open(name, "rb"))  # noqa: SIM115


def name_of_source(source: Source | None) -> str:
    return source.name if source else "the input"


def library_for(module: str, source: Source, extra: str) -> ModuleType:
    """Import a library that only some formats need, or refuse with the name of its extra."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise missing_extra(f"Reading {source.name}", extra) from None
