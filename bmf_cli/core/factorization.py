"""Factors with their names and their report, as a run returns them and as a folder stores them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bmf_cli.core.blocks import Block, batched, join_blocks, placed
from bmf_cli.core.objective import Objective

Report = dict[str, Any]


@dataclass(frozen=True)
class Factorization:
    """U in `rows`, V transposed in `columns`, and the report.

    Either side may lie on disk, and can be read again and again. Factors from another tool have an empty report.
    """

    rows: Iterable[Block]
    columns: Iterable[Block]
    report: Report

    @cached_property
    def u(self) -> Block:
        return join_blocks(self.rows)

    @cached_property
    def v_transposed(self) -> Block:
        return join_blocks(self.columns)

    @property
    def objective(self) -> Objective:
        return Objective.of_report(self.report)

    @property
    def is_named(self) -> bool:
        return is_named(self.report)


def is_named(report: Report) -> bool:
    """Whether the factor files have a header and a label column."""
    return bool(report["input"]["has_column_names"] or report["input"]["has_row_labels"])


def weighted_size(weights: Sequence[float], *counts: float) -> float:
    """Of the factors, the ones of U, those of V, and the missed ones if they have a weight."""
    return sum(weight * count for weight, count in zip(weights, counts, strict=False))


def factor_names(rank: int) -> list[str]:
    return [f"factor_{number}" for number in range(1, rank + 1)]


def numbered(count: int, first: int = 1) -> list[str]:
    """What stands in for the names of rows or columns that have none."""
    return list(map(str, range(first, first + count)))


def labels_of(blocks: Iterable[Block], rows: int) -> Iterator[tuple[Block, list[str]]]:
    """Blocks of a fixed height, however they came, with their labels or else their numbers."""
    for span, block in placed(batched(blocks, rows)):
        yield block, block.labels or numbered(block.matrix.rows, span.start + 1)
