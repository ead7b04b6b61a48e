"""The picture of the cells, in the colours of the factors that cover them. The plot and the page both draw this."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.analysis.plots.selection import BLACK, COLOURS, PALE, STRIP_COLOURS, Key, Selection, shortened
from bmf_cli.analysis.reconstruct import multiply
from bmf_cli.core.attributes import EMPTY, Attributes, Field
from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import Matrix, as_sparse
from bmf_cli.core.text import counted

PIXELS = 1000  # along each side, at the most
DRAWN_LINES = 3000  # of each side; more would hardly change the shade of a pixel
NAMED_ROWS, NAMED_COLUMNS = 36, 60  # more names would not be legible
NAME_LENGTH = 22
MOST_NUMBERS = 12  # of a numeric attribute that is drawn, as the numbers of clusters are
LEAST_SHARE = 0.7  # of a side, for the lines of the coloured factors
UNUSED_SHARE = 0.1  # the most for lines that no factor has
MOST_SQUEEZE = 8  # times, for lines that have the same coloured factors
TINT = 0.25  # of its factor's colour, for a cell that is covered wrongly
OTHERS, MISSING = "#9AA5B1", "#FFF3A0"


class Axis(NamedTuple):
    """The rows or the columns that are drawn, in order, and where each begins; the last edge is 1."""

    lines: Array
    edges: Array
    total: int  # drawn or not
    shares: tuple[float, float] | None  # of the lines with a coloured factor, and of their room; None if to scale

    def ticks(self, names: list[str] | None, most: int) -> list[tuple[float, str]]:
        """The middle and the name of each line that is drawn wide enough for it."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        wide = np.flatnonzero(np.diff(self.edges) >= 0.999 / most)
        return [(float(middles[place]), shortened(names[self.lines[place]], NAME_LENGTH)) for place in wide if names]

    def title(self, noun: str) -> str:
        return counted(self.total, noun) + ", not to scale" * (self.shares is not None)

    def remarks(self, noun: str, extent: str) -> list[str]:
        found = [f"Only {len(self.lines):,} of the {noun}s are drawn."] * (len(self.lines) < self.total)
        if self.shares is None:
            return found
        share, room = (f"{each:.0%}" if each >= 0.01 else "under 1%" for each in self.shares)
        if share == room:
            return [f"The {noun}s are not to scale: those of the commonest kind are squeezed.", *found]
        return [
            f"Not to scale: the {share} of the {noun}s that have a coloured factor fill {room} of the {extent}.",
            *found,
        ]


class Strip(NamedTuple):
    """An attribute, drawn beside the rows."""

    name: str
    image: Array  # [y, 1, RGB]
    keys: list[Key]


class Picture(NamedTuple):
    title: str
    image: Array  # [y, x, RGB], from 0 to 1
    row_title: str
    column_title: str
    row_ticks: list[tuple[float, str]]
    column_ticks: list[tuple[float, str]]
    keys: list[Key]
    strips: list[Strip]
    remarks: list[str]


def _rgb(colours: Sequence[str]) -> Array:
    return np.array([[*bytes.fromhex(colour[1:])] for colour in colours]) / 255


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


def _side(factors: Matrix, coloured: list[int], most_named: int, fields: Sequence[Field] = ()) -> Axis:
    """Lines with the first factor come first, and so on. Gray-code order keeps later factors in fewer pieces.

    Lines with the same coloured factors are in order of the `fields`.
    """
    parity = np.bitwise_xor.accumulate(factors.take_columns(np.array(coloured or [0])).cells(), axis=1)
    bitmasks = (parity @ (1 << np.arange(parity.shape[1]))[::-1]) * bool(coloured)
    lists = as_sparse(factors)
    firsts = np.where(lists.lengths(), np.append(lists.items, 0)[lists.starts[:-1]], factors.columns)
    order = np.lexsort((firsts, *(field.codes for field in fields[::-1]), -bitmasks))
    widths = np.ones(len(order)) if len(order) <= most_named else _widths(bitmasks, lists.lengths() > 0)[order]
    edges = np.append(0, np.cumsum(widths)) / widths.sum()
    drawn = np.unique(np.searchsorted(edges, np.arange(DRAWN_LINES) / DRAWN_LINES, "right") - 1)
    is_coloured = bitmasks[order] > 0
    shares = float(is_coloured.mean()), float(widths[is_coloured].sum() / widths.sum())
    is_to_scale = bool(np.allclose(widths, widths[0], rtol=0.01, atol=0))
    return Axis(order[drawn], np.append(edges[drawn], 1), len(order), None if is_to_scale else shares)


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


