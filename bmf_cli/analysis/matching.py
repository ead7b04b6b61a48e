"""An input laid out to fit stored factors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block, block_height, placed
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import Mismatch, quote, require
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.matrix import Matrix, stack
from bmf_cli.core.names import check_count, laid_out, match_names, names_to_match, reordered
from bmf_cli.core.noise_model import NoiseModel, stored_model
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.pipeline.lacking_columns import left_out, require_columns, require_shared_column
from bmf_cli.pipeline.stored_options import Request
from bmf_cli.reading.dataset import Dataset, Pass


class Matched:
    """The rows of an input, with their columns in the order of V's. `name` is what V is called in messages."""

    def __init__(self, request: Request, result: Factorization, name: str, pool: Pool, watch: Watch) -> None:
        v = result.v_transposed
        categories = result.report["input"].get("categories")
        options = request.read_options(result.report)
        dataset = Dataset.open(request.given, options, pool, categories, may_lack={*(v.labels or ())})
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
        dropped = set() if found is None else left_out(dataset, v.labels or (), found)
        is_kept = [label not in dropped for label in v.labels] if v.labels else [True] * v.matrix.rows
        self.kept = np.flatnonzero(is_kept)  # of V's columns
        self.v = v.matrix if len(self.kept) == v.matrix.rows else v.matrix.take_rows(self.kept)
        self.names = v.labels and [v.labels[column] for column in self.kept]
        if found is None or self.names is None:
            check_count(dataset.name, count, name, self.v.rows, "columns")
            self.names = self.names or found
        else:
            require_shared_column(dataset, self.names, found, name)
            # Plain factors may be scored on some of their columns, unless the others could just be misspelt.
            if request.is_to_assign or not result.is_plain or not {*found} <= {*self.names}:
                require_columns(dataset, self.names, found, name, result.report)
            self._match(found, self.names)

    def _match(self, found: list[str], known: list[str]) -> None:
        """Lays the input out by the names of V's columns, with its other columns after them."""
        dataset = self.dataset
        seen, present = {*known}, {*found}
        self.unknown = [name for name in found if name not in seen]
        self.absent = [name for name in known if name not in present]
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

    def noise_model(self, result: Factorization) -> NoiseModel | None:
        """The result's stored noise model, laid out like the input, or None if it has none."""
        model = stored_model(result.report)
        return model and model.on_columns(self.kept, self.v.rows)

    def describe(self) -> Report:
        """The report's `input` object, once the rows have been read."""
        return self.reading.describe() | {"columns": self.v.rows, "has_column_names": self.names is not None}

    def beside(self, u: Block, name: str) -> Iterator[tuple[Block, Matrix]]:
        """Yield each block of the input with its rows of U. U must be for the same rows, in the same order."""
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

    def take_rows(self, rows: Array, u: Block | None = None) -> Matrix:
        """Read the rows of these numbers, in that order. If `u` is given, the input must have its rows."""
        wanted = np.sort(rows)
        parts = []
        for span, block in placed(self.blocks() if u is None else (block for block, _ in self.beside(u, self.name))):
            first, end = np.searchsorted(wanted, [span.start, span.stop])
            parts.append(block.matrix.take_rows(wanted[first:end] - span.start))
        return stack(parts).take_rows(np.searchsorted(wanted, rows))

    def _refuse_labels(self, labels: list[str], stored: list[str], first_row: int, name: str) -> None:
        for row, (found, wanted) in enumerate(zip(labels, stored, strict=True), first_row):
            if found != wanted:
                raise Mismatch(
                    f"Row {row} is {quote(found)} in {self.dataset.name} and {quote(wanted)} in {name}. "
                    "Give the rows in the same order, or use bmf apply for new rows."
                )
