"""`--view matrix`: the cells, in the colours of the factors that cover them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.analysis.plots import canvas
from bmf_cli.analysis.plots.canvas import BLACK, COLOURS, counted, short
from bmf_cli.analysis.reconstruct import multiply
from bmf_cli.analysis.show import is_chance_factor, title_of
from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.matrix import Matrix, as_sparse

PIXELS = 1000  # along each side, at the most
DRAWN_LINES = 3000  # of each side; more would hardly change the shade of a pixel
NAMED_ROWS, NAMED_COLUMNS = 36, 60  # more names would not be legible
NAME_LENGTH = 22
KEY_LENGTH = 34
LEAST_SHARE = 0.7  # of a side, for the lines of the coloured factors
UNUSED_SHARE = 0.1  # the most for lines that no factor has
MOST_SQUEEZE = 8  # times, for lines that have the same coloured factors
TINT = 0.25  # of its factor's colour, for a cell that is covered wrongly
OTHERS, MISSING = "#9AA5B1", "#FFF3A0"


class Axis(NamedTuple):
    """The rows or the columns that are drawn, in order, and where each begins; the last edge is 1."""

    lines: Array
    edges: Array
    is_to_scale: bool


def _squeezed(sizes: Array) -> Array:
    """The room for kinds of lines. The commonest gives way, if it would leave the others too little."""
    room = sizes.astype(np.float64)
    commonest = sizes.argmax()
    room[commonest] = np.clip(sizes.sum() - sizes[commonest], sizes[commonest] / MOST_SQUEEZE, sizes[commonest])
    return room / room.sum()


def _widths(bitmasks: Array, is_used: Array) -> Array:
    """The share of its side that each line gets. `bitmasks` tell which coloured factors it has."""
    is_coloured, is_other = bitmasks > 0, (bitmasks == 0) & is_used
    unused = min(np.mean(~is_used), UNUSED_SHARE if is_used.any() else 1)
    other = min(is_other.sum() / max(is_used.sum(), 1) * (1 - unused), 1 - LEAST_SHARE - unused)
    widths = np.where(is_other, other / max(is_other.sum(), 1), unused / max(np.sum(~is_used), 1))
    if is_coloured.any():
        _, kinds, sizes = np.unique(bitmasks[is_coloured], return_inverse=True, return_counts=True)
        shares = _squeezed(sizes) if sizes.sum() > NAMED_COLUMNS else sizes / sizes.sum()
        widths[is_coloured] = (1 - unused - other) * (shares / sizes)[kinds]
    return widths / widths.sum()


def _side(factors: Matrix, coloured: list[int], most_named: int) -> Axis:
    """Lines with the first factor come first, and so on. Gray-code order keeps later factors in fewer pieces."""
    parity = np.bitwise_xor.accumulate(factors.take_columns(np.array(coloured or [0])).cells(), axis=1)
    bitmasks = (parity @ (1 << np.arange(parity.shape[1]))[::-1]) * bool(coloured)
    lists = as_sparse(factors)
    firsts = np.where(lists.lengths(), np.append(lists.items, 0)[lists.starts[:-1]], factors.columns)
    order = np.lexsort((firsts, -bitmasks))
    widths = np.ones(len(order)) if len(order) <= most_named else _widths(bitmasks, lists.lengths() > 0)[order]
    edges = np.append(0, np.cumsum(widths)) / widths.sum()
    drawn = np.unique(np.searchsorted(edges, np.arange(DRAWN_LINES) / DRAWN_LINES, "right") - 1)
    return Axis(order[drawn], np.append(edges[drawn], 1), bool(np.allclose(widths, widths[0], rtol=0.01, atol=0)))


def _painted(matrix: Matrix, u: Matrix, v: Matrix, product: Array, coloured: list[int]) -> Array:
    """The place of each cell's paint: the factors' and the others', their tints, and white, missed and missing."""
    count = len(coloured) + 1
    paint = np.full(product.shape, count - 1, np.uint8)
    blocks = [np.ix_(*(side.take_columns(np.array([f])).cells()[:, 0] > 0 for side in (u, v))) for f in coloured]
    for place in sorted(range(len(blocks)), key=lambda place: -paint[blocks[place]].size):  # small ones on top
        paint[blocks[place]] = place
    cells = matrix.cells()
    paint[product > cells] += count
    paint[product == 0] = 2 * count + cells[product == 0]
    paint[matrix.known_cells() == 0] = 2 * count + 2
    return paint


