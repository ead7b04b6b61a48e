"""The bytes of an input: a file, a pipe, or a plain copy of either."""

import errno
import importlib
import io
import os
import re
import shutil
import stat
import sys
import tempfile
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from bmf_cli.core.errors import BmfError, InputError, missing_extra
from bmf_cli.core.spool import reader_of
from bmf_cli.reading.base.compression import MAGIC_BYTES, compression_of, decompressed

DAMAGED_BYTES = 1 << 31
KEPT_PIPE_BYTES = 1 << 20  # for trying other readings after a refusal

Conversion = Callable[["Source", IO[bytes]], None]  # writes a file from a source


def changed_message(name: str) -> str:
    return f"{name} changed while it was being read. Run again on a copy that nothing writes to."


def _bytes_wanted(error: MemoryError) -> int:
    found = re.search(r"alloc of size (\d+)", str(error))
    return int(found[1]) if found else 0


@contextmanager
def blaming(name: str, kind: str = "file") -> Iterator[None]:
    """Turn whatever a decoder raises on damaged bytes into a message about the file."""
    try:
        yield
    except BmfError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{name}: {error.strerror}. Check the path and its permissions.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise  # reading needs no room, so this is about a temporary file
        if isinstance(error, MemoryError) and _bytes_wanted(error) < DAMAGED_BYTES:
            raise  # or else a damaged size has asked for more than any batch takes
        if isinstance(error, ImportError) or (isinstance(error, RuntimeError) and "thread" in str(error)):
            raise  # that is the machine's fault
        detail = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        raise InputError(
            f"{name} is not a whole, readable {kind} ({detail}). Save or copy it again, or check --format."
        ) from None


class _Replay(io.RawIOBase):
    """Bytes already taken from a stream, followed by the rest of it."""

    def __init__(self, taken: bytes, rest: Any) -> None:
        self.taken = io.BytesIO(taken)
        self.rest = rest

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        data = self.taken.read(size)
        return data if len(data) == size else data + self.rest.read(size - len(data) if size > 0 else None)


def _write_plain(source: "Source", file: IO[bytes]) -> None:
    with source.open() as (stream, _), blaming(source.name):
        shutil.copyfileobj(stream, file)


def _write_only_member(source: "Source", file: IO[bytes]) -> None:
    with source.open() as (stream, _), blaming(source.name, "zip file"), zipfile.ZipFile(stream) as archive:
        member: Any = archive.open(zipped_files(archive)[0])
        shutil.copyfileobj(decompressed(member, compression_of(member.peek(MAGIC_BYTES))), file)


def zipped_files(archive: zipfile.ZipFile) -> list[str]:
    """Without folders, and without what a file manager adds."""
    names = (name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/"))
    return [name for name in names if not name.rpartition("/")[2].startswith(".")]


class Source:
    """A regular file. It can be sent to a worker, since it holds only a path."""

    rereadable = True
    is_cut = False  # it holds only the start of what the user gave

    def __init__(self, name: str) -> None:
        self.name = name
        self.path = Path(name).absolute()
        self.stamp = self._stamp()
        self.size = self.stamp[0]
        self._copies: dict[object, Copy] = {}
        with blaming(name), self._raw() as raw:
            self.compression = compression_of(raw.read(MAGIC_BYTES))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_copies": {}}

    @property
    def origin(self) -> "Source":
        """What the user gave."""
        return self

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
            yield decompressed(raw, self.compression), raw

    def peek(self, size: int) -> bytes:
        with self.open() as (stream, _), blaming(self.name):
            return stream.read(size)

    def converted(self, key: object, conversion: Conversion) -> "Source":
        """It is made once for each key. The conversion must pickle."""
        if key not in self._copies:
            self._copies[key] = Copy(self, conversion)
        return self._copies[key]

    def seekable(self) -> "Source":
        """This source, or a plain copy if it is a pipe or compressed."""
        return self if self.rereadable and not self.compression else self.converted(None, _write_plain)

    def unzipped(self) -> "Source":
        """For a seekable zip archive of one file."""
        return self.converted("zip", _write_only_member)

    def again(self) -> "Source":
        """As much of it as can be read once more."""
        return self


class Copy(Source):
    """A temporary file that is made from another source. A worker makes its own."""

    def __init__(self, source: Source, conversion: Conversion) -> None:
        self.name = source.name
        self.compression = None
        self.is_cut = source.is_cut
        self._source = source
        self._conversion = conversion
        self._copies = {}
        self._file: IO[bytes] | None = None
        self.size = self._made().tell()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_file": None}

    @property
    def origin(self) -> Source:
        return self._source.origin

    def _made(self) -> IO[bytes]:
        if self._file is None:
            file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, _close_quietly, file)
            self._conversion(self._source, file)
            file.flush()
            self._file = file
        return self._file

    def _raw(self) -> IO[bytes]:
        return reader_of(self._made())

    def has_changed(self) -> bool:
        return False


def _close_quietly(file: IO[bytes]) -> None:
    with suppress(OSError):  # a full disk has been reported already
        file.close()


class Pipe(Source):
    """Standard input or a named pipe, which can be read only once."""

    rereadable = False

    def __init__(self, name: str, raw: IO[bytes]) -> None:
        self.name = name
        self.size = 0
        self._taken = b""
        self._copies = {}
        magic = raw.read(MAGIC_BYTES)
        self.compression = compression_of(magic)
        self._stream = decompressed(_Replay(magic, raw), self.compression)

    def has_changed(self) -> bool:
        return False

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], IO[bytes] | None]]:
        self.peek(KEPT_PIPE_BYTES)
        replay: Any = _Replay(self._taken, self._stream)
        yield replay, None

    def peek(self, size: int) -> bytes:
        if len(self._taken) < size:
            with blaming(self.name):
                self._taken += self._stream.read(size - len(self._taken))
        return self._taken[:size]

    def again(self) -> Source:
        if None in self._copies:
            return self._copies[None]
        is_cut = len(self.peek(KEPT_PIPE_BYTES)) == KEPT_PIPE_BYTES
        kept = self._taken[: self._taken.rfind(b"\n") + 1] if is_cut else self._taken
        start = self.converted("start", lambda _, file: file.writelines([kept]))
        start.is_cut = is_cut
        return start


def open_source(name: str) -> Source:
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a matrix in, or name a file instead of '-'.")
        return Pipe("standard input", sys.stdin.buffer)
    with blaming(name):
        return Source(name) if stat.S_ISREG(os.stat(name).st_mode) else Pipe(name, open(name, "rb"))  # noqa: SIM115


def library_for(module: str, source: Source, extra: str = "formats") -> ModuleType:
    """One of the libraries that only some formats need."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise missing_extra(f"Reading {source.name}", extra) from None
