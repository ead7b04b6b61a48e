"""An input laid out to fit stored factors."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.blocks import Block, block_height
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import Mismatch, quote, require
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.matrix import Matrix, stack
from bmf_cli.core.options import Inherited, options_of
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.reading.base.fields import names_in
from bmf_cli.reading.dataset import Dataset, Pass
from bmf_cli.reading.formats import FORMATS, LISTING_FORMATS
from bmf_cli.reading.names import check_count, laid_out, match_names, names_to_match, reordered
from bmf_cli.reading.opening import is_frame
from bmf_cli.reading.options import LAYOUT_OPTIONS, ReadOptions

ARRAY_SUFFIXES = [f".{each.name}" for each in FORMATS if each.is_array]


@dataclass(frozen=True)
class Request:
    """An input, and the options that the user gave for it."""

    given: Any
    options: dict[str, Any]
    inherits: bool = True

    def read_options(self, report: Report) -> ReadOptions:
        """What the user left unsaid is as in the stored run. A file's dialect carries over only to its like."""
        if not self.inherits or "options" not in report:
            return ReadOptions(**self.options)
        stored = {"as_is": True} | report["options"]  # a run from before that option asked no such questions
        paths = report["input"]["paths"]
        kinds = {Inherited.ALWAYS, Inherited.WITH_FILE} if self._is_like(paths) else {Inherited.ALWAYS}
        if not self.options.keys().isdisjoint((*LAYOUT_OPTIONS, "format")):
            stored["format"] = None if stored["format"] in LISTING_FORMATS else stored["format"]
        elif self._is_like(paths) or self._has_fields():
            kinds.add(Inherited.WITH_FIELDS)
        if not self.options.keys().isdisjoint(("header", "header_lines")):
            stored |= {"header": None, "header_lines": None}
        if not report["input"].get("row_labels") and [self._path] != paths[:1]:
            stored["drop_rows"] = ()  # the numbers of one file's rows mean nothing in another
        names = (name for name, option in options_of(ReadOptions).items() if option.inherited in kinds)
        inherited = self.options.keys().isdisjoint(("columns", "drop_columns", "drop_rows"))
        return ReadOptions(
            **{name: stored[name] for name in names if name in stored} | self.options, inherited=inherited
        )

    @property
    def _path(self) -> str | None:
        first = self.given[0] if isinstance(self.given, list | tuple) and len(self.given) else self.given
        return os.fspath(first) if isinstance(first, str | os.PathLike) else None

    def _has_fields(self) -> bool:
        return is_frame(self.given) if self._path is None else Path(self._path).suffix not in ARRAY_SUFFIXES

    def _is_like(self, stored_paths: list[str]) -> bool:
        """Whether both are files, and their names do not end differently."""
        if not stored_paths or self._path is None:
            return False
        return len({Path(self._path).suffix, Path(stored_paths[0]).suffix} - {""}) < 2


