"""An input as the package reads it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmf_cli.core.control import Watch
from bmf_cli.core.settings import ReadOptions
from bmf_cli.core.threads import SERIAL
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.whole import read_whole


class Found(NamedTuple):
    cells: np.ndarray
    labels: list | None
    names: list | None
    facts: dict


def read(given, **options):
    dataset = Dataset(given, ReadOptions(**options), SERIAL)
    whole = read_whole(dataset, SERIAL, Watch())
    cells = np.where(whole.matrix.known_cells(), whole.matrix.cells(), np.nan)
    return Found(cells, whole.labels, whole.names, dataset.describe())


def read_text(content, **options):
    Path("a.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return read("a.txt", **options)
