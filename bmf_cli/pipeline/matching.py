"""An input laid out to fit stored factors."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bmf_cli import bits
from bmf_cli.control import Pool, Watch
from bmf_cli.errors import Mismatch, quote
from bmf_cli.formats.dataset import Census, Dataset, check_count, match_names, reordered, transposed
from bmf_cli.matrix import BitMatrix, Block, join_blocks
from bmf_cli.result import Factorization, Report
from bmf_cli.settings import ReadOptions

VALUE_OPTIONS = ("true", "false", "missing", "missing_as", "drop_columns", "one_hot", "threshold", "transpose")
FILE_OPTIONS = ("format", "delimiter", "encoding", "header", "row_labels", "key")


@dataclass(frozen=True)
class Request:
    """An input, and the options that the user gave for it."""

    given: Any
    options: dict[str, Any]
    inherits: bool = True

    def read_options(self, report: Report) -> ReadOptions:
        """What the user left unsaid is as in the stored run. A file's layout carries over only to its like."""
        if not self.inherits or "options" not in report:
            return ReadOptions(**self.options)
        first = self.given[0] if isinstance(self.given, list | tuple) and len(self.given) else self.given
        suffixes = [Path(path).suffix for path in report["input"]["paths"][:1]]
        is_path = isinstance(first, str | os.PathLike)
        is_alike = is_path and suffixes and (Path(first).suffix in ("", *suffixes) or suffixes == [""])
        stored = {name: report["options"][name] for name in VALUE_OPTIONS + FILE_OPTIONS * bool(is_alike)}
        return ReadOptions(**stored | self.options, inherited="drop_columns" not in self.options)


class Matched:
    """The rows of an input, with their columns in the order of V's. `name` is what V is called in messages."""

    def __init__(self, request: Request, result: Factorization, name: str, pool: Pool, watch: Watch) -> None:
        categories = result.report.get("input", {}).get("categories")
        self.dataset = dataset = Dataset(request.given, request.read_options(result.report), pool, categories)
        self.name, self.pool, self.watch, self.census = name, pool, watch, Census()
        self.v, self.names, self._whole = result.v_transposed.matrix, result.v_transposed.labels, None
        self.unknown: list[str] = []
        found, count = dataset.names, dataset.columns
        if dataset.options.transpose:
            self._whole, found = transposed(join_blocks(self._read()), dataset.names)
            count = self._whole.matrix.columns
        if found is None or self.names is None:
            check_count(dataset.name, count, name, self.v.rows, "columns")
            self.names = self.names or found
            return
        is_open = dataset.lists_ones or bool(dataset.categories) and not dataset.options.transpose
        self.unknown = self._admit_unknown(found, self.names) if is_open else []
        if self._whole is None:
            dataset.use_columns(self.names, self.v.rows, name)
        elif (order := match_names(dataset.name, found, self.names, name, dataset.lists_ones)) is not None:
            self._whole = Block(reordered(self._whole.matrix, order), self._whole.labels)

    def _admit_unknown(self, found: list[str], known: list[str]) -> list[str]:
        """Items and categories that V has never seen get columns that no factor covers."""
        seen = set(known)
        unknown = [name for name in found if name not in seen]
        if not self.dataset.lists_ones:
            prefixes = tuple(f"{column}=" for column in self.dataset.categories)
            unknown = [name for name in unknown if name.startswith(prefixes)]
        if len(unknown) == len(found):
            raise Mismatch(f"{self.dataset.name} shares no column with {self.name}. Check the file and --format.")
        self.names = known + unknown
        self.v = BitMatrix(np.pad(self.v.ones, ((0, len(unknown)), (0, 0))), self.v.columns)
        return unknown

    def _read(self) -> Iterator[Block]:
        self.watch.begin("reading")
        self.census = Census()
        for block in self.dataset.blocks(self.pool):
            self.census += Census.of(block)
            self.watch.advance(block.share, block.matrix.rows)
            yield block
        self.dataset.check(self.census, for_solving=False)

    def blocks(self) -> Iterator[Block]:
        if self._whole is None:
            return self._read()
        return self._whole.split(bits.BLOCK_CELLS // self._whole.matrix.columns)

    def beside(self, u: Block, name: str) -> Iterator[tuple[Block, BitMatrix]]:
        """Each block with its rows of U, which must be for the same rows in the same order."""
        start = 0
        for block in self.blocks():
            span, start = slice(start, start + block.matrix.rows), start + block.matrix.rows
            if start > u.matrix.rows:
                continue
            if block.labels and u.labels and block.labels != u.labels[span]:
                pairs = enumerate(zip(block.labels, u.labels[span], strict=True), span.start + 1)
                row, (found, wanted) = next((row, pair) for row, pair in pairs if pair[0] != pair[1])
                raise Mismatch(
                    f"Row {row} is {quote(found)} in {self.dataset.name} and {quote(wanted)} in {name}. "
                    "Give the rows in the same order, or use bmf apply for new rows."
                )
            yield block, u.matrix.take_rows(span)
        check_count(self.dataset.name, start, name, u.matrix.rows, "rows")
