"""What a person sees on a terminal. Users' text is never read as markup, and cannot carry escape codes."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from bmf_cli.core.blocks import Block
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import listing, printable
from bmf_cli.core.factorization import Report, numbered

CORNER = 8
CORNER_LABEL_LENGTH = 20
CORNER_NAME_LENGTH = 12
SHOWN_COLUMNS = 30
LEAST_SECONDS = 1e-3  # over which a rate is taken


def console(stderr: bool = True) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


class Display(Watch):
    """One line of progress on standard error."""

    def __init__(self) -> None:
        super().__init__()
        columns = (
            SpinnerColumn("line"),
            TextColumn("{task.description}"),
            BarColumn(20),
            TextColumn("{task.fields[note]}"),
        )
        self.progress = Progress(
            *columns, TimeRemainingColumn(), console=console(), transient=True, redirect_stdout=False
        )
        self._open_phase("opening")

    def _open_phase(self, phase: str) -> None:
        self._task = self.progress.add_task(phase, total=None, note="")
        self._began = time.monotonic()
        self._rows = 0

    def begin(self, phase: str) -> None:
        self.progress.remove_task(self._task)
        self._open_phase(phase)

    def advance(self, share: float, rows: int = 0) -> None:
        self.progress.update(self._task, advance=share, total=1 if share else None)
        if rows:
            is_first = self._rows == 0
            self._rows += rows
            rate = self._rows / max(time.monotonic() - self._began, LEAST_SECONDS)
            note = f"{self._rows:,} rows, {rate:,.0f} rows/s, time left"
            self.progress.update(self._task, note=note, refresh=is_first)

    def found(self, cost: float) -> None:
        self.progress.update(self._task, note=f"cost {cost:,.10g}")


def _table(headings: Iterable[str], rows: Iterable[Iterable[Any]], right: Iterable[int] = ()) -> Table:
    table = Table(box=None, pad_edge=False)
    for place, heading in enumerate(headings):
        table.add_column(Text(printable(heading)), justify="right" if place in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell) if isinstance(cell, str) else f"{cell:,.10g}") for cell in row))
    return table


def print_summary(report: Report) -> None:
    facts = report["input"]
    known = facts["rows"] * facts["columns"] - facts["missing"]
    proof = ""
    if report["optimal"]:
        proof = "optimal"
    elif report["lower_bound"]:
        proof = f"at most {report['proved_ratio']:.3f} x the optimum"
    if report["certified"] is False:
        proof = f"not certified: {proof or 'no lower bound was proved'}"
    lines = [
        f"{facts['rows']:,} x {facts['columns']:,}, rank {report['rank']}, {report['product']} product: "
        f"cost {report['cost']:,.10g}{f' ({proof})' if proof else ''}",
        f"{report['wrong_cells']:,} of {known:,} cells are wrong; {report['baseline_cost']:,} with no factors",
        *(f"Note: {note}" for note in facts["notes"]),
        f"Wrote {', '.join(report['files'])} and report.json to {printable(report['output'])}",
    ]
    console().print("\n".join(lines), soft_wrap=True)


def print_corner(block: Block) -> None:
    matrix = block.matrix.take_rows(slice(CORNER))
    marks = np.where(matrix.known_cells(), matrix.cells().astype(str), "?")[:, :CORNER].tolist()
    labels = block.labels or numbered(matrix.rows)
    names = (block.names or numbered(CORNER))[: len(marks[0])]
    rows = ([label[:CORNER_LABEL_LENGTH], *row] for label, row in zip(labels, marks, strict=False))
    console().print(_table(["", *(name[:CORNER_NAME_LENGTH] for name in names)], rows))


def print_factors(described: Report) -> None:
    rows = (
        [str(number), factor["rows"], factor["cost_without"], listing(factor["columns"], SHOWN_COLUMNS) or "(unused)"]
        for number, factor in enumerate(described["factors"], 1)
    )
    out = console(stderr=False)
    out.print(f"Rank {described['rank']}, {described['product']} product, cost {described['cost']:,.10g}")
    out.print(_table(["factor", "rows", "cost without", "columns"], rows, right=(0, 1, 2)))


def print_sweep(report: Report, stderr: bool) -> None:
    best: dict[tuple[str, int], Any] = {}
    for run in report["runs"]:
        best[run["command"], run["rank"]] = min(run["cost"], best.get((run["command"], run["rank"]), run["cost"]))
    suggested = report["suggested_rank"] or {}
    rows = (
        [command, rank, cost, "suggested" if suggested.get(command) == rank else ""]
        for (command, rank), cost in best.items()
    )
    console(stderr).print(_table(["command", "rank", "lowest cost", ""], rows, right=(1, 2)))