def _strip_fields(selection: Selection, attributes: Attributes | None) -> list[Field]:
    """The fields with few enough values to be drawn. Those that the most rules name come first."""
    if attributes is None:
        return []
    rules = [factor["rule"]["text"] for factor in selection.described["factors"] if factor.get("rule")]
    fields = [field for field in attributes.fields if field.is_categorical or 1 < len(field.values) <= MOST_NUMBERS]
    fields.sort(key=lambda field: (-sum(field.name in rule for rule in rules), len(field.values)))
    return fields[: len(STRIP_COLOURS)]


def _strip(field: Field, rows: Axis, colours: Sequence[str]) -> Strip:
    """The values that fill the most room get the colours."""
    codes = field.codes[rows.lines[np.searchsorted(rows.edges, (np.arange(PIXELS) + 0.5) / PIXELS, "right") - 1]]
    values, counts = np.unique(codes[codes != EMPTY], return_counts=True)
    shown = values[np.argsort(-counts, kind="stable")[: len(colours)]]
    paint = np.full(len(field.values) + 1, len(colours))
    paint[shown] = np.arange(len(shown))
    keys = [Key(colour, f"{field.name}={field.values[value]}") for colour, value in zip(colours, shown, strict=False)]
    keys += [Key(PALE, f"another {field.name}, or none")] * bool((paint[codes] == len(colours)).any())
    return Strip(field.name, _rgb([*colours, PALE])[paint[codes], None], keys)


def picture_of(selection: Selection, result: Factorization, matched: Matched, attributes: Attributes | None) -> Picture:
    """This takes a pass over the input. `attributes` are those of the result's rows."""
    coloured, fields = selection.leading(len(COLOURS)), _strip_fields(selection, attributes)
    rows, columns = _side(result.u.matrix, coloured, NAMED_ROWS, fields), _side(matched.v, coloured, NAMED_COLUMNS)
    u, v = result.u.matrix.take_rows(rows.lines), matched.v.take_rows(columns.lines)
    matrix = matched.take_rows(rows.lines, result.u).take_columns(columns.lines)
    paint = _painted(matrix, u, v, multiply(u, v.transposed(), result.objective), coloured)
    full = _rgb([*COLOURS[: len(coloured)], OTHERS])
    paints = np.vstack([full, 1 - TINT * (1 - full), _rgb(["#FFFFFF", BLACK, MISSING])])

    keys = selection.keys(coloured)
    if others := len(selection.in_use) - len(coloured):
        keys.append(Key(OTHERS, counted(others, "other factor")))
    is_drawn = np.bincount(paint.reshape(-1), minlength=len(paints)) > 0
    excess = "pale: covered too often" if result.objective.product == "integer" else "pale: a covered zero"
    pale = "#" + bytes(np.rint(255 * paints[len(full)]).astype(np.uint8)).hex()
    errors = Key(pale, excess), Key(BLACK, "a missed one"), Key(MISSING, "missing")
    keys += [
        key for key, is_seen in zip(errors, (is_drawn[len(full) : -3].any(), *is_drawn[-2:]), strict=True) if is_seen
    ]
    return Picture(
        selection.title,
        _image(paint, paints, rows, columns),
        rows.title("row"),
        columns.title("column"),
        rows.ticks(result.u.labels, NAMED_ROWS),
        columns.ticks(matched.names, NAMED_COLUMNS),
        keys,
        [_strip(field, rows, colours) for field, colours in zip(fields, STRIP_COLOURS, strict=False)],
        rows.remarks("row", "height") + columns.remarks("column", "width"),
    )
