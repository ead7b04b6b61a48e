"""The picture of a table of runs: for each data set, the costs, what chose the rank, and cost against time."""

import itertools
import os
import statistics
from pathlib import Path
from typing import Any

from bmf_cli.analysis.plots import canvas
from bmf_cli.analysis.plots.canvas import short
from bmf_cli.analysis.plots.selection import COLOURS, GREY
from bmf_cli.analysis.sweeps.table import RunTable, grouped
from bmf_cli.core.factorization import Report
from bmf_cli.core.text import counted

MOST_DATA_SETS = 6
MOST_KEYS = 24
PANEL = 4.3, 3.3  # inches
TITLE_LENGTH = 48
WIDE_RANGE = 30  # an axis whose values differ by more is logarithmic
STYLES = (("-", "o"), ("--", "s"), ("-.", "^"), ((0, (5, 1, 1, 1, 1, 1)), "D"))
SCORE_TITLES = {"mdl": "bits", "holdout": "cost on hidden cells"}


def _axis_of(table: RunTable) -> str:
    """The rank, unless an option takes more numbers than it does."""

    def numbers(name: str) -> int:
        return len({row[name] for row in table.rows if type(row.get(name)) in (int, float)})

    return max(["rank", *table.traits], key=numbers)


def _styles(keys: list[tuple[Any, ...]]) -> dict[tuple[Any, ...], dict[str, Any]]:
    """Choose a style for each curve. If there are many, the last option sets the dashes and the others the colour."""
    kinds, lasts = (list(dict.fromkeys(key[part] for key in keys)) for part in (slice(-1), -1))
    is_split = 1 < len(kinds) < len(keys) and len(lasts) <= len(STYLES) and len(keys) > len(STYLES)
    styles = {}
    for place, key in enumerate(keys):
        colour, dashes = (kinds.index(key[:-1]), lasts.index(key[-1])) if is_split else (place, place // len(COLOURS))
        line, marker = STYLES[dashes % len(STYLES)]
        styles[key] = {"color": COLOURS[colour % len(COLOURS)], "linestyle": line, "marker": marker, "markersize": 4}
    return styles


def _draw_line(panels: Any, table: RunTable, axis: str, rows: list[Report], style: dict[str, Any]) -> None:
    """A line goes through the means of the seeds."""
    costs, times, *scores = panels
    if unset := [row["cost"] for row in rows if row.get(axis) is None]:
        costs.axhline(statistics.fmean(unset), color=style["color"], linestyle=":")
    steps = dict(sorted((x, runs) for (x,), runs in grouped(rows, axis).items() if x is not None))
    mean_costs, seconds = (
        [statistics.fmean(run[key] for run in runs) for runs in steps.values()] for key in ("cost", "seconds")
    )
    costs.plot(list(steps), mean_costs, **style)
    times.plot(seconds, mean_costs, **style)
    if axis != "rank":
        return
    costs.scatter([row["rank"] for row in rows], [row["cost"] for row in rows], 8, style["color"], alpha=0.35)
    if not scores or table.score_of(rows) is None:
        return
    scores[0].plot(list(steps), [table.score_of(runs) for runs in steps.values()], **style)
    if (baseline := table.score_of(rows, is_baseline=True)) is not None:
        scores[0].axhline(baseline, color=GREY, linestyle=":")
    if rank := table.suggested.get(table.title_of(rows[0], table.traits)):
        scores[0].scatter(rank, table.score_of(steps[rank]), 220, "none", edgecolors=style["color"], linewidths=2)


def _label(panels: Any, table: RunTable, axis: str, rows: list[Report], title: str) -> None:
    costs, times, *scores = panels
    costs.set_title(short(title, TITLE_LENGTH), loc="left", fontweight="bold")
    costs.set(xlabel=axis.replace("_", " "), ylabel="cost")
    times.set(xlabel="seconds", ylabel="cost")
    for panel in scores:
        panel.set(xlabel="rank", ylabel=SCORE_TITLES[table.select])
        panel.set_title("Circled: suggested. Dotted: no factors.", loc="left", fontsize=10)
    for panel, name in ((costs, axis), (times, "seconds"), *zip(scores, itertools.repeat(axis))):
        values = [row[name] for row in rows if row.get(name) is not None]
        if values and 0 < WIDE_RANGE * min(values) < max(values) and name != "rank":
            panel.set_xscale("log", subs=[])
            panel.xaxis.set_major_formatter("{x:,.10g}")
        elif name == "rank":
            panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        panel.spines[["top", "right"]].set_visible(False)


@canvas.default_style()
def plot_runs(table: RunTable, path: Path) -> None:
    axis = _axis_of(table)
    data_sets = list(grouped(table.rows, "data").values())
    drawn = data_sets[:MOST_DATA_SETS]
    has_scores = axis == "rank" and any(table.score_of(rows) is not None for rows in table.groups.values())
    figure = canvas.new_figure(PANEL[0] * 3, PANEL[1] * len(drawn) + 1)
    from matplotlib.lines import Line2D

    traits = [name for name in ("rank", *table.traits) if name not in ("data", axis)]
    lines = grouped(itertools.chain(*drawn), *traits)
    styles = _styles(list(lines))
    names = [os.path.basename(rows[0]["data"]) for rows in drawn]
    for panels, rows in zip(figure.subplots(len(drawn), 2 + has_scores, squeeze=False), drawn, strict=True):
        for key, runs in grouped(rows, *traits).items():
            _draw_line(panels, table, axis, runs, styles[key])
        name = os.path.basename(rows[0]["data"])
        _label(panels, table, axis, rows, name if name and names.count(name) == 1 else rows[0]["data"])
    titles = [short(table.title_of(runs[0], traits), 2 * TITLE_LENGTH) for runs in lines.values()][:MOST_KEYS]
    handles = [Line2D([], [], **style) for style in styles.values()][:MOST_KEYS]
    left_out = {"data set": len(data_sets) - len(drawn), "key": len(lines) - len(titles)}
    remark = ", ".join(counted(count, noun) for noun, count in left_out.items() if count)
    figure.legend(
        handles, titles, loc="outside lower center", ncols=3, frameon=False, title=remark and f"Not shown: {remark}"
    )
    canvas.save_figure(figure, path)
