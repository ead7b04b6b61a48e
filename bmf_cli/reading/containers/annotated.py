"""Matrices that come with the names of their rows and columns: AnnData, in a file or not, and BIOM."""

import functools
import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from bmf_cli.core.errors import require
from bmf_cli.reading.containers.matrices import StoredCsr, as_csr, matrix_table, open_matrix
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import Source, library_for
from bmf_cli.reading.table import Table, choose_key


def _layer_paths(has_x: bool, has_raw: bool, layers: Iterable[str]) -> dict[str, str]:
    """The path of each matrix, by its --key.

    A layer that is called X or raw has its path as its key, so that it hides neither.
    """
    paths = ({"X": "X"} if has_x else {}) | ({"raw": "raw/X"} if has_raw else {})
    return paths | {
        f"layers/{name}" if name in paths else name: f"layers/{name}" for name in layers if name is not None
    }


def _choose_layer(name: str, paths: dict[str, str], options: ReadOptions) -> str:
    key = "X" if options.key is None and "X" in paths else options.key
    return choose_key(name, dict.fromkeys(paths, ""), key, "layer")


def _sliceable(stored: Any) -> Any:
    """An HDF5 dataset or group as a matrix. Only one that is stored by columns or with a mask is read whole."""
    import anndata.io

    if hasattr(stored, "shape"):
        return stored
    if "mask" in stored:
        return np.ma.masked_array(stored["values"][:], stored["mask"][:])
    if stored.attrs.get("encoding-type") == "csr_matrix":
        return StoredCsr(stored["indptr"], stored["indices"], stored["data"])
    return as_csr(anndata.io.sparse_dataset(stored).to_memory())


def open_annotated(data: Any, options: ReadOptions) -> Table:
    """An AnnData object, which may be backed by a file."""
    paths = _layer_paths(data.X is not None, data.raw is not None, data.layers)
    key = _choose_layer("the input", paths, options)
    owner = data.raw if paths[key] == "raw/X" else data
    matrix = data.layers[paths[key].removeprefix("layers/")] if paths[key].startswith("layers/") else owner.X
    sides = data.obs_names, owner.var_names
    if not (is_sparse := hasattr(matrix, "group")) and not hasattr(matrix, "file"):
        return open_matrix(matrix, options, sides, key=key)
    opener = functools.partial(nullcontext, _sliceable(matrix.group if is_sparse else matrix))
    return matrix_table(None, options, opener, matrix.shape, is_sparse, sides, key=key)


@contextmanager
def _hdf5(source: Source) -> Iterator[Any]:
    h5py = library_for("h5py", source, "biom" if ".biom" in source.name else "anndata")
    with source.open("HDF5 file") as stream, h5py.File(stream, "r") as file:
        yield file


@contextmanager
def _stored_layer(source: Source, path: str) -> Iterator[Any]:
    with _hdf5(source) as file:
        yield _sliceable(file[path])


def open_h5ad(source: Source, options: ReadOptions) -> Table:
    """Open an HDF5 file, which holds either AnnData or BIOM 2."""
    with _hdf5(source) as file, warnings.catch_warnings(action="ignore"):
        if "observation" in file and "sample" in file:
            return _biom_table(source, options, library_for("biom", source, "biom").Table.from_hdf5(file))
        message = f"{source.name} is HDF5, and neither AnnData nor BIOM. Save the matrix as .h5ad or NPZ."
        require("obs" in file and "var" in file, message)
        paths = _layer_paths("X" in file, "raw/X" in file, file.get("layers", ()))
        key = _choose_layer(source.name, paths, options)
        read, stored = library_for("anndata.io", source, "anndata").read_elem, file[paths[key]]
        sides = read(file["obs"]).index, read(file["raw/var" if paths[key] == "raw/X" else "var"]).index
        is_sparse = not hasattr(stored, "shape") and "indptr" in stored
        shape = tuple(stored.attrs.get("shape", map(len, sides))) if is_sparse else _sliceable(stored).shape
    opener = functools.partial(_stored_layer, source, paths[key])
    return matrix_table(source, options, opener, shape, is_sparse, sides, key=key)


def read_obs(source: Source) -> Any:
    """What an AnnData file says about its rows, as a pandas frame."""
    with _hdf5(source) as file, warnings.catch_warnings(action="ignore"):
        require("obs" in file, f"{source.name} is HDF5, and no AnnData. Save the table as .h5ad or CSV.")
        return library_for("anndata.io", source, "anndata").read_elem(file["obs"])


def _biom_table(source: Source, options: ReadOptions, table: Any) -> Table:
    """The rows are the observations, and the columns are the samples."""
    require(options.key is None, f"{source.name} holds one table. Leave out --key.")
    opener = functools.partial(nullcontext, as_csr(table.matrix_data))
    sides = table.ids("observation"), table.ids("sample")
    return matrix_table(source, options, opener, table.shape, True, sides, format="biom")


def open_biom(source: Source, options: ReadOptions) -> Table:
    if source.peek(4) == b"\x89HDF":
        return open_h5ad(source, options)
    with source.open("BIOM file") as stream:
        table = library_for("biom", source, "biom").Table.from_json(json.loads(stream.read()))
        return _biom_table(source, options, table)
