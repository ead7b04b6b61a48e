"""Letting processes take turns with a folder.

A writer locks a hidden file in it, which is there only while it is needed. The folder itself is left to `flock`,
with which people wrap their cron jobs.
"""

import fcntl
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from bmf_cli.core.errors import InputError

Answer = TypeVar("Answer")

LOCK_FILE = ".bmf-lock"
POLL_SECONDS = 0.02
QUIET_SECONDS = 10  # of waiting, before it is mentioned


def _mention(what: str, seconds: int) -> None:
    if seconds == QUIET_SECONDS:
        logging.getLogger("bmf_cli").warning("Waiting for %s.", what)


# Each is called after every second of a wait, and may end it by raising.
WAIT_LISTENERS: list[Callable[[str, int], None]] = [_mention]


def _take(handle: int, mode: int, what: str, usual_seconds: float) -> None:
    """Polls, so that a wait that is longer than usual can be told of and ended."""
    started = time.monotonic() + usual_seconds
    told = 0
    while True:
        try:
            return fcntl.flock(handle, mode | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(POLL_SECONDS)
        except OSError:
            return None  # some network file systems have no locks
        if time.monotonic() - started > told + 1:
            told += 1
            for listener in WAIT_LISTENERS:
                listener(what, told)


@contextmanager
def holding(handle: int, mode: int, what: str, usual_seconds: float = 0) -> Iterator[None]:
    """Locks a descriptor, and closes it afterwards."""
    try:
        _take(handle, mode, what, usual_seconds)
        yield
    finally:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_UN)  # a forked child may share the descriptor
        os.close(handle)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    path = folder / LOCK_FILE
    while True:
        handle = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        with holding(handle, fcntl.LOCK_EX, f"another run that writes to {folder}"):
            stamp = _stamp(path)
            if stamp is not None and stamp[0] == os.fstat(handle).st_ino:  # or else its last holder has removed it
                try:
                    yield
                finally:
                    with suppress(OSError):
                        path.unlink()
                return


def read_between_writes(last_written: Path, read: Callable[[], Answer]) -> Answer:
    """A reader writes nothing, not even a lock. It reads again if a writer has come meanwhile."""
    path = last_written.with_name(LOCK_FILE)
    while True:
        with ExitStack() as stack:
            held = None
            with suppress(FileNotFoundError, PermissionError):
                handle = os.open(path, os.O_RDONLY)
                stack.enter_context(holding(handle, fcntl.LOCK_SH, f"a run that writes to {path.parent}"))
                held = os.fstat(handle).st_ino
            before = _stamp(path), _stamp(last_written)
            if before[0] is not None and before[0][0] != held and os.access(path, os.R_OK):
                continue  # that is another writer's
            try:
                answer = read()
            except InputError:
                if before == (_stamp(path), _stamp(last_written)):
                    raise
                continue
            if before == (_stamp(path), _stamp(last_written)):
                return answer
