"""A command's dealings with its process: signals, standard output and standard error."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmf_cli.core.errors import BmfError, printable

if TYPE_CHECKING:
    from bmf_cli.core.control import Watch


class Interrupted(BaseException):
    """A signal came at a time when no result could be made of what was done."""


class Signals:
    """The first signal during a solve ends it with the best factors so far. Any other ends the command."""

    def __init__(self) -> None:
        self.received: int | None = None
        self.watch: Watch | None = None

    def install(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def _handle(self, number: int, _: Any) -> None:
        is_first = self.received is None
        if is_first:
            self.received = number
        if self.watch:
            self.watch.stop.request("signal")
        if not (self.watch and self.watch.can_wind_down and is_first):
            raise Interrupted


SIGNALS = Signals()


def is_watched(quiet: bool) -> bool:
    return not quiet and sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def watching(quiet: bool) -> Iterator["Watch"]:
    if not is_watched(quiet):
        from bmf_cli.core.control import Watch

        SIGNALS.watch = Watch()
        yield SIGNALS.watch
        return
    from bmf_cli.cli.terminal import Display

    SIGNALS.watch = display = Display()
    with display.progress:
        yield display


def write_stdout(write: Callable[[Any], object]) -> None:
    try:
        if sys.stdout is not None:
            write(sys.stdout.buffer)
            sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BmfError(f"Cannot write to standard output: {error.strerror}. Check where it leads.") from None


def print_report(report: dict[str, Any]) -> None:
    from bmf_cli.storage.tables import json_bytes

    write_stdout(lambda stream: stream.write(json_bytes(report)))


def announce(report: dict[str, Any], quiet: bool) -> None:
    """The end of a command that wrote a result."""
    print_report(report)
    if is_watched(quiet):
        from bmf_cli.cli.terminal import print_summary

        print_summary(report)


def write_data(path: Path | None, write: Callable[[Any], object], report: Callable[[], dict[str, Any]]) -> None:
    """To a file, with a report on standard output; or without a file, to standard output alone."""
    from bmf_cli.storage.atomic import write_file

    if path is None:
        write_stdout(write)
    else:
        write_file(path, write)
        print_report(report() | {"output": str(path)})


def print_error(message: str) -> None:
    with suppress(OSError):
        if sys.stderr is not None:
            print(f"bmf: {printable(message)}", file=sys.stderr, flush=True)
