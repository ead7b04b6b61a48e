"""A result in AnnData, so that scanpy can go on from there."""

import json
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse

from bmf_cli.analysis.matching import Matched
from bmf_cli.analysis.predictions.predictor import Predictor
from bmf_cli.analysis.show import describe_factors
from bmf_cli.core.bits import Array
from bmf_cli.core.errors import missing_extra, printable, require
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import Matrix, as_sparse, stack
from bmf_cli.core.objective import BOOLEAN
from bmf_cli.reading.attributes import Joined

try:
    import anndata
    import pandas
except ImportError:
    raise missing_extra("Writing AnnData", "anndata") from None

MOST_DENSE_CELLS = 5e7  # of an array in obsm or varm; a larger one is sparse...
LEAST_PROBABILITY = 1e-3  # ...and keeps no smaller probability
FACTOR_KEYS = ("name", "rows", "columns", "cost_without")


def _as_scipy(matrix: Matrix) -> Any:
    """A missing cell becomes NaN."""
    lists = as_sparse(matrix)
    values = np.where(lists.missing_flags(), np.float32("nan"), np.float32(1))
    return scipy.sparse.csr_matrix((values, lists.items, lists.starts), (lists.rows, lists.columns))


def _laid_out(values: Any, names: list[str] | None, wanted: Any) -> Any:
    """The rows of a sparse matrix, in the order of the names `wanted`. One that it lacks is all zeros."""
    if names is not None and names != list(wanted):
        places = {name: place for place, name in enumerate(names)}
        padded = scipy.sparse.vstack([values, scipy.sparse.csr_matrix((1, values.shape[1]), dtype=np.float32)], "csr")
        values = padded[[places.get(name.strip(), len(names)) for name in wanted]]
    return values.toarray() if np.prod(values.shape) <= MOST_DENSE_CELLS else values


def _memberships(result: Factorization, matched: Matched) -> Any:
    predictor = Predictor(result, matched)
    least = LEAST_PROBABILITY * (predictor.rows * predictor.v.rows > MOST_DENSE_CELLS)
    blocks = (predictor.memberships(block.matrix) for block in predictor.blocks(predictor.v.rows))
    return scipy.sparse.vstack([scipy.sparse.csr_matrix(block * (block >= least)) for block in blocks], "csr")


def _storable(value: Any) -> Any:
    """A part of a report as HDF5 can hold it: without nulls, and with whatever is irregular as JSON text."""
    if isinstance(value, dict) and all(key.isidentifier() for key in value):
        return {key: _storable(each) for key, each in value.items() if each is not None}
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return np.array(list(map(printable, value)), object)
    if isinstance(value, list) and all(isinstance(each, int | float) for each in value):
        return np.array(value)
    if isinstance(value, dict | list):
        return json.dumps(value)
    if isinstance(value, str):
        return printable(value)
    return float(value) if isinstance(value, int) and abs(value) >= 1 << 63 else value


def _stored_report(result: Factorization, joined: Joined | None) -> Report:
    """The report, with its factors as a table."""
    factors = result.report["factors"]
    table = {
        key: _storable([factor[key] for factor in factors]) for key in FACTOR_KEYS if factors[0].get(key) is not None
    }
    rules = [factor.get("rule") for factor in describe_factors(result, None, joined)[0]["factors"]]
    if any(rules):
        table["rule"] = _storable([rule["text"] if rule else "" for rule in rules])
    return _storable(result.report) | {"factors": pandas.DataFrame(table, numbered(len(factors)))}


def annotate(data: Any, result: Factorization, matched: Matched, joined: Joined | None) -> None:
    """Add the result to AnnData. Rows and columns that it left out have no factor."""
    for _ in matched.beside(result.u, matched.name):  # refuses other rows
        pass
    labels = result.u.labels
    is_alike = labels is None or not {*labels}.isdisjoint(data.obs_names)
    require(is_alike, "The rows of the result are not those of obs, as after --transpose. Use export.")
    added = {"X_bmf": _laid_out(_as_scipy(result.u.matrix), labels, data.obs_names)}
    if result.objective.kind == BOOLEAN:
        added["bmf_probability"] = _laid_out(_memberships(result, matched), labels, data.obs_names)
    data.obsm.pop("bmf_probability", None)  # of an earlier result
    data.obsm.update(added)
    data.varm["bmf"] = _laid_out(_as_scipy(matched.v), matched.names, data.var_names)
    data.uns["bmf"] = _stored_report(result, joined)


def _attribute_values(field: Any) -> Array:
    values = pandas.Categorical.from_codes(field.codes, field.values)
    return pandas.to_numeric(values.astype(object)) if field.is_numeric else values


def _from_matrix(result: Factorization, matched: Matched, joined: Joined | None) -> Any:
    """New AnnData, with the cells as they were read and any attributes."""
    matrix = stack([block.matrix for block, _ in matched.beside(result.u, matched.name)])
    rows, columns = result.u.labels or numbered(matrix.rows), matched.names or numbered(matrix.columns)
    fields = (
        {field.name.replace("/", "_"): _attribute_values(field) for field in joined.of_rows.fields} if joined else {}
    )
    return anndata.AnnData(_as_scipy(matrix), pandas.DataFrame(fields, rows), pandas.DataFrame(index=columns))


def annotated(result: Factorization, matched: Matched, given: Any, joined: Joined | None) -> Any:
    """The input with the result in it. An input that is no AnnData, or was not read as it stands, becomes new."""
    dataset, data = matched.dataset, None
    is_as_it_stands = not (dataset.options.transpose or dataset.categories)
    with warnings.catch_warnings(action="ignore"):  # about names that come twice, and older files
        if is_as_it_stands and hasattr(given, "obs_names"):
            data = given.to_memory(copy=True)
        elif is_as_it_stands and len(dataset.paths) == 1 and Path(dataset.paths[0]).suffix.lower() == ".h5ad":
            data = anndata.read_h5ad(dataset.paths[0])
        data = _from_matrix(result, matched, joined) if data is None else data
        annotate(data, result, matched, joined)
    return data


def write_h5ad(stream: IO[bytes], data: Any) -> None:
    """HDF5 needs a file in which it can seek."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        data.write_h5ad(path := Path(folder, "result.h5ad"))
        with path.open("rb") as file:
            shutil.copyfileobj(file, stream)
