"""Where compiled kernels are kept, and why they can be trusted when they are read back.

numba notices only changes to a function's own file, loads damaged files blindly, and does not lock. So each
kernel gets a folder under a hash of everything that shapes the machine code, sealed with a checksum and
locked while in use.
"""

import fcntl
import functools
import hashlib
import os
import stat
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import llvmlite.binding
import numba
from numba.core import caching

from bmf_cli.core.locks import holding

SEAL = "seal"
COMPILING_SECONDS = 110  # that a wait for another process may take, and be nothing to speak of


def _fingerprint() -> str:
    kernels = Path(__file__).parent.parent
    facts = [kernels, sys.version, numba.__version__, numba.config.BOUNDSCHECK]
    facts += [numba.config.CPU_NAME, numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()]
    digest = hashlib.sha256(repr([*facts, llvmlite.binding.get_host_cpu_name()]).encode())
    for source in sorted([*kernels.rglob("*.py"), kernels.parent / "core" / "objective.py"]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _is_guarded(path: Path) -> bool:
    """Whether only this user and root can change it. The cache holds code."""
    status = path.lstat()
    return status.st_uid in (0, os.getuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _candidates() -> Iterator[Path]:
    for variable, below in (("NUMBA_CACHE_DIR", ""), ("XDG_CACHE_HOME", ""), ("HOME", ".cache")):
        if os.environ.get(variable):
            yield Path(os.environ[variable]).absolute() / below / "bmf"
    with suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"bmf-cache-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        if _is_guarded(private):
            yield private


@functools.cache
def _roots() -> tuple[list[Path], Path | None]:
    """Those that can only be read, as when they were built into an image; and the first that can be written."""
    fingerprint = _fingerprint()
    read_only: list[Path] = []
    for candidate in _candidates():
        root = candidate / fingerprint
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            if os.access(root, os.W_OK):
                return read_only, root
            if _is_guarded(candidate) and _is_guarded(root):
                read_only.append(root)
    return read_only, None


def _cached_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.nb*"))


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in _cached_files(folder):
        digest.update(path.read_bytes())
    return digest.digest()


def _prebuilt(name: str) -> Path | None:
    for folder in (root / name for root in _roots()[0]):
        with suppress(OSError):
            is_guarded = all(map(_is_guarded, [folder, *folder.iterdir()]))
            if is_guarded and _cached_files(folder) and (folder / SEAL).read_bytes() == _checksum(folder):
                return folder
    return None


@contextmanager
def sealed_folder(name: str) -> Iterator[Path]:
    """A folder that is intact, or else empty and locked. Raises OSError if there is none to be had."""
    if prebuilt := _prebuilt(name):
        yield prebuilt
        return
    root = _roots()[1]
    if root is None:
        raise OSError("no folder for compiled kernels can be written")
    folder = root / name
    folder.mkdir(exist_ok=True)
    with holding(
        os.open(folder, os.O_RDONLY), fcntl.LOCK_EX, "another run that compiles the kernels", COMPILING_SECONDS
    ):
        seal = (folder / SEAL).read_bytes() if (folder / SEAL).exists() else b""
        if seal != _checksum(folder):
            for stale in _cached_files(folder):
                stale.unlink()
        yield folder
        checksum = _checksum(folder)
        if seal != checksum:
            (folder / SEAL).write_bytes(checksum)


def cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    """numba's own cache would refuse a folder that it cannot write, and trust the dates of the sources."""

    class Locator(caching._CacheLocator):
        def ensure_cache_path(self) -> None:
            pass

        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return folder.parent.name

        def get_disambiguator(self) -> str:
            return "0"

    class Implementation(caching.CompileResultCacheImpl):
        def __init__(self, _: object) -> None:
            self._locator = Locator()
            self._lineno = function.__code__.co_firstlineno
            self._filename_base = function.__name__

    class Cache(caching.FunctionCache):
        _impl_class = Implementation

        def load_overload(self, signature: Any, context: Any) -> Any:
            """Without first setting up numba's whole compiler, which takes longer than loading every kernel."""
            return self._load_overload(signature, context)

    return Cache(function)


@contextmanager
def compiling_aside(module: str, kernel: str) -> Iterator[None]:
    """On a first run, let a second process compile one slow kernel while this one compiles the others."""
    root = _roots()[1]
    helper = None
    if root and not (root / kernel).exists() and not _prebuilt(kernel):
        program = f"import sys; sys.path[:] = {sys.path!r}; import {module}"
        with suppress(OSError):
            helper = subprocess.Popen([sys.executable, "-c", program], stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()