def _image(paint: Array, paints: Array, rows: Axis, columns: Axis) -> Array:
    """Return the RGB image of the cells, in which each pixel has the mean colour of its cells."""

    def resampled(values: Array, axis: int, side: Axis) -> Array:
        cuts = np.searchsorted(side.edges, (np.arange(PIXELS) + 0.01) / PIXELS, "right") - 1
        lines = np.maximum(np.diff(cuts, append=len(side.lines)), 1)
        return np.add.reduceat(values, cuts, axis, np.float32) / np.expand_dims(lines, 1 - axis)

    planes = [resampled(resampled(channel[paint], 1, columns), 0, rows) for channel in paints.astype(np.float32).T]
    return np.clip(np.dstack(planes), 0, 1)


def _name_lines(axis: Any, side: Axis, names: list[str] | None, most: int, title: str, **style: Any) -> None:
    """Label the rows or columns that are drawn wide enough for their names."""
    is_wide = np.diff(side.edges) >= 0.999 / most
    is_named = is_wide & (names is not None)
    middles = (side.edges[:-1] + side.edges[1:])[is_named] / 2
    axis.set_ticks(middles, [short((names or [])[line], NAME_LENGTH) for line in side.lines[is_named]], **style)
    axis.set_label_text(title + ("" if side.is_to_scale else ", not to scale"), fontsize=12)


def _key_of(place: int, factor: Report) -> str:
    names = ", ".join(factor["columns"][:KEY_LENGTH])
    size = f"{factor['rows']:,} x {len(factor['columns']):,}" + ", only chance" * is_chance_factor(factor)
    listed_names = names if len(names) <= KEY_LENGTH else f"{names[: KEY_LENGTH - 1]}\N{HORIZONTAL ELLIPSIS}"
    return f"{short(title_of(place + 1, factor), NAME_LENGTH)}  ({size})\n{short(listed_names, 2 * KEY_LENGTH)}"


@canvas.default_style()
def plot_matrix(described: Report, result: Factorization, matched: Matched, path: Path) -> None:
    figure = canvas.new_figure(*canvas.SLIDE)
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch

    factors = described["factors"]
    coloured = canvas.leading_factors(described, len(COLOURS))
    rows, columns = _side(result.u.matrix, coloured, NAMED_ROWS), _side(matched.v, coloured, NAMED_COLUMNS)
    u, v = result.u.matrix.take_rows(rows.lines), matched.v.take_rows(columns.lines)
    matrix = matched.take_rows(rows.lines, result.u).take_columns(columns.lines)
    paint = _painted(matrix, u, v, multiply(u, v.transposed(), result.objective), coloured)
    full = to_rgba_array([*COLOURS[: len(coloured)], OTHERS])
    paints = np.vstack([full, 1 - TINT * (1 - full), to_rgba_array(["white", BLACK, MISSING])])[:, :3]

    axes = figure.subplots()
    axes.imshow(_image(paint, paints, rows, columns), aspect="auto", extent=(0, 1, 1, 0))
    style = {"rotation": 65, "ha": "right", "va": "center", "rotation_mode": "anchor", "fontsize": 10}
    _name_lines(axes.xaxis, columns, matched.names, NAMED_COLUMNS, counted(matched.v.rows, "column"), **style)
    _name_lines(axes.yaxis, rows, result.u.labels, NAMED_ROWS, counted(result.u.matrix.rows, "row"), fontsize=10)

    keys = {_key_of(place, factors[place]): colour for place, colour in zip(coloured, full, strict=False)}
    if others := len(canvas.leading_factors(described, len(factors))) - len(coloured):
        keys[counted(others, "other factor")] = OTHERS
    is_drawn = np.bincount(paint.reshape(-1), minlength=len(paints)) > 0
    excess = "pale: a covered zero" if described["product"] != "integer" else "pale: covered too often"
    errors = [(excess, len(full), is_drawn[len(full) : -3].any()), ("a missed one", -2, is_drawn[-2])]
    keys |= {name: paints[place] for name, place, is_seen in [*errors, ("missing", -1, is_drawn[-1])] if is_seen}
    handles = [Patch(color=colour, label=name) for name, colour in keys.items()]
    axes.legend(handles, keys, loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False, fontsize=11, borderpad=0)
    is_sample = len(rows.lines) * len(columns.lines) < result.u.matrix.rows * matched.v.rows
    remark = ["Rows and columns of the coloured factors are enlarged."] * (
        not (rows.is_to_scale and columns.is_to_scale)
    )
    remark += [f"An even sample of {len(rows.lines):,} x {len(columns.lines):,} is drawn."] * is_sample
    canvas.add_title(figure, described, "  ".join(remark))
    canvas.save_figure(figure, path)
