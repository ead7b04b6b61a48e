"""An input as the package reads it."""

from typing import NamedTuple

import numpy as np

from bmf_cli.control import SERIAL, Watch
from bmf_cli.formats.dataset import Dataset
from bmf_cli.pipeline.holding import hold
from bmf_cli.settings import ReadOptions


class Found(NamedTuple):
    cells: np.ndarray
    labels: list | None
    names: list | None
    facts: dict


def read(given, **options):
    dataset = Dataset(given, ReadOptions(**options), SERIAL)
    held = hold(dataset, SERIAL, Watch())
    cells = np.where(held.block.matrix.known_cells(), held.block.matrix.cells(), np.nan)
    return Found(cells, held.block.labels, held.names, dataset.describe(held.census))