class Matched:
    """The rows of an input, with their columns in the order of V's. `name` is what V is called in messages."""

    def __init__(self, request: Request, result: Factorization, name: str, pool: Pool, watch: Watch) -> None:
        v = result.v_transposed
        categories = result.report["input"].get("categories")
        options = request.read_options(result.report)
        dataset = Dataset.open(request.given, options, pool, categories, may_lack={*(v.labels or ())})
        dataset.warn(watch)
        self.reading = Pass(dataset, pool, watch, for_solving=False)
        self.name = name
        self.pool = pool
        self.watch = watch
        self.unknown: list[str] = []  # columns that V lacks, which no factor covers
        self.absent: list[str] = []  # columns of V that the input lacks, which are zeros
        self._whole = dataset.oriented(self.reading) if dataset.options.transpose else None
        found = self._whole.names if self._whole else dataset.names
        count = self._whole.matrix.columns if self._whole else dataset.columns
        if found is None and result.is_plain and (numbers := names_to_match(v.labels, None, count)):
            v = Block(laid_out(v, numbers).matrix)
        dropped = set() if options.inherited or found is None or options.transpose else names_in(options.drop_columns)
        is_kept = [label not in dropped for label in v.labels] if v.labels else [True] * v.matrix.rows
        self.kept = np.flatnonzero(is_kept)  # of V's columns
        self.v = v.matrix if len(self.kept) == v.matrix.rows else v.matrix.take_rows(self.kept)
        self.names = v.labels and [v.labels[column] for column in self.kept]
        if found is None or self.names is None:
            check_count(dataset.name, count, name, self.v.rows, "columns")
            self.names = self.names or found
        else:
            self._match(found, self.names)

    def _match(self, found: list[str], known: list[str]) -> None:
        """A table that both lacks columns and has others may only spell them differently, so it is refused."""
        dataset = self.dataset
        seen, present = {*known}, {*found}
        self.unknown = [name for name in found if name not in seen]
        self.absent = [name for name in known if name not in present]
        prefixes = tuple(f"{column}=" for column in dataset.categories)
        odd = [name for name in self.unknown if not name.startswith(prefixes)]
        if self.absent and odd and not dataset.lists_ones:
            match_names(dataset.name, [name for name in found if name in seen or name in odd], known, self.name)
        if len(self.unknown) == len(found):
            raise Mismatch(f"{dataset.name} shares no column with {self.name}. Check the file and --format.")
        self.names = known + self.unknown
        self.v = stack([self.v, SparseMatrix.zeros(len(self.unknown), self.v.columns)]) if self.unknown else self.v
        if self._whole is None:
            laid = dataset.with_columns(self.names, self.v.rows, self.name, is_lenient=True)
            self.reading = replace(self.reading, dataset=laid)
        elif (order := match_names(dataset.name, found, self.names, self.name, lenient=True)) is not None:
            self._whole = Block(reordered(self._whole.matrix, order), self._whole.labels)

    def aligned(self, result: Factorization) -> Factorization:
        """Plain factors with a row of U for each row of the input, matched by name. That takes a pass."""
        require(result.rows, f"{self.name} has no U. Add one, or let bmf apply find it.")
        if not result.is_plain or result.u.labels is None:
            return result
        blocks = [(block.labels, block.matrix.rows) for block in self.blocks()]
        found = [label for labels, _ in blocks for label in labels or ()] or None
        wanted = names_to_match(result.u.labels, found, sum(rows for _, rows in blocks))
        if wanted and {*wanted}.isdisjoint(result.u.labels):
            raise Mismatch(f"{self.dataset.name} shares no row with {self.name}. Check both, or use bmf apply.")
        return replace(result, rows=[laid_out(result.u, wanted)]) if wanted else result

    @property
    def dataset(self) -> Dataset:
        return self.reading.dataset

    def blocks(self) -> Iterator[Block]:
        if self._whole is None:
            return iter(self.reading)
        matrix = self._whole.matrix
        return self._whole.split(block_height(matrix.columns, isinstance(matrix, SparseMatrix), bits.BLOCK_CELLS))

    def describe(self) -> Report:
        """The report's `input` object, once the rows have been read."""
        return self.reading.describe() | {"columns": self.v.rows, "has_column_names": self.names is not None}

    def beside(self, u: Block, name: str) -> Iterator[tuple[Block, Matrix]]:
        """Each block with its rows of U, which must be for the same rows in the same order."""
        end = 0
        for block in self.blocks():
            span = slice(end, end + block.matrix.rows)
            end = span.stop
            if end > u.matrix.rows:
                continue  # but count on, for the message
            if block.labels and u.labels and block.labels != u.labels[span]:
                self._refuse_labels(block.labels, u.labels[span], span.start + 1, name)
            yield block, u.matrix.take_rows(span)
        check_count(self.dataset.name, end, name, u.matrix.rows, "rows")

    def _refuse_labels(self, labels: list[str], stored: list[str], first_row: int, name: str) -> None:
        for row, (found, wanted) in enumerate(zip(labels, stored, strict=True), first_row):
            if found != wanted:
                raise Mismatch(
                    f"Row {row} is {quote(found)} in {self.dataset.name} and {quote(wanted)} in {name}. "
                    "Give the rows in the same order, or use bmf apply for new rows."
                )
