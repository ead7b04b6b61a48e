"""--init: earlier factors as a start."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import require
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import MAX_RANK, WORD_RANK
from bmf_cli.core.objective import GF2
from bmf_cli.core.settings import Settings
from bmf_cli.reading.names import match_names
from bmf_cli.storage.load import load, read_factor
from bmf_cli.storage.save import REPORT


def read_start(given: Any, settings: Settings) -> Factorization:
    """From a result, a result folder, or a file or array that holds V alone."""
    if isinstance(given, str | os.PathLike) and (Path(given).is_dir() or Path(given).name == REPORT):
        given = load(Path(given))
    start = given if isinstance(given, Factorization) else Factorization([], [read_factor(given, is_v=True)], {})
    found = start.v_transposed.matrix.columns
    most = WORD_RANK if settings.objective.kind == GF2 else MAX_RANK
    require(
        found <= (settings.given_rank or most),
        f"{settings.init} has {found} factors, and -k is {settings.rank}. Raise -k, or start from a lower rank.",
    )
    return start


def matched_start(start: Factorization, name: str, names: list[str] | None, columns: int) -> Factorization:
    """With V in the order of the input's columns, which are matched by name if both have names."""
    v = start.v_transposed
    if names is None or v.labels is None:
        require(
            v.matrix.rows == columns,
            f"{name} is for {v.matrix.rows:,} columns, and the input has {columns:,}. Give --init a V that fits.",
        )
        return start
    order = match_names(name, v.labels, names, "the input")
    return start if order is None else replace(start, columns=[Block(v.matrix.take_rows(order), names)])
