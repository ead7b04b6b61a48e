"""`--view factors`: the leading factors against their named columns, as in an UpSet plot."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from bmf_cli.analysis.plots import canvas
from bmf_cli.analysis.plots.canvas import short
from bmf_cli.analysis.plots.selection import BLACK, COLOURS, GREY, PALE, Selection, rule_start
from bmf_cli.analysis.show import is_chance_factor, title_of
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Report, numbered
from bmf_cli.core.matrix import used_columns
from bmf_cli.core.text import counted

# As many as can be read on a slide.
MOST_FACTORS = 14
MOST_SLOTS = 36
NAME_LENGTH = 24
RULE_LENGTH = 36
FEWEST_SLOTS, FEWEST_LINES = 6, 3  # the room that is kept, so that a small result is not stretched
DOT_AREA = 150  # square points
LABEL_ROOM = 2.6  # the axis of the bars, in longest bars


def _chosen_groups(members: Array, column_ones: Array) -> list[Array]:
    """Columns that lie in the same factors, the densest first. The factors take turns to pick their heaviest group."""
    patterns, kinds = np.unique(members, axis=0, return_inverse=True)
    kinds = kinds.reshape(-1)
    heaviest = np.argsort(-np.bincount(kinds, column_ones), kind="stable")
    turns = itertools.zip_longest(*(heaviest[has > 0] for has in patterns[heaviest].T))
    picked = list(dict.fromkeys(kind for turn in turns for kind in turn if kind is not None))[:MOST_SLOTS]
    densest = np.argsort(-column_ones, kind="stable")
    # The patterns rise, so the first factor's columns come first.
    return [densest[kinds[densest] == kind] for kind in sorted(picked, reverse=True)]


def _slots(groups: list[Array]) -> list[Array]:
    """The columns that each dot stands for. The room that is left goes to naming more, a group at a time."""
    named = np.ones(len(groups), np.int64)
    sizes = np.array([len(group) for group in groups])
    while named.sum() < MOST_SLOTS and (named < sizes).any():
        named[np.where(named < sizes, named, MOST_SLOTS).argmin()] += 1
    return [part for group, count in zip(groups, named, strict=True) for part in np.split(group, range(1, count))]


def _draw_dots(axes: Any, has: Array, is_many: Array, colours: list[str]) -> None:
    """has[factor, slot]. A square stands for several columns."""
    for line, (marks, colour) in enumerate(zip(has > 0, colours, strict=True)):
        places = np.flatnonzero(marks)
        axes.axhspan(line - 0.5, line + 0.5, color="#F4F4F4" if line % 2 else "white", linewidth=0, zorder=0)
        axes.scatter(range(len(marks)), [line] * len(marks), s=DOT_AREA / 10, color=PALE, linewidths=0)
        axes.plot(places[[0, -1]], [line, line], color=colour, linewidth=1.5)
        for marker, chosen in (("o", marks & ~is_many), ("s", marks & is_many)):
            axes.scatter(np.flatnonzero(chosen), [line] * chosen.sum(), DOT_AREA, colour, marker=marker, zorder=3)


def _draw_bars(axes: Any, factors: list[Report], colours: list[str], rows: int) -> None:
    def label(factor: Report) -> str:
        fill = "" if factor.get("fill") is None else f", {int(100 * factor['fill'])}% full"
        return f"{factor['rows']:,}{fill}"

    heights = [factor["rows"] for factor in factors]
    bars = axes.barh(range(len(factors)), heights, 0.6, color=colours)
    axes.bar_label(bars, map(label, factors), padding=4, fontsize=11)
    axes.set(xlim=(0, LABEL_ROOM * max(heights)), xticks=[])
    axes.set_title(f"Rows, of {rows:,}", fontsize=12, loc="left")


def _remarks(selection: Selection, shown: list[Report], slots: list[Array], columns: int) -> list[str]:
    described, used = selection.described, len(selection.in_use)
    left_out = {"factor": used - len(shown), "unused factor": described["rank"] - used}
    left_out["other column"] = columns - sum(map(len, slots))
    parts = [counted(count, noun) for noun, count in left_out.items() if count]
    sentences = [f"Not shown: {', '.join(parts)}."] * bool(parts)
    sentences += ["A square stands for several columns."] * any(len(slot) > 1 for slot in slots)
    return sentences + ["A grey factor does no better than chance."] * any(map(is_chance_factor, shown))


def _draw(figure: Any, described: Report, places: list[int], names: list[str], slots: list[Array], has: Array) -> None:
    shown = [described["factors"][place] for place in places]
    colours = [GREY if is_chance_factor(factor) else colour for factor, colour in zip(shown, itertools.cycle(COLOURS))]
    width = max(len(slots), FEWEST_SLOTS)
    dots, bars = figure.subplots(1, 2, sharey=True, width_ratios=(3.2, 1))
    _draw_dots(dots, has, np.array([len(slot) > 1 for slot in slots]), colours)
    if described["rows"]:
        _draw_bars(bars, shown, colours, described["rows"])
    bars.set_visible(bool(described["rows"]))
    size = 13 if len(slots) <= MOST_SLOTS * 2 / 3 else 11
    labels = [short(names[slot[0]], NAME_LENGTH) + f" +{len(slot) - 1:,}" * (len(slot) > 1) for slot in slots]
    dots.set_xticks(
        range(len(slots)), labels, rotation=60, ha="left", va="center", rotation_mode="anchor", fontsize=size
    )
    dots.xaxis.tick_top()
    titles = [
        f"{short(title_of(place + 1, factor), NAME_LENGTH)}  ({counted(len(factor['columns']), 'column')})"
        + (f"\n{canvas.plain(rule_start(factor, RULE_LENGTH))}" if factor.get("rule") else "")
        for place, factor in zip(places, shown, strict=True)
    ]
    dots.set_yticks(range(len(shown)), titles, fontsize=10 if any(factor.get("rule") for factor in shown) else 12)
    dots.set(xlim=(-0.7, width - 0.3), ylim=(max(len(shown), FEWEST_LINES) - 0.5, -0.5))
    for axes in (dots, bars):
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, pad=8, colors=BLACK)


@canvas.default_style()
def plot_factors(selection: Selection, v: Block, column_ones: Array | None, path: Path) -> None:
    """`v` is transposed. Where there is no room for all names, those of the columns with the most ones are given."""
    figure = canvas.new_figure(*canvas.SLIDE)
    described, places = selection.described, selection.leading(MOST_FACTORS)
    slots = []
    if places:
        leading = v.matrix.take_columns(np.array(places))
        columns = used_columns(leading.transposed())
        members = leading.take_rows(columns).cells()
        slots = _slots(_chosen_groups(members, np.ones(len(columns)) if column_ones is None else column_ones[columns]))
        names = v.labels or [f"column {number}" for number in numbered(v.matrix.rows)]
        has = members[[slot[0] for slot in slots]].T
        _draw(figure, described, places, [names[column] for column in columns], slots, has)
    else:
        figure.text(0.5, 0.5, "No factor is in use.", ha="center", fontsize=17)
    shown = [described["factors"][place] for place in places]
    canvas.add_title(figure, selection.title, _remarks(selection, shown, slots, v.matrix.rows))
    canvas.save_figure(figure, path)
