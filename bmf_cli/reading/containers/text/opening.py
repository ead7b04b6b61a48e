"""Delimited text is a grid or lines of words, as the layout has it."""

from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.table import Table
from bmf_cli.reading.containers.text.grid import open_grid
from bmf_cli.reading.containers.text.lines import open_lines
from bmf_cli.reading.options import ReadOptions


def open_text(source: Source, options: ReadOptions) -> Table:
    return open_grid(source, options) if options.layout == "wide" else open_lines(source, options)
