"""The `bmf` command: its subcommands, and how each kind of failure becomes one message and an exit status.

Subcommands import the pipeline only when they run, so that help and usage errors come at once.
"""

import atexit
import errno
import gc
import logging
import os
import signal
import sys
from contextlib import ExitStack, suppress
from types import FrameType

import click

from bmf_cli.cli import options
from bmf_cli.cli.commands import export, factor, matrices, predictions, results, sweep
from bmf_cli.cli.process import SIGNALS, Interrupted, announce, print_error, warn, watching
from bmf_cli.cli.refusals import refuse
from bmf_cli.core.errors import LOG, BmfError, InputError
from bmf_cli.core.locks import QUIET_SECONDS, WAIT_LISTENERS
from bmf_cli.core.machine import address_cap
from bmf_cli.core.options import FACTORING
from bmf_cli.version import VERSION

SIGNAL_STATUS = 128  # plus the signal's number, as in a shell
MOST_ARENAS = -8  # glibc's M_ARENA_MAX
OBJECTS_PER_COLLECTION = 250_000  # loading numba and Arrow makes half as many, and no garbage


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except BrokenPipeError:
            ctx.exit(SIGNAL_STATUS + signal.SIGPIPE)


EXAMPLES = """\b
Examples:
  bmf inspect permissions.csv
  bmf boolean permissions.csv -k 5 -o roles && bmf show roles"""


@click.group(
    cls=_InOrder, epilog=EXAMPLES, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(VERSION, prog_name="bmf", message="%(prog)s %(version)s")
def bmf() -> None:
    """Binary matrix factorization: find 0/1 matrices U and V whose product is close to yours.

    INPUT is a file, '-' for standard input, or several files or a folder that hold the rows in order.
    Standard output is a JSON report, or on a terminal a summary.
    """


@options.command()
@click.argument("shell", type=click.Choice(("bash", "zsh", "fish")))
def completion(shell: str) -> None:
    """Print the script that completes bmf's commands in a shell.

    \b
    Example, for ~/.bashrc:
      eval "$(bmf completion bash)"
    """
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer
    click.echo(completer(bmf, {}, "bmf", "_BMF_COMPLETE").source())


@options.command("compile")
@options.option("--portable", is_flag=True, help="Build for any processor with AVX2, and not for this one.")
@options.together(options.json, options.means)
def compile_kernels(portable: bool, threads: int | None, quiet: bool) -> None:
    """Compile every kernel now, so that no later run has to.

    \b
    Example, for an image that other machines will run:
      NUMBA_CACHE_DIR=/opt/cache bmf compile --portable
    """
    from bmf_cli.core.threads import thread_pool
    from bmf_cli.kernels.runtime.building import build_all

    with watching(quiet) as watch, thread_pool(threads) as pool:
        watch.begin("compiling")
        report = build_all(portable, pool)
    announce(report, lambda summaries: summaries.of_build(report), quiet)


for command in (
    *factor.COMMANDS,
    sweep.sweep,
    *results.COMMANDS,
    *predictions.COMMANDS,
    export.export,
    *matrices.COMMANDS,
    compile_kernels,
    completion,
):
    bmf.add_command(command)


def _explanation(error: Exception, command: click.Command | None) -> str | None:
    """Explain an error that the system caused, or return None.

    A library that does not fit in memory fails in many different ways.
    """
    cap = address_cap()
    is_memory = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
    is_about_files = isinstance(error, OSError) and error.errno is not None and not is_memory
    lacks_threads = "thread" in str(error) and isinstance(error, RuntimeError | OSError)
    if (
        cap
        and not is_about_files
        and (is_memory or lacks_threads or isinstance(error, OSError | ImportError | SystemError))
    ):
        return f"Out of memory under the cap of {cap // 1024:,} KiB that ulimit sets. Raise it, or use --threads 1."
    if lacks_threads:
        return "No further thread can be started. Raise ulimit -u, or the container's limit on processes."
    if is_memory:
        can_stream = command is not None and command.name in FACTORING
        return "Out of memory. " + (
            "Use --stream, or a smaller --coreset-size." if can_stream else "Use fewer rows, or a larger machine."
        )
    if is_about_files and isinstance(error, OSError):
        place = error.filename or "the folder for temporary files (TMPDIR)"
        return f"{error.strerror}: {place}. Check its free space and permissions."
    return f"{error}. Check the installation." if isinstance(error, OSError) else None


def _spare_addresses() -> None:
    """Allocators reserve far more addresses than they use, which under a cap leaves none for the libraries."""
    import ctypes

    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with suppress(AttributeError):
        ctypes.CDLL(None).mallopt(MOST_ARENAS, 1)


def run(arguments: list[str] | None = None) -> int:
    """Returns the exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        return bmf.main(arguments, prog_name="bmf", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        message = " ".join(error.format_message().split())
        print_error(f"{message} See '{error.ctx.command_path if error.ctx else 'bmf'} --help'.")
        return 2
    except InputError as error:
        with suppress(BmfError, BrokenPipeError):  # about standard output
            refuse(error, bmf.commands.get(arguments[0]), arguments)
        return 2
    except BmfError as error:
        print_error(str(error))
    except Exception as error:
        cause = _explanation(error, bmf.commands.get(arguments[0]))
        if cause is None and os.environ.get("BMF_DEBUG"):
            raise
        if cause or not SIGNALS.received:
            print_error(
                cause or f"Internal error: {error!r}. Please report it, with the traceback that BMF_DEBUG=1 shows."
            )
    return 1


class _NoBlasForNumba:
    """numba imports scipy.linalg just to see whether it is there, which takes 0.2 s. No kernel uses it."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name != "scipy.linalg":
            return
        frame: FrameType | None = sys._getframe(1)
        while frame is not None:
            if frame.f_globals.get("__name__") == "numba.np.arraymath":
                raise ImportError(name)
            frame = frame.f_back


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def _mention_wait(what: str, seconds: int) -> None:
    if seconds == QUIET_SECONDS:
        print_error(f"Waiting for {what}.")


def main() -> None:
    sys.meta_path.insert(0, _NoBlasForNumba)  # type: ignore[arg-type]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the cores are for the kernels
    if address_cap():
        _spare_addresses()
    LOG.addHandler(_Warnings())
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    last_steps = ExitStack()
    atexit.register(last_steps.close)  # registered before the libraries' handlers, so that it runs after them
    status = 1
    try:
        SIGNALS.install()
        WAIT_LISTENERS[:] = [SIGNALS.end_a_wait, _mention_wait]
        status = run()
    except Interrupted:
        print_error("Interrupted.")
    logging.disable()  # Dask's threads may still be closing down
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
    status = SIGNAL_STATUS + SIGNALS.received if SIGNALS.received else status
    last_steps.callback(os._exit, status)  # Python would now take its modules apart, which is a tenth of a small job
    sys.exit(status)
