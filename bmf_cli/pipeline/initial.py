"""--init: earlier factors as a start."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.bits import Array
from bmf_cli.errors import require
from bmf_cli.formats.dataset import match_names
from bmf_cli.formats.loading import load, read_factor
from bmf_cli.formats.saving import REPORT
from bmf_cli.matrix import Block
from bmf_cli.result import Factorization
from bmf_cli.settings import Settings


class Initial(NamedTuple):
    name: str
    v_transposed: Block
    u: Block | None = None

    def v_for(self, names: list[str] | None, columns: int) -> Array:
        """The codes of the input's columns, matched by name if both have names."""
        codes, own = self.v_transposed.matrix.ones[:, 0], self.v_transposed.labels
        if names is not None and own is not None:
            order = match_names(self.name, own, names, "the input")
            return np.array(codes if order is None else codes[order])
        message = (
            f"{self.name} is for {len(codes):,} columns, and the input has {columns:,}. Give --init a V that fits."
        )
        require(len(codes) == columns, message)
        return np.array(codes)

    def u_for(self, rows: int) -> Array | None:
        return self.u.matrix.ones[:, 0] if self.u and self.u.matrix.rows == rows else None


def initial_from(given: Any, settings: Settings) -> Initial:
    """From a result, a result folder, or a file or array that holds V."""
    name = str(settings.init)
    if isinstance(given, str | os.PathLike) and (Path(given).is_dir() or Path(given).name == REPORT):
        given = load(Path(given))
    if isinstance(given, Factorization):
        initial = Initial(name, given.v_transposed, given.u)
    else:
        initial = Initial(name, read_factor(given, is_v=True))
    found, rank = initial.v_transposed.matrix.columns, settings.rank
    require(found <= rank, f"{name} has {found} factors, and -k is {rank}. Raise -k, or start from a lower rank.")
    return initial
