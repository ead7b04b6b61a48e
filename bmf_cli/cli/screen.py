"""Text for a person. Users' words are never read as markup, and cannot carry escape codes."""

import math
import textwrap
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bmf_cli.core.errors import printable, shell_line

HEIGHT = 23  # with the prompt that follows, a classic terminal is full


def _console(stderr: bool) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_table(headings: Iterable[str], rows: Iterable[Iterable[str]], right: Iterable[int] = ()) -> None:
    """Print a whole table, however long it is."""
    table = Table(box=None, pad_edge=False)
    for place, heading in enumerate(headings):
        table.add_column(Text(printable(heading)), justify="right" if place in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    _console(stderr=False).print(table)


def aligned(rows: list[list[str]], right: Container[int] = ()) -> list[str]:
    """The lines of a small table."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(cell: str, place: int) -> str:
        padding = " " * (widths[place] - cell_len(cell))
        return padding + cell if place in right else cell + padding

    return ["  ".join(padded(cell, place) for place, cell in enumerate(row)).rstrip() for row in cells]


def _whole_entries(entries: Sequence[str], room: int, width: int) -> list[str]:
    """Return the entries that fit into `room` lines of a terminal, which wraps them. The first is always shown."""
    shown: list[str] = []
    for entry in map(printable, entries):
        room -= math.ceil(cell_len(entry) / width)
        if shown and room < 1:
            return [*shown, f"and {len(entries) - len(shown):,} more"]
        shown.append(entry)
    return shown


class Screen(NamedTuple):
    """What fits one screen. Sentences wrap, the table gets the lines that are left, and a command stays whole."""

    top: Sequence[str]
    table: Sequence[str] = ()
    bottom: Sequence[str] = ()
    table_rows: int = 0  # that there are, if `table` has only the first
    command: Sequence[str] = ()
    entries: Sequence[str] = ()  # in place of a table: as many as fit, each whole however many lines it takes

    def print(self, stderr: bool = False) -> None:
        console = _console(stderr)

        def cut(line: str) -> str:
            return line if cell_len(line) <= console.width else set_cell_size(line, console.width - 3) + "..."

        def wrapped(sentences: Sequence[str]) -> list[str]:
            lines = (
                textwrap.wrap(printable(each), console.width, max_lines=3, placeholder=" ...") for each in sentences
            )
            return [cut(line) for part in lines for line in part]

        top, bottom = wrapped(self.top), wrapped(self.bottom)
        command = printable(f"Next: {shell_line(self.command)}")
        command_lines = math.ceil(cell_len(command) / console.width) if self.command else 0
        if len(top) + len(bottom) + command_lines > HEIGHT:
            command_lines = 0
        room = HEIGHT - len(top) - len(bottom) - command_lines - 2
        table = list(self.table) if room > 2 else []
        rows = max(self.table_rows, len(table) - 1)
        if table and (len(table) > room or rows >= len(table)):
            table = table[: room - 1]
            table.append(f"and {rows - len(table) + 1:,} more")
        middle = _whole_entries(self.entries, room, console.width) or list(map(cut, table))
        middle = ["", *middle, ""] if middle else []
        lines = [*top, *middle, *bottom][:HEIGHT] + [command] * bool(command_lines)
        console.print("\n".join(lines), soft_wrap=True)
