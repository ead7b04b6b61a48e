"""Figures of matplotlib, with users' text kept as text."""

import logging
import os
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bmf_cli.analysis.plots.selection import BLACK, shortened
from bmf_cli.core.errors import missing_extra, printable
from bmf_cli.storage.atomic import write_file

REMARK_LENGTH = 150  # characters in a line
SLIDE = 12.8, 7.2  # inches


def _matplotlib() -> Any:
    """Pictures go to files, so no backend is needed. A notebook's MPLBACKEND may name one that fails the import."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it warns when it has no home for its cache
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib.figure
        import matplotlib.style
    except ImportError:
        raise missing_extra("--plot", "plot") from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    return matplotlib


@contextmanager
def default_style() -> Iterator[None]:
    """A user's matplotlibrc is not for these pictures: under text.usetex, it would run their names through TeX."""
    with _matplotlib().style.context("default"):
        yield


def new_figure(width: float, height: float) -> Any:
    return _matplotlib().figure.Figure(figsize=(width, height), dpi=125, layout="constrained")


def save_figure(figure: Any, path: Path) -> None:
    with warnings.catch_warnings(action="ignore"):  # about glyphs that the font lacks
        write_file(path, lambda stream: figure.savefig(stream, format=path.suffix[1:].lower()), "show")


def plain(text: str) -> str:
    """A user's text, which is never read as a formula."""
    return printable(text).replace("$", r"\$")


def short(text: str, length: int) -> str:
    return plain(shortened(text, length))


def add_title(figure: Any, title: str, remarks: list[str]) -> None:
    figure.suptitle(plain(title), fontsize=17, x=0.01, ha="left")
    figure.supxlabel(textwrap.fill(" ".join(remarks), REMARK_LENGTH), fontsize=11, color=BLACK, x=0.01, ha="left")
