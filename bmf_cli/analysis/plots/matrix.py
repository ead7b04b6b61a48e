"""`--view matrix`: the picture of the cells, as a figure."""

from pathlib import Path
from typing import Any

from bmf_cli.analysis.plots import canvas
from bmf_cli.analysis.plots.canvas import plain, short
from bmf_cli.analysis.plots.picture import NAME_LENGTH, Picture
from bmf_cli.analysis.plots.selection import Key

STRIP_WIDTH = 0.025  # of the cells' width
VALUE_LENGTH = 30
VALUE_COLUMNS = 5


def _legend(owner: Any, keys: list[Key], texts: list[str], **style: Any) -> None:
    from matplotlib.patches import Patch

    owner.legend([Patch(color=key.colour) for key in keys], texts, frameon=False, borderpad=0, **style)


def _label(axis: Any, title: str, ticks: list[tuple[float, str]], **style: Any) -> None:
    axis.set_ticks([middle for middle, _ in ticks], [plain(name) for _, name in ticks], fontsize=10, **style)
    axis.set_label_text(title, fontsize=12)


@canvas.default_style()
def plot_matrix(picture: Picture, path: Path) -> None:
    figure = canvas.new_figure(*canvas.SLIDE)
    values = [key for strip in picture.strips for key in strip.keys]
    grid = figure.add_gridspec(2, height_ratios=(1, 0.055 * -(-len(values) // VALUE_COLUMNS))) if values else None
    axes = figure.add_subplot(grid[0]) if grid else figure.subplots()
    axes.imshow(picture.image, aspect="auto", extent=(0, 1, 1, 0))
    strip_ticks = []
    for place, strip in enumerate(picture.strips[::-1]):
        right = -STRIP_WIDTH * (place + 0.3)
        axes.imshow(
            strip.image, aspect="auto", extent=(right - 0.9 * STRIP_WIDTH, right, 1, 0), interpolation="nearest"
        )
        axes.set_xlim(right - 0.9 * STRIP_WIDTH, 1)
        strip_ticks.append((right - STRIP_WIDTH / 2, strip.name[:NAME_LENGTH]))
    slant = {"rotation": 65, "ha": "right", "va": "center", "rotation_mode": "anchor"}
    _label(axes.xaxis, picture.column_title, strip_ticks + picture.column_ticks, **slant)
    _label(axes.yaxis, picture.row_title, picture.row_ticks)
    texts = ["\n".join(map(plain, filter(None, key[1:]))) for key in picture.keys]
    _legend(axes, picture.keys, texts, loc="upper left", bbox_to_anchor=(1.005, 1), fontsize=10 if grid else 11)
    if grid:
        below = figure.add_subplot(grid[1])
        below.axis("off")
        texts = [short(key.name, VALUE_LENGTH) for key in values]
        _legend(below, values, texts, loc="upper left", ncols=VALUE_COLUMNS, fontsize=10, columnspacing=1)
        below.get_legend().set_in_layout(False)
    canvas.add_title(figure, picture.title, picture.remarks)
    canvas.save_figure(figure, path)
