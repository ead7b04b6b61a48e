"""Where compiled kernels are kept, and why they can be trusted when they are read back.

numba notices only changes to a function's own file, loads damaged files blindly, and does not lock. So each
kernel gets a folder under a hash of everything that shapes the machine code, sealed with a checksum and
locked while in use.
"""

import functools
import hashlib
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL

import llvmlite.binding
import numba

from bmf_cli.core.locks import locked

SEAL = "seal"


def _fingerprint() -> str:
    kernels = Path(__file__).parent.parent
    facts = [kernels, sys.version, numba.__version__, numba.config.CPU_NAME, numba.config.BOUNDSCHECK]
    digest = hashlib.sha256(repr([*facts, llvmlite.binding.get_host_cpu_name()]).encode())
    for source in sorted([*kernels.rglob("*.py"), kernels.parent / "core" / "objective.py"]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _candidates() -> Iterator[Path]:
    for variable, below in (("NUMBA_CACHE_DIR", ""), ("XDG_CACHE_HOME", ""), ("HOME", ".cache")):
        if os.environ.get(variable):
            yield Path(os.environ[variable]).absolute() / below / "bmf"
    with suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"bmf-cache-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        # The cache holds code, so a folder that others can write to will not do.
        if status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            yield private


@functools.cache
def cache_root() -> Path | None:
    fingerprint = _fingerprint()
    for candidate in _candidates():
        with suppress(OSError):
            (candidate / fingerprint).mkdir(parents=True, exist_ok=True)
            if os.access(candidate / fingerprint, os.W_OK):
                return candidate / fingerprint
    return None


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(folder.glob("*/*")):
        digest.update(path.read_bytes())
    return digest.digest()


@contextmanager
def sealed_folder(name: str) -> Iterator[Path]:
    """A locked folder that is empty or intact. Raises OSError if there is none to be had."""
    root = cache_root()
    if root is None:
        raise OSError("no folder for compiled kernels can be written")
    folder = root / name
    folder.mkdir(exist_ok=True)
    with locked(folder):
        seal = (folder / SEAL).read_bytes() if (folder / SEAL).exists() else b""
        if seal != _checksum(folder):
            for stale in folder.glob("*/"):
                shutil.rmtree(stale, ignore_errors=True)
        yield folder
        checksum = _checksum(folder)
        if seal != checksum:
            (folder / SEAL).write_bytes(checksum)


@contextmanager
def compiling_aside(module: str, kernel: str) -> Iterator[None]:
    """On a first run, let a second process compile one slow kernel while this one compiles the others."""
    root = cache_root()
    helper = None
    if root and not (root / kernel).exists():
        program = f"import sys; sys.path[:] = {sys.path!r}; import {module}"
        with suppress(OSError):
            helper = subprocess.Popen([sys.executable, "-c", program], stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()
