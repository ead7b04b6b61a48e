"""`bmf show --plot`. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import logging
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import placed
from bmf_cli.core.errors import missing_extra, printable
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.matrix import Matrix, listed, stack
from bmf_cli.storage.atomic import write_file
from bmf_cli.tools.matching import Matched
from bmf_cli.tools.reconstruct import multiply

BLACK, BLUE, ORANGE, GREEN, PURPLE, SKY = "#222222", "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9"
PIXELS = 500  # along each side of a panel
DRAWN_CELLS = 20_000_000
DRAWN_COLUMNS = 5000
ROWS_A_PIXEL = 40  # more would not change its shade
NAMED_LINES = 45  # more names would not be legible
NAME_LENGTH = 24
ORDERING_FACTORS = 24  # among the later ones, only a line's first counts
FULL_QUANTILE = 0.98  # pixels as full as this quantile of them get the full colour...
LEAST_FULL = 0.05  # ...if that is at least this share of cells
NEARLY_FULL = 0.9  # below it, the title says what the full colour means
TINY = 1e-9


def new_figure(width: float, height: float) -> Any:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it warns when it has no home for its cache
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("--plot", "plot") from None
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def save_figure(figure: Any, path: Path) -> None:
    with warnings.catch_warnings(action="ignore"):  # about glyphs that the font lacks
        write_file(path, lambda stream: figure.savefig(stream, format=path.suffix[1:].lower()))


def block_order(factors: Matrix) -> Array:
    """Lines with the first factor come first, and so on. Gray-code order keeps later factors in fewer pieces."""
    leading = factors.take_columns(np.arange(min(factors.columns, ORDERING_FACTORS)))
    parity = np.bitwise_xor.accumulate(leading.cells(), axis=1)
    lists = listed(factors)
    firsts = np.where(lists.lengths(), np.append(lists.items, 0)[lists.starts[:-1]], factors.columns)
    return np.lexsort((firsts, -(parity @ (1 << np.arange(parity.shape[1]))[::-1])))


def _drawn_rows(result: Factorization, matched: Matched, rows: Array) -> Matrix:
    wanted = np.sort(rows)
    parts = []
    for span, block in placed(block for block, _ in matched.beside(result.u, matched.name)):
        first, last = np.searchsorted(wanted, [span.start, span.stop])
        parts.append(block.matrix.take_rows(wanted[first:last] - span.start))
    return stack(parts).take_rows(np.searchsorted(wanted, rows))


def _count_title(count: int, lines: str, step: int) -> str:
    return f"{count:,} {lines}" + (f" (1 in {step} drawn)" if step > 1 else "")


def _shares(marked: Array) -> Array:
    """The share of marked cells in each pixel."""
    for axis in (0, 1):
        length = marked.shape[axis]
        cuts = np.arange(min(length, PIXELS)) * length // min(length, PIXELS)
        lines = np.expand_dims(np.diff(cuts, append=length), 1 - axis)
        marked = np.add.reduceat(marked, cuts, axis, np.float32) / lines
    return marked


def _panel(axes: Any, title: str, layers: list[tuple[str, str, Array]]) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    shares = [_shares(marked) for _, _, marked in layers]
    total = np.maximum(sum(shares), TINY)
    # Sparse cells would vanish among their neighbours, so shades are scaled to the fuller pixels.
    full = 1.0
    if total.max() > TINY:
        full = max(float(np.quantile(total[total > TINY], FULL_QUANTILE)), LEAST_FULL)
    gain = np.minimum(1 / full, 1 / total)
    ink = sum(
        (share * gain)[:, :, None] * (1 - np.array(to_rgb(colour)))
        for share, (_, colour, _) in zip(shares, layers, strict=True)
    )
    height, width = layers[0][2].shape
    axes.imshow(
        np.clip(1 - ink, 0, 1), aspect="auto", interpolation="nearest", extent=(-0.5, width - 0.5, height - 0.5, -0.5)
    )
    axes.set_title(title + (f" (full colour: {full:.0%} of cells)" if full < NEARLY_FULL else ""), fontsize=10)
    keys = [Patch(color=colour, label=name) for name, colour, marked in layers if marked.any()]
    if keys:
        axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 1.14), ncols=3, frameon=False, fontsize=8)


def _name_ticks(axis: Any, names: list[str] | None, order: Array, title: str, **style: Any) -> None:
    shown = [printable(names[line])[:NAME_LENGTH] for line in order] if names and len(order) <= NAMED_LINES else []
    axis.set_ticks(range(len(shown)), shown, fontsize=7, parse_math=False, **style)
    axis.set_label_text("" if shown else title, fontsize=9)


def plot_factors(result: Factorization, matched: Matched, path: Path) -> None:
    figure = new_figure(12, 5.6)
    u = result.u.matrix
    column_step = math.ceil(matched.v.rows / DRAWN_COLUMNS)
    columns = block_order(matched.v)[::column_step]
    step = math.ceil(u.rows / max(min(DRAWN_CELLS // len(columns), ROWS_A_PIXEL * PIXELS), 1))
    rows = block_order(u)[::step]
    matrix = _drawn_rows(result, matched, rows).take_columns(columns)
    cells = matrix.cells()
    known = matrix.known_cells() > 0
    product = multiply(u.take_rows(rows), matched.v.take_rows(columns).transposed(), result.objective)
    panels = figure.subplots(1, 3)
    _panel(panels[0], "Matrix", [("one", BLACK, cells > 0), ("missing", PURPLE, ~known)])
    _panel(panels[1], "Reconstruction", [("one", BLACK, product == 1), ("two or more", GREEN, product > 1)])
    errors = [("too low", ORANGE, known & (product < cells)), ("too high", BLUE, known & (product > cells))]
    _panel(panels[2], "Errors", errors)
    for axes in panels:
        _name_ticks(
            axes.xaxis, matched.names, columns, _count_title(matched.v.rows, "columns", column_step), rotation=90
        )
        axes.set_yticks([])
    _name_ticks(panels[0].yaxis, result.u.labels if step == 1 else None, rows, _count_title(u.rows, "rows", step))
    report = result.report
    cost = "" if report["cost"] is None else f", cost {report['cost']:,.10g}"
    figure.suptitle(f"{report['product']} product, rank {report['rank']}{cost}", fontsize=11)
    save_figure(figure, path)


def plot_sweep(report: Report, path: Path) -> None:
    figure = new_figure(7, 4.4)
    axes = figure.subplots()
    commands = dict.fromkeys(run["command"] for run in report["runs"])
    for command, colour, marker in zip(commands, (BLUE, ORANGE, GREEN, PURPLE, SKY), "osD^v", strict=False):
        runs = [(run["rank"], float(run["cost"])) for run in report["runs"] if run["command"] == command]
        best = dict(sorted(runs, key=lambda run: (run[0], -run[1])))
        axes.scatter(*zip(*runs, strict=True), color=colour, marker=marker, s=10, alpha=0.4)
        suggested = (report["suggested_rank"] or {}).get(command)
        label = f"{command} (suggested: {suggested})" if suggested else command
        axes.plot(list(best), list(best.values()), color=colour, marker=marker, markersize=4, label=label)
        if suggested:
            axes.scatter([suggested], [best[suggested]], s=220, facecolors="none", edgecolors=colour, linewidths=2)
    axes.set(xlabel="rank", ylabel="cost", ylim=(0, None))
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(frameon=False)
    save_figure(figure, path)
