"""Matrices that come with the names of their rows and columns: AnnData, in a file or not, and BIOM."""

import functools
import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.errors import Unreadable
from bmf_cli.reading.base.cells import Numbers
from bmf_cli.reading.base.sources import Source, blaming, library_for
from bmf_cli.reading.base.table import Load, Plan, Span, Table, name_of_source
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.containers.numpy_files import choose_key
from bmf_cli.reading.containers.sparse import (
    LOAD_ENTRIES,
    EntryTable,
    check_indices,
    check_numbers,
    check_shape,
    summed,
    triples_of,
)
from bmf_cli.reading.options import ReadOptions

MAIN_LAYER = "X"
FIRST_ROWS = 64  # of a sparse matrix, which tell how many make a load
BIOM_MARK = re.compile(rb'"format"\s*:\s*"Biological Observation Matrix|"format_url"\s*:\s*"https?://biom-format')

Opener = Callable[[], AbstractContextManager[Any]]  # gives a matrix whose rows can be sliced


@dataclass(frozen=True, kw_only=True, eq=False)
class SlicedTable(EntryTable):
    """It is read a few rows at a time."""

    opened: Opener

    def _entry_loads(self, matrix: Any) -> Iterator[Load]:
        first, height = 0, FIRST_ROWS
        while first < self.height:
            rows = slice(first, min(first + height, self.height))
            part = matrix[rows]
            part.check_format()  # scipy's conversions trust the indices
            entries = triples_of(part)
            entries = entries._replace(rows=entries.rows + first)
            check_indices(self.name, entries, self.shape)
            yield from self.entry_loads(summed(entries, self.width), rows)
            first, height = rows.stop, max(min(4 * height, height * LOAD_ENTRIES // max(part.nnz, height)), 1)

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        with self.opened() as matrix, blaming(self.name, "matrix"):
            if self.has_entries:
                yield from self._entry_loads(matrix)
                return
            for rows in bits.row_spans(self.height, self.width):
                count = rows.stop - rows.start
                labels = self.labels and self.labels[rows]
                yield functools.partial(
                    Numbers, np.asarray(matrix[rows]), length=count, share=count / self.height, labels=labels
                )


def _table(source: Source | None, options: ReadOptions, opened: Opener, sides: tuple[Any, Any], **facts: str) -> Table:
    """`sides` are the names of the rows and of the columns."""
    name = name_of_source(source)
    labels, names = (list(map(str, side)) for side in sides)
    with opened() as matrix:
        check_numbers(name, matrix.dtype)
        if check_shape(name, matrix.shape) != (len(labels), len(names)):
            raise Unreadable(f"{name} has more names than lines, or fewer. Save it again.")
        is_sparse = hasattr(matrix, "format")
    return SlicedTable(
        source=source,
        width=len(names),
        vocabulary=Vocabulary(options),
        names=names,
        facts=facts,
        has_entries=is_sparse,
        label_name="",
        height=len(labels),
        is_one_hot=options.one_hot,
        labels=labels,
        opened=opened,
    )


def _by_rows(matrix: Any) -> Any:
    """One that is stored by columns has to be held whole."""
    if getattr(matrix, "format", "csr") == "csr":
        return matrix
    held = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix
    held.check_format()
    return held.tocsr()


def _layer_key(name: str, layers: list[str], options: ReadOptions) -> str:
    key = MAIN_LAYER if options.key is None and MAIN_LAYER in layers else options.key
    return choose_key(name, dict.fromkeys(layers, ""), key, "layer")


def open_annotated(data: Any, options: ReadOptions) -> Table:
    """An AnnData object."""
    layers = {key: data.layers[key] for key in data.layers if key is not None}
    layers = layers if data.X is None else {MAIN_LAYER: data.X} | layers
    key = _layer_key(name_of_source(None), list(layers), options)
    opened = functools.partial(nullcontext, _by_rows(layers[key]))
    return _table(None, options, opened, (data.obs_names, data.var_names), key=key)


@contextmanager
def _hdf5(source: Source) -> Iterator[Any]:
    extra = "biom" if ".biom" in source.name else "anndata"
    h5py = library_for("h5py", source, extra)
    with source.open() as (stream, _), blaming(source.name, "HDF5 file"), h5py.File(stream, "r") as file:
        yield file


@contextmanager
def _stored_layer(source: Source, path: str) -> Iterator[Any]:
    with _hdf5(source) as file:
        stored = file[path]
        yield (
            stored
            if hasattr(stored, "shape")
            else _by_rows(library_for("anndata.io", source, "anndata").sparse_dataset(stored))
        )


def open_h5ad(source: Source, options: ReadOptions) -> Table:
    """Or BIOM 2, which is HDF5 too."""
    with _hdf5(source) as file, warnings.catch_warnings(action="ignore"):
        if "observation" in file and "sample" in file:
            return _biom_table(source, options, library_for("biom", source, "biom").Table.from_hdf5(file))
        if "obs" not in file or "var" not in file:
            raise Unreadable(f"{source.name} is HDF5, and neither AnnData nor BIOM. Save the matrix as .h5ad or NPZ.")
        paths = {MAIN_LAYER: "X", **{key: f"layers/{key}" for key in file.get("layers", ())}}
        paths = {key: path for key, path in ({"raw": "raw/X"} | paths).items() if path in file}
        key = _layer_key(source.name, list(paths), options)
        read = library_for("anndata.io", source, "anndata").read_elem
        sides = read(file["obs"]).index, read(file["raw/var" if paths[key] == "raw/X" else "var"]).index
    return _table(source, options, functools.partial(_stored_layer, source, paths[key]), sides, key=key)


def _biom_table(source: Source, options: ReadOptions, table: Any) -> Table:
    """The rows are the observations, and the columns are the samples."""
    if options.key is not None:
        raise Unreadable(f"{source.name} holds one table. Leave out --key.")
    opened = functools.partial(nullcontext, table.matrix_data.tocsr())
    return _table(source, options, opened, (table.ids("observation"), table.ids("sample")), format="biom")


def is_biom(head: bytes, _: ReadOptions) -> bool:
    return head.lstrip()[:1] == b"{" and BIOM_MARK.search(head) is not None


def open_biom(source: Source, options: ReadOptions) -> Table:
    if source.peek(4) == b"\x89HDF":
        return open_h5ad(source, options)
    with blaming(source.name, "BIOM file"):
        table = library_for("biom", source, "biom").Table.from_json(json.loads(source.peek(source.size)))
    return _biom_table(source, options, table)
