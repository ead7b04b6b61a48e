"""The bytes of an input: a file or a pipe, compressed or not."""

import bz2
import gzip
import importlib
import io
import lzma
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from bmf_cli.core.errors import BmfError, InputError, missing_extra

MAGIC = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
MAGIC |= {b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)}


@contextmanager
def blaming(name: str, kind: str = "file") -> Iterator[None]:
    """Turn whatever a decoder raises on damaged bytes into a message about the file."""
    try:
        yield
    except (BmfError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{name}: {error.strerror}. Check the path and its permissions.") from None
    except Exception as error:
        detail = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        raise InputError(
            f"{name} is not a whole, readable {kind} ({detail}). Save or copy it again, or check --format."
        ) from None


def _decompressed(raw: Any, compression: str | None) -> Any:
    if compression == "zstd":
        import pyarrow as pa

        return pa.CompressedInputStream(pa.PythonFile(raw, "r"), "zstd")
    openers: dict[str | None, Any] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
    return openers[compression](raw) if compression else raw


class _Replay(io.RawIOBase):
    """Bytes already taken from a stream, followed by the rest of it."""

    def __init__(self, taken: bytes, rest: Any) -> None:
        self.taken, self.rest = io.BytesIO(taken), rest

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        data = self.taken.read(size)
        return data if len(data) == size else data + self.rest.read(size - len(data) if size > 0 else None)


class Source:
    """A regular file. It can be sent to a worker, since it holds only a path."""

    rereadable = True

    def __init__(self, name: str) -> None:
        self.name, self.path = name, Path(name).absolute()
        self.stamp = self._stamp()
        self.size = self.stamp[0]
        with blaming(name), self._raw() as raw:
            self.compression = _compression_of(raw.read(10))

    def _stamp(self) -> tuple[int, int]:
        with blaming(self.name):
            status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def _raw(self) -> IO[bytes]:
        return self.path.open("rb")

    def has_changed(self) -> bool:
        return not self.path.exists() or self._stamp() != self.stamp

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], IO[bytes] | None]]:
        """The decompressed bytes, and the file beneath them, whose position tells the progress."""
        with blaming(self.name):
            raw = self._raw()
        with raw:
            yield _decompressed(raw, self.compression), raw

    def peek(self, size: int) -> bytes:
        with self.open() as (stream, _), blaming(self.name):
            return stream.read(size)

    def seekable(self) -> "Source":
        """This source, or a plain temporary copy if it is a pipe or compressed."""
        if self.rereadable and not self.compression:
            return self
        copy = Scratch(self.name)
        with self.open() as (stream, _):
            shutil.copyfileobj(_Blamed(stream, self.name), copy.file)
        return copy.finished()


class _Blamed:
    """Keeps a failed read apart from a failed write of the copy."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.stream, self.name = stream, name

    def read(self, size: int = -1) -> bytes:
        with blaming(self.name):
            return self.stream.read(size)


class Scratch(Source):
    """A temporary file that has no name on disk, so that nothing is left after a kill."""

    def __init__(self, name: str) -> None:
        self.name, self.compression, self.size = name, None, 0
        self.file = tempfile.TemporaryFile()  # noqa: SIM115

    def finished(self) -> "Scratch":
        self.file.flush()
        self.size = self.file.tell()
        return self

    def _raw(self) -> IO[bytes]:
        raw = os.fdopen(os.dup(self.file.fileno()), "rb")
        raw.seek(0)
        return raw

    def has_changed(self) -> bool:
        return False

    def __del__(self) -> None:
        self.file.close()


class Pipe(Source):
    """Standard input or a named pipe, which can be read only once."""

    rereadable = False

    def __init__(self, name: str, raw: IO[bytes]) -> None:
        self.name, self.size, self._taken = name, 0, b""
        magic = raw.read(10)
        self.compression = _compression_of(magic)
        self._stream = _decompressed(_Replay(magic, raw), self.compression)

    def has_changed(self) -> bool:
        return False

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], IO[bytes] | None]]:
        replay: Any = _Replay(self._taken, self._stream)
        yield replay, None

    def peek(self, size: int) -> bytes:
        if len(self._taken) < size:
            with blaming(self.name):
                self._taken += self._stream.read(size - len(self._taken))
        return self._taken[:size]


def _compression_of(head: bytes) -> str | None:
    return next((name for magic, name in MAGIC.items() if head.startswith(magic)), None)


def open_source(name: str) -> Source:
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a matrix in, or name a file instead of '-'.")
        return Pipe("standard input", sys.stdin.buffer)
    with blaming(name):
        return Source(name) if stat.S_ISREG(os.stat(name).st_mode) else Pipe(name, open(name, "rb"))  # noqa: SIM115


def library_for(module: str, source: Source) -> ModuleType:
    """One of the libraries that only some formats need."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise missing_extra(f"Reading {source.name}", "formats") from None
